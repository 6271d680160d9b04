"""When the sampling loop stops, and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from branchwise.sampling.settings import Sampling
from branchwise.tree import Tree

StopReason = Literal["stabilised", "iteration_limit", "tree_final"]
EXPLANATIONS: dict[str, str] = {
    "stabilised": "root EVPI has stabilised",
    "iteration_limit": "the limit of iterations was reached before root EVPI stabilised",
    "tree_final": "the scenario budget allowed no further change before root EVPI stabilised",
}
REAL_CHANGE = 0.1  # of a tree's probability must lie on new scenarios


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
    actions: dict[str, int]  # how many nodes are to be resampled, collapsed and branched
    method: str


def changed_share(before: Tree | None, after: Tree) -> float:
    leaves = after.nodes(after.stages - 1)
    return 1.0 if before is None else float(after.probability[leaves] @ ~np.isin(after.key[leaves], before.key))


def stop_reason(history: Sequence[Iteration], sampling: Sampling) -> StopReason | None:
    """An iteration whose tree hardly changed is no evidence of stability, but can be evidence against it."""
    stable = 0
    for before, after in pairwise(history):
        allowed = sampling.tolerance * abs(before.evpi) + 1e-9 * abs(after.objective)
        if np.isfinite(allowed) and abs(after.evpi - before.evpi) <= allowed:
            stable += after.changed >= REAL_CHANGE
        else:
            stable = 0
    if stable >= sampling.patience:
        return "stabilised"
    if len(history) >= sampling.iterations:
        return "iteration_limit"
    return None if any(history[-1].actions.values()) else "tree_final"
