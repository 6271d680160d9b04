"""Solve a batch of many small, independent problems, in chunks. Every answer is checked."""

from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.numerics.threads import map_threads
from branchwise.program import Program
from branchwise.program.subprograms import subbatch
from branchwise.solvers.extensive import extensive_form
from branchwise.solvers.highs_method import accepter, highs_ways, solve_highs
from branchwise.solvers.interior.symbolic import Front
from branchwise.solvers.solution import Control
from branchwise.solvers.tree_method import suitable_fronts
from branchwise.solvers.units import natural_units
from branchwise.solvers.verify import TOLERANCE, errors_by_tree

_TREE_CHUNK, _HIGHS_CHUNK = 150_000, 10_000  # matrix entries
_DUST = 5e-8  # relative to a node's largest amount
_DUAL_DUST = 1e-8  # relative to a node's largest dual
_BEYOND_FORCED = 16  # times what the node's rows force. A larger value is in an odd unit, and makes nothing dust.


@dataclass(frozen=True, eq=False)
class BatchSolution:
    """Each tree's optimum, which is infinite if it is unbounded or infeasible, and its root's decision or NaN."""

    value: Floats
    first: Floats
    infeasible: Mask
    duals: list[Floats]  # per stage and node, as in a `Solution`; NaN without an optimum, or with integers


def solve_batch(program: Program, control: Control, vertices: bool = False, may_skip: bool = False) -> BatchSolution:
    """Solve every tree. `vertices` keeps to HiGHS, which settles ties at a corner and not in between.

    With `may_skip`, a tree for which no answer passes the check is left NaN, and raises nothing.
    """
    units = natural_units(program)
    result = solve_scaled_batch(units.scaled(program), control, vertices, may_skip)
    return replace(result, first=result.first * units.column[0], duals=units.duals(result.duals))


def solve_scaled_batch(
    program: Program, control: Control, vertices: bool = False, may_skip: bool = False
) -> BatchSolution:
    """Solve a batch that was derived from a program in its natural units."""
    trees = program.tree.width(0)
    result = BatchSolution(
        np.full(trees, np.nan),
        np.full((trees, len(program.stages[0].columns)), np.nan),
        np.zeros(trees, bool),
        [np.full((program.tree.width(t), len(stage.rows)), np.nan) for t, stage in enumerate(program.stages)],
    )
    entries = sum(program.tree.width(t) * len(stage.entry_row) for t, stage in enumerate(program.stages))

    def chunks(roots: Ints, size: int) -> list[Ints]:
        even = 2 + 2 * (entries * len(roots) // trees // size // 2)  # to suit two threads
        count = len(roots) if program.has_integers else min(len(roots), even)
        return np.array_split(roots, count) if count else []

    if not vertices and program.tree.trees_are_alike and (fronts := suitable_fronts(program, control)):
        _by_tree(program, chunks(np.arange(trees), _TREE_CHUNK), fronts, control, result)
    left = np.flatnonzero(np.isnan(result.value))
    map_threads(lambda roots: _by_highs(program, roots, control, result, may_skip), chunks(left, _HIGHS_CHUNK))
    return result


def _keep(
    program: Program, result: BatchSolution, roots: Ints, chunk: Program, x: list[Floats], y: list[Floats], good: Mask
) -> None:
    result.value[roots[good]] = chunk.tree.accumulate(chunk.node_costs(x))[: len(roots)][good]
    # Later problems start from these decisions, and an amount near a solver's tolerance would trouble them.
    first, stage = x[0], chunk.stages[0]
    forced = np.abs(np.clip(0, stage.row_lower.dense(), stage.row_upper.dense())).max(axis=1, initial=0)
    largest = np.minimum(np.abs(first).max(axis=1, initial=0), np.where(forced > 0, _BEYOND_FORCED * forced, np.inf))
    dust = _DUST * largest[:, None]
    for bound in (stage.lower.dense(), stage.upper.dense()):
        first = np.where((np.abs(first - bound) <= dust) & ~stage.integer, bound, first)
    result.first[roots[good]] = first[good]
    for t, nodes in enumerate(program.tree.descendants(0, roots)[: len(y)]):
        result.duals[t][nodes] = np.where(good[chunk.tree.ancestors(t, 0), None], y[t], np.nan)


def _by_tree(
    program: Program, chunks: list[Ints], fronts: list[Front], control: Control, result: BatchSolution
) -> None:
    from branchwise.solvers.interior.batched import solve_batched  # Numba is slow to import
    from branchwise.solvers.interior.layout import lay_out_batched

    layout = lay_out_batched(program, fronts)

    @np.errstate(all="ignore")
    def solve_chunk(roots: Ints) -> None:
        control.remaining()
        chunk, (x, y) = subbatch(program, roots), solve_batched(program, layout, roots)
        form = extensive_form(chunk)
        passed = errors_by_tree(form, x, y, derived=True).max(axis=0) <= TOLERANCE
        if not passed.all():
            y = [np.where(passed[chunk.tree.ancestors(t, 0), None], d, _without_dust(d)) for t, d in enumerate(y)]
            passed = errors_by_tree(form, x, y, derived=True).max(axis=0) <= TOLERANCE
        _keep(program, result, roots, chunk, x, y, passed)

    map_threads(solve_chunk, chunks)


def _without_dust(duals: Floats) -> Floats:
    """An interior point leaves a trace on rows that do not bind, which fails the check where some cost is tiny."""
    return np.where(np.abs(duals) > _DUAL_DUST * np.abs(duals).max(axis=1, keepdims=True, initial=0), duals, 0.0)


def _by_highs(program: Program, roots: Ints, control: Control, result: BatchSolution, may_skip: bool) -> None:
    """Solve a chunk as one problem. If that fails, halve it. Only a lone tree is worth every way, and a proof."""
    chunk = subbatch(program, roots)
    try:
        if len(roots) == 1:
            solution = solve_highs(chunk, control, derived=True)
        else:
            form = extensive_form(chunk)
            solution = next(highs_ways(form.lp, control, accepter(form, derived=True)))()
        _keep(program, result, roots, chunk, solution.x, solution.y or [], np.ones(len(roots), bool))
    except SolveError as error:
        if error.status == "time_limit":
            raise control.out_of_time() from None
        if len(roots) > 1:
            for half in np.array_split(roots, 2):
                _by_highs(program, half, control, result, may_skip)
        elif error.status == "numerical" and not may_skip:
            raise
        elif error.status != "numerical":
            result.infeasible[roots] = infeasible = error.status == "infeasible"
            result.value[roots] = program.sign * (np.inf if infeasible else -np.inf)
