"""HiGHS on the deterministic equivalent, in one way after another until its answer passes the check."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.solvers.extensive import ExtensiveForm, LinearProgram, extensive_form
from branchwise.solvers.highs import TIGHT, Highs, amount_unit, cost_scale
from branchwise.solvers.retrying import first_passing
from branchwise.solvers.solution import BestSoFar, Control, Solution
from branchwise.solvers.verify import TOLERANCE, checked

Answer = TypeVar("Answer")
Accept = Callable[[Floats, Floats], Answer]  # checks HiGHS's values and duals, and raises if they fail
_INTERIOR_ROWS = 20_000  # from here HiGHS's interior point method beats its simplex method on trees
_PLAIN_SIMPLEX = TIGHT | {"solver": "simplex", "presolve": "off"}


def solve_highs(program: Program, control: Control, derived: bool = False, **options: Any) -> Solution:
    """Solve the extensive form. `options` go to HiGHS, and `derived` to the check."""
    form = extensive_form(program)
    return first_passing(highs_ways(form.lp, control, accepter(form, derived), **options), lambda: form.lp, control)


def accepter(form: ExtensiveForm, derived: bool) -> Accept[Solution]:
    def accept(x: Floats, y: Floats) -> Solution:
        return checked(form, form.decisions(x), None if form.program.has_integers else form.duals(y), "highs", derived)

    return accept


def highs_ways(
    lp: LinearProgram, control: Control, accept: Accept[Answer], **options: Any
) -> Iterator[Callable[[], Answer]]:
    """HiGHS's tolerances are absolute, so the later ways lift the smallest amounts and costs well above them."""
    if lp.integer.any():
        for care in ({}, {"presolve": "off", "mip_feasibility_tolerance": 1e-10}):
            yield partial(_search, lp, control, accept, options | care)
        return
    if lp.matrix.shape[0] > _INTERIOR_ROWS:
        options = {"solver": "ipm"} | options
    way, usual = partial(_solve, lp, control, accept), (1.0, cost_scale(lp.cost))
    yield partial(way, *usual, options)
    lifted = amount_unit(lp), cost_scale(lp.cost, 1e13, quantile=0)
    yield partial(way, *lifted, options | TIGHT)
    for units in (usual, lifted, (usual[0], lifted[1]), (lifted[0], usual[1])):
        yield partial(way, *units, options | _PLAIN_SIMPLEX)
    yield partial(way, *usual, options | TIGHT | {"solver": "ipm", "presolve": "off"})


def _solve(
    lp: LinearProgram, control: Control, accept: Accept[Answer], unit: float, scale: float, options: dict[str, Any]
) -> Answer:
    highs = Highs(control, **options)
    highs.load(replace(lp.in_units_of(unit), cost=lp.cost * scale))
    _raise_for(highs.run())
    x, y = highs.answer()
    return accept(np.clip(x * unit, lp.lower, lp.upper) + 0.0, y / scale)


def _search(lp: LinearProgram, control: Control, accept: Accept[Answer], options: dict[str, Any]) -> Answer:
    """Branch and bound. Its point must be feasible in whole numbers, and as good as the bound that it proved."""
    highs, scale = Highs(control, **options), cost_scale(lp.cost, 1e12)
    highs.load(replace(lp, cost=lp.cost * scale))
    try:
        _raise_for(highs.run())
    except SolveError as error:
        if error.status != "time_limit" or not highs.has_feasible_point():
            raise
        raise _unfinished(error, lp, highs, scale, accept) from None
    x = _whole(lp, highs.answer()[0])
    bound, size = highs.bound() / scale, np.abs(lp.cost) @ np.abs(x) + 1e-3 / scale
    if abs(lp.cost @ x - bound) > TOLERANCE * size:
        raise SolveError("numerical", "Numerical trouble: in whole numbers, HiGHS's answer misses its own bound.")
    return accept(x, np.zeros(len(lp.row_lower)))


def _unfinished(error: SolveError, lp: LinearProgram, highs: Highs, scale: float, accept: Accept[Any]) -> SolveError:
    x = _whole(lp, highs.answer()[0])
    try:
        best = accept(x, np.zeros(len(lp.row_lower)))
    except SolveError:
        return error
    return BestSoFar(
        error.message, getattr(best, "solution", best), max(float(lp.cost @ x) - highs.bound() / scale, 0.0)
    )


def _whole(lp: LinearProgram, x: Floats) -> Floats:
    return np.clip(np.where(lp.integer, np.round(x), x), lp.lower, lp.upper) + 0.0


def _raise_for(failure: Any) -> None:
    if failure == "numerical":
        raise SolveError(failure, "Numerical trouble: HiGHS found no answer. Try another method.")
    if failure:
        raise SolveError(failure, f"HiGHS calls the problem {failure}.")
