"""Proofs that a linear program has no optimum. HiGHS proposes each one, and it counts only once it is checked.

Like the check of an optimum, these compare every sum with its own terms, so units do not matter.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from branchwise.errors import Failure
from branchwise.numerics.arrays import Floats
from branchwise.solvers.extensive import LinearProgram
from branchwise.solvers.highs import TIGHT, Highs, cost_scale
from branchwise.solvers.solution import Control

_CANCELLED = 1e-9  # a sum this small beside its terms is zero
_MARGIN = 1e-8  # and one this large is not
_DUST = (0, 1e-14, 1e-11, 1e-8)  # in turn, the parts of a proposal that are dropped, relative to its largest


def proved_failure(lp: LinearProgram, control: Control) -> Failure | None:
    """The status `infeasible` or `unbounded`, if either can be proved."""
    if not has_point(lp, control):
        return "infeasible" if is_infeasible(lp, control) else None
    return "unbounded" if improving_ray(lp, control) is not None else None


def has_point(lp: LinearProgram, control: Control, **options: object) -> bool:
    """Whether HiGHS finds a feasible point, within its tightest tolerance."""
    highs = Highs(control, **TIGHT | options)
    highs.load(replace(lp, cost=np.zeros_like(lp.cost)))
    return highs.run() is None


def is_infeasible(lp: LinearProgram, control: Control) -> bool:
    """Whether a program is proved infeasible.

    Where only whole numbers are at fault there is no certificate, so two different searches must agree.
    """
    if lp.has_crossed_bounds() or farkas_multipliers(lp.relaxed(), control) is not None:
        return True
    if not lp.integer.any():
        return False
    searches = [Highs(control, presolve=presolve) for presolve in ("on", "off")]
    for highs in searches:
        highs.load(replace(lp, cost=np.zeros_like(lp.cost)))
    return all(highs.run() == "infeasible" for highs in searches)


def farkas_multipliers(lp: LinearProgram, control: Control) -> Floats | None:
    """Multipliers that add the rows up to one that no point within the columns' bounds can meet."""
    for propose in (_dual_ray, _least_violation_duals):
        proposal = propose(lp, control)
        for y in _without_dust(proposal):
            y = np.where(np.isfinite(np.where(y > 0, lp.row_lower, lp.row_upper)), y, 0)
            if _is_contradiction(lp, y):
                return y
    return None


def improving_ray(lp: LinearProgram, control: Control) -> Floats | None:
    """A direction that improves the objective and that nothing stops."""

    def cone(bound: Floats, limit: float) -> Floats:
        return np.where(np.isfinite(bound), 0, np.copysign(limit, bound))

    columns, rows = (cone(lp.lower, 1), cone(lp.upper, 1)), (cone(lp.row_lower, np.inf), cone(lp.row_upper, np.inf))
    for largest_cost in (1e6, 1e14):
        highs = Highs(control, **TIGHT)
        highs.load(
            LinearProgram(lp.cost * cost_scale(lp.cost, largest_cost), *columns, lp.matrix, *rows, lp.relaxed().integer)
        )
        if highs.run() is None:
            for ray in _without_dust(np.clip(highs.answer()[0], *columns)):
                change, terms = lp.matrix @ ray, abs(lp.matrix) @ np.abs(ray)
                unstopped = (np.maximum(rows[0] - change, change - rows[1]) <= _CANCELLED * terms).all()
                if unstopped and lp.cost @ ray < -_MARGIN * (np.abs(lp.cost) @ np.abs(ray)):
                    return ray
    return None


def _without_dust(proposal: Floats) -> list[Floats]:
    size = np.abs(proposal)
    return [np.where(size > dust * size.max(initial=0), proposal, 0) for dust in _DUST]


def _is_contradiction(lp: LinearProgram, y: Floats) -> bool:
    combined, terms = lp.matrix.T @ y, abs(lp.matrix).T @ np.abs(y)
    used, columns = np.flatnonzero(y), np.flatnonzero(np.abs(combined) > _CANCELLED * terms)
    demanded = y[used] * np.where(y > 0, lp.row_lower, lp.row_upper)[used]
    offered = combined[columns] * np.where(combined > 0, lp.upper, lp.lower)[columns]
    return bool(demanded.sum() - offered.sum() > _MARGIN * (np.abs(demanded).sum() + np.abs(offered).sum()))


def _dual_ray(lp: LinearProgram, control: Control) -> Floats:
    empty = np.flatnonzero((abs(lp.matrix).sum(axis=1) == 0) & ((lp.row_lower > 0) | (lp.row_upper < 0)))
    if len(empty):
        return np.where(np.arange(len(lp.row_lower)) == empty[0], np.where(lp.row_lower > 0, 1.0, -1.0), 0)
    highs = Highs(control, presolve="off", solver="simplex", **TIGHT)
    highs.load(replace(lp, cost=np.zeros_like(lp.cost)))
    return np.array(highs.native.getDualRay()[2]) if highs.run() == "infeasible" else np.zeros(len(lp.row_lower))


def _least_violation_duals(lp: LinearProgram, control: Control) -> Floats:
    rows = len(lp.row_lower)
    violations = sparse.eye_array(rows)
    highs = Highs(control, **TIGHT)
    highs.load(lp.least_use_of(sparse.hstack([violations, -violations])))
    return highs.answer()[1] if highs.run() is None else np.zeros(rows)
