"""When the sampling loop stops, and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from branchwise.sampling.settings import TOLERANCE, Sampling
from branchwise.tree import Tree

StopReason = Literal["stabilised", "iteration_limit", "tree_final", "unconfirmed"]
EXPLANATIONS: dict[str, str] = {
    "stabilised": "root EVPI has stabilised",
    "iteration_limit": "the limit of iterations was reached before root EVPI stabilised",
    "tree_final": "the scenario budget allowed no further change before root EVPI stabilised",
    "unconfirmed": "out-of-sample paths do not bear out the objective, although root EVPI stopped moving",
}
REAL_CHANGE = 0.1  # of a tree's probability must lie on new scenarios
_DEVIATIONS, _NOISIEST = 1.96, 0.15  # a move within its sampling error is none, unless it is above this share of EVPI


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
    first_period_evpi: float | None = None  # the root's share, in a tree with closed nodes
    evpi_sampling_error: float = 0.0  # of `watched`, from the root's having only so many children

    @property
    def watched(self) -> float:
        """Opening a node lets foresight see further, which moves root EVPI far more than the root's share."""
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
    """How the watched EVPI changed from one iteration to the next."""

    size: float
    allowed: float
    is_within: bool
    is_evidence: bool  # a tree that hardly changed is no evidence of stability, but can be evidence against it
    stable: int  # the moves in a row, up to this one, that count towards `sampling.patience`


def moves(history: Sequence[Iteration], sampling: Sampling) -> list[Move]:
    moves_so_far, stable = [], 0
    for before, after in pairwise(history):
        size = after.watched - before.watched
        allowed = _allowed(before, after, sampling.tolerance) + 1e-9 * abs(after.objective)
        is_within, is_evidence = bool(np.isfinite(allowed) and abs(size) <= allowed), _is_evidence(before, after)
        stable = stable + is_evidence if is_within else 0
        moves_so_far.append(Move(size, allowed, is_within, is_evidence, stable))
    return moves_so_far


def stop_reason(history: Sequence[Iteration], sampling: Sampling) -> StopReason | None:
    """A stable tree goes on while it has nodes to open."""
    stable = moves(history, sampling)[-1].stable if len(history) > 1 else 0
    is_last = len(history) >= sampling.iterations
    if stable >= sampling.patience and (is_last or not history[-1].actions.get("open")):
        return "stabilised"
    if is_last:
        return "iteration_limit"
    return None if any(history[-1].actions.values()) else "tree_final"


def _is_evidence(before: Iteration, after: Iteration) -> bool:
    """Opening deep nodes adds many scenarios of little probability, so with closed nodes their number counts too."""
    has_grown = after.first_period_evpi is not None and after.scenarios >= (1 + REAL_CHANGE) * before.scenarios
    return after.changed >= REAL_CHANGE or has_grown


def _allowed(before: Iteration, after: Iteration, tolerance: float) -> float:
    """A tolerance below the default is taken at its word."""
    size, noise = abs(before.watched), _DEVIATIONS * np.hypot(before.evpi_sampling_error, after.evpi_sampling_error)
    return float(max(tolerance * size, min(noise, _NOISIEST * size) if tolerance >= TOLERANCE else 0))
