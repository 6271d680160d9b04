"""Learning goes in rounds: a forward pass shows where funds go, and a backward pass learns V there.

The first round holds random mixes. CVaR needs more rounds, since its threshold is the quantile of the policy
that V gives, and a floor on CVaR needs its weight found too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from branchwise.errors import SolveError
from branchwise.value.settings import Aim

_ROUNDS, _ROUNDS_WITH_CVAR = 2, 4
_STICKIEST = 0.6  # the most that a quantile is taken to follow its threshold
_RAISE, _HIGHEST, _PRECISION = 4.0, 300.0, 1.25  # of the weight: each step up, its limit in prices, and the last ratio


@dataclass(frozen=True)
class Seen:
    """What a round's forward pass found at the horizon."""

    weight: float | None  # on CVaR in the policy that it simulated; None for the random mixes
    threshold: float | None
    cvar: float
    quantile: float
    price: float  # of wealth, roughly, in the objective's units


def next_aim(wanted: Aim, floor: float | None, seen: Sequence[Seen], fixed: bool) -> tuple[Aim, bool]:
    """The CVaR term to learn for, and whether this round is the last. A `fixed` term was set by a whole tree."""
    if fixed or not (wanted.weight or floor is not None):
        return wanted, len(seen) >= _ROUNDS
    settled = len(seen) >= (_ROUNDS_WITH_CVAR if wanted.weight else _ROUNDS)
    met = [forward for forward in seen[1:] if floor is None or forward.cvar >= floor]
    if floor is None or (not settled and not met) or any(forward.weight == wanted.weight for forward in met):
        return Aim(wanted.level, wanted.weight, _threshold(seen, settled)), settled
    return _towards_floor(wanted.level, floor, seen, met)


def _is_hopeless(floor: float, seen: Sequence[Seen]) -> bool:
    """Once the weight is high, raising it twice more has closed next to none of the distance to the floor."""
    high = [forward.cvar for forward in seen if (forward.weight or 0) >= seen[0].price]
    return len(high) > 2 and high[-1] - high[-3] < 0.1 * (floor - high[-1])


def _threshold(seen: Sequence[Seen], is_last: bool) -> float:
    """The best threshold is its own policy's quantile. A policy defends the one it has, so a secant goes further.

    No pass checks the last threshold, and a secant can overshoot. So once the two are closing in, the last is the
    quantile itself, which cannot lower the objective.
    """
    last, before = seen[-1], seen[-2] if len(seen) > 1 else seen[-1]
    if last.threshold is None or before.threshold in (None, last.threshold):
        return last.quantile
    if is_last and abs(last.quantile - last.threshold) < abs(before.quantile - (before.threshold or 0)) / 2:
        return last.quantile
    follows = (last.quantile - before.quantile) / (last.threshold - (before.threshold or 0))
    return last.threshold + (last.quantile - last.threshold) / (1 - min(max(follows, 0), _STICKIEST))


def _towards_floor(level: float, floor: float, seen: Sequence[Seen], met: Sequence[Seen]) -> tuple[Aim, bool]:
    """Raise the weight until the floor is met, and then bisect."""
    last, price = seen[-1], seen[0].price
    if not met:
        if (last.weight or 0) > _HIGHEST * price or _is_hopeless(floor, seen):
            best = max(forward.cvar for forward in seen)
            message = f"Infeasible: risk.cvar_floor is {floor:g}, but the safest policy has a CVaR of about {best:.4g}."
            raise SolveError("infeasible", f"{message} Lower the floor.")
        return Aim(level, max(_RAISE * (last.weight or 0), price / _RAISE), last.quantile), False
    enough = min(met, key=lambda forward: forward.weight or 0)
    high = enough.weight or 0.0
    low = max(high / _RAISE, *(forward.weight or 0 for forward in seen if (forward.weight or 0) < high))
    if high <= _PRECISION * low or high < price / _HIGHEST:
        return Aim(level, high, enough.quantile), True
    return Aim(level, math.sqrt(low * high), enough.quantile), False
