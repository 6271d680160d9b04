"""Take the luck out of several strategies on the same paths, and work out what foresight pays on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.bound import Charge, step_charge
from branchwise.evaluation.control import Step
from branchwise.evaluation.following import Followed
from branchwise.evaluation.remainder import Arrival, arrival, unseen_luck
from branchwise.numerics.arrays import Floats
from branchwise.value.settings import Aim


@dataclass(frozen=True, eq=False)
class Luck:
    """Arrays are (strategies, paths), in the objective's sense."""

    luck: Floats
    cvar_term: Floats  # each path's part of the reward for CVaR
    charges: list[Charge]


def measure_luck(
    steps: Iterable[Step], strategies: Sequence[Followed], held: Sequence[int], cvar: tuple[float, float] | None
) -> Luck:
    """The first strategy is the policy. `cvar` is the level and the weight."""
    arrivals, charges = [list[Arrival]() for _ in strategies], list[Charge]()
    for step in steps:
        for so_far, one in zip(arrivals, strategies, strict=True):
            so_far.append(arrival(step, one, held))
        charges.append(step_charge(step, strategies[0]))
    better = -strategies[0].program.sign
    terms = np.array([_cvar_term(step, one, cvar) for one in strategies])
    luck = [_whole_luck(*one) for one in zip(strategies, arrivals, terms, strict=True)]
    return Luck(better * np.array(luck), better * terms, charges)


def _cvar_term(last: Step, followed: Followed, cvar: tuple[float, float] | None) -> Floats:
    """The threshold is the quantile of all that might have happened, which is far less noisy than the paths' own."""
    if not cvar:
        return np.zeros(len(followed.value))
    level, weight = cvar
    [threshold] = last.quantiles(last.ends(followed), [1 - level])
    return Aim(level, weight, threshold).term(followed.wealth[:, -1])


def _whole_luck(followed: Followed, arrivals: Sequence[Arrival], cvar_term: Floats) -> Floats:
    program = followed.program
    gains = -program.sign * program.node_costs(followed.x).reshape(len(followed.x), -1)[1:]
    gains[-1] += cvar_term
    return sum((one.actual[:, 0] - one.expected[:, 0] for one in arrivals), unseen_luck(arrivals, gains))
