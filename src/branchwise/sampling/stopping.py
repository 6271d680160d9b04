"""When the sampling loop stops, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from branchwise.sampling.settings import TOLERANCE, Sampling
from branchwise.tree import Tree

StopReason = Literal["stabilised", "iteration_limit", "tree_final", "unconfirmed", "exact"]
EXPLANATIONS: dict[str, str] = {
    "stabilised": "root EVPI has stabilised",
    "exact": "the tree has every outcome, so its optimum is exact",
    "iteration_limit": "the limit of iterations was reached before the answer was stable",
    "tree_final": "the scenario budget allowed no further change before the answer was stable",
    "unconfirmed": "out-of-sample paths do not bear out the objective, although root EVPI stopped moving",
}
REAL_CHANGE = 0.1  # of a tree's probability must lie on new scenarios
SETTLED = ("stabilised", "exact")
_DEVIATIONS = 1.96
_LARGEST_MOVE, _NOISIEST = 0.03, 0.05  # of EVPI: a move that can pass for noise, and an error at which any could
_FEW_TO_OPEN = 0.01  # nodes per scenario
_STEADY = 0.02  # of today's decision may move


@dataclass(frozen=True)
class Iteration:
    """What one iteration found."""

    number: int
    objective: float
    evpi: float
    evpi_standard_error: float
    scenarios: int
    nodes: int
    first_stage: dict[str, float]
    changed: float  # the probability of the scenarios that the tree before did not have
    actions: dict[str, int]  # how many nodes are to be resampled, collapsed, branched and opened
    method: str
    first_period_evpi: float | None = None  # of knowing the first period alone, in a tree with closed nodes
    evpi_sampling_error: float = 0.0  # of `watched`, from the root's having only so many children
    is_exact: bool = False  # the tree has every outcome of a discrete process
    advice_moved: float = 0.0  # the share of today's decision that differs from the last tree's

    @property
    def watched(self) -> float:
        """Opening a node lets foresight see further, which moves root EVPI whatever else it changes."""
        return self.evpi if self.first_period_evpi is None else self.first_period_evpi


def changed_share(before: Tree | None, after: Tree) -> float:
    """A closed leaf that only goes on as one path, because the tree has grown longer, is no change."""
    if before is None:
        return 1.0
    last = min(before.stages, after.stages) - 1
    leaves = after.nodes(last)
    return float(after.probability[leaves] @ (~np.isin(after.key[leaves], before.key) | (after.leaves[leaves] > 1)))


@dataclass(frozen=True)
class Move:
    """How the watched EVPI and today's advice changed from one iteration to the next."""

    size: float
    allowed: float
    is_within: bool  # both moved by no more than is allowed, and EVPI is known well enough to tell
    is_evidence: bool  # a tree that hardly changed is no evidence of stability, but can be evidence against it
    stable: int  # the moves in a row, up to this one, that count towards `sampling.patience`


def moves(history: Sequence[Iteration], sampling: Sampling) -> list[Move]:
    moves_so_far, stable = [], 0
    for before, after in pairwise(history):
        size = after.watched - before.watched
        allowed = _allowed(before, after, sampling.tolerance) + 1e-9 * abs(after.objective)
        is_steady = after.advice_moved <= steady_advice(sampling) and not is_too_noisy(after, sampling)
        is_within, is_evidence = (
            bool(np.isfinite(allowed) and abs(size) <= allowed and is_steady),
            _is_evidence(before, after),
        )
        stable = stable + is_evidence if is_within else 0
        moves_so_far.append(Move(size, allowed, is_within, is_evidence, stable))
    return moves_so_far


def stop_reason(history: Sequence[Iteration], sampling: Sampling) -> StopReason | None:
    """Why the loop ends here, or None if it goes on. A stable tree goes on while it has many nodes to open."""
    if history[-1].is_exact:
        return "exact"
    stable = moves(history, sampling)[-1].stable if len(history) > 1 else 0
    is_last = len(history) >= sampling.iterations
    has_more_to_open = history[-1].actions.get("open", 0) > _FEW_TO_OPEN * history[-1].scenarios
    if stable >= sampling.patience and (is_last or not has_more_to_open):
        return "stabilised"
    if is_last:
        return "iteration_limit"
    return None if any(history[-1].actions.values()) else "tree_final"


def steady_advice(sampling: Sampling) -> float:
    """The share of today's decision that may move from one stable tree to the next."""
    return max(_STEADY, 2 * sampling.tolerance)


def is_too_noisy(iteration: Iteration, sampling: Sampling) -> bool:
    allowed = max(_NOISIEST, sampling.tolerance) * abs(iteration.watched)
    return iteration.evpi_sampling_error > allowed + 1e-9 * abs(iteration.objective)


def moved_share(before: Mapping[str, float], after: Mapping[str, float], are_holdings: bool) -> float:
    """How far today's decision moved: the one-way turnover of holdings, or the largest change of any other decision.

    That is relative to the decision's own size, or to a tenth of the largest one's if that is more.
    """
    old, new = (np.array([decision[name] for name in after]) for decision in (before, after))
    if are_holdings:
        return float(np.abs(new - old).sum() / max(np.abs(new).sum() + np.abs(old).sum(), 1e-300))
    sizes = np.maximum(np.abs(old), np.abs(new))
    return float((np.abs(new - old) / np.maximum(sizes, max(0.1 * sizes.max(initial=0), 1e-9))).max(initial=0))


def _is_evidence(before: Iteration, after: Iteration) -> bool:
    """Opening deep nodes adds many scenarios of little probability, so with closed nodes their number counts too."""
    has_grown = after.first_period_evpi is not None and after.scenarios >= (1 + REAL_CHANGE) * before.scenarios
    return after.changed >= REAL_CHANGE or has_grown


def _allowed(before: Iteration, after: Iteration, tolerance: float) -> float:
    """A tolerance below the default is taken at its word."""
    size, noise = abs(before.watched), _DEVIATIONS * np.hypot(before.evpi_sampling_error, after.evpi_sampling_error)
    return float(max(tolerance * size, min(noise, _LARGEST_MOVE * size) if tolerance >= TOLERANCE else 0))
