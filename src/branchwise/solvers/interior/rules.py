"""What Mehrotra's method decides between passes, for one tree: when to stop, where to aim and how far to go.

These run as Python for a lone tree, and compiled for a batch. `measured` holds the statistics of the
iterate, `of_direction` those of a direction, and `memory` what the tree's earlier iterations left.
"""

import numpy as np
from numba.extending import register_jitable

from branchwise.numerics.arrays import Floats

GAP, PAIRS, OBJECTIVE, ROW_ERROR, OTHER_ERROR, NODE_GAP = range(6)  # in `measured`
S_DZ, Z_DS, DS_DZ, PRIMAL_BLOCK, DUAL_BLOCK = range(5)  # in `of_direction`
BEST_MERIT, BEST_GAP, BEST_ERROR, LAST_PROGRESS, EXPECTED_ERROR = range(5)  # in `memory`, which starts infinite
MEMORY = 5

MAX_ITERATIONS = 500
REGULARISATION = 1e-9
START = 0.2  # the least s and z of the first iterate
FEASIBLE = 1e-10  # relative residuals at which a tree is done
_OPTIMAL = 1e-9  # relative gap, at the worst node, at which a tree is done
_STALLED = 1e-8  # regularisation keeps a row whose columns all vanish from getting much below this
_PATIENCE = 40  # iterations without progress before a tree is given up
_LAG = 1e-5  # the barrier waits for residuals that are this many times larger

rule = register_jitable(_nrt=False, error_model="numpy")


@rule
def errors(measured: Floats) -> tuple[float, float]:
    """The worst relative residual, and the worst node's relative gap."""
    return max(measured[ROW_ERROR], measured[OTHER_ERROR]), measured[NODE_GAP] / (measured[OBJECTIVE] + 1e-3)


@rule
def is_done(measured: Floats, memory: Floats, iteration: int, careful: bool) -> bool:
    """Whether the tree has converged, or will not."""
    error, gap = errors(measured)
    merit = max(error / FEASIBLE, gap / _OPTIMAL)
    stalled = merit >= 0.9 * memory[BEST_MERIT]
    for kind, value in ((BEST_MERIT, merit), (BEST_GAP, gap), (BEST_ERROR, error)):
        if value < 0.9 * memory[kind]:
            memory[kind], memory[LAST_PROGRESS] = value, iteration
    if not np.isfinite(measured[GAP]) or measured[OBJECTIVE] > 1e18 or iteration > memory[LAST_PROGRESS] + _PATIENCE:
        return True
    near_enough = gap < _OPTIMAL and error < _STALLED and not careful
    return bool(merit <= 1 or (stalled and (near_enough or gap < 1e-6 * _OPTIMAL)))


@rule
def is_inexact(measured: Floats, memory: Floats) -> bool:
    """Residuals that fall more slowly than the step promised show that directions need refining."""
    error, gap = errors(measured)
    return bool(error > max(10 * memory[EXPECTED_ERROR], gap, FEASIBLE))


@rule
def centre(measured: Floats, of_direction: Floats) -> float:
    """The s * z to aim for, given the affine direction."""
    gap, (primal, dual) = measured[GAP], _longest(of_direction, 1.0)
    reached = gap + primal * of_direction[Z_DS] + dual * of_direction[S_DZ] + primal * dual * of_direction[DS_DZ]
    centring = min(max((reached / gap) ** 3, 1e-6), 0.3) if gap > 0 else 0.0
    mean = gap / max(measured[PAIRS], 1e-300)
    return max(centring * mean, min(mean / 2, _LAG * errors(measured)[0]))


@rule
def step_lengths(measured: Floats, of_direction: Floats, memory: Floats, careful: bool) -> tuple[float, float]:
    """Primal and dual, stopping short of the nearest bound."""
    error, gap = errors(measured)
    primal, dual = _longest(of_direction, 0.9 if careful else min(max(1 - gap, 0.95), 0.999))
    memory[EXPECTED_ERROR] = error * (1 - min(primal, dual))
    return primal, dual


@rule
def _longest(of_direction: Floats, fraction: float) -> tuple[float, float]:
    return fraction / max(of_direction[PRIMAL_BLOCK], fraction), fraction / max(of_direction[DUAL_BLOCK], fraction)
