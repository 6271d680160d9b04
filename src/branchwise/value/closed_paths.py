"""Solve single paths that end in a closed node, without V's many bands.

V is concave, so the line through any of its pieces lies above it. A path is solved with one such line in V's place.
If its wealth then lands on that piece, the answer is the optimum. If not, the piece on which it landed is tried.
"""

from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, offsets
from branchwise.program import FIELDS, Coefficients, Program, Stage
from branchwise.program.extensions import component
from branchwise.program.stages import joined
from branchwise.program.subprograms import subbatch
from branchwise.solvers.direct.method import solve_directly, suits
from branchwise.solvers.solution import Control
from branchwise.solvers.units import natural_units
from branchwise.tree import Tree
from branchwise.value.closing import BAND, CLOSING, LEVEL, OF_REBALANCING, WEALTH_ROW

_MOST_DATES = 3  # before the closed node. The tree method is quicker on longer paths.
_TRIES = 4  # an optimum at a knot is on no piece's line alone, and is never found
_LEADING = 4  # of the dearest columns, which say what a path will hold
_ON_THE_PIECE = 1e-10  # how far V may be below the line, relative to the objective's terms


@dataclass(frozen=True, eq=False)
class _Closure:
    """The closed node of each path. Its wealth is `prices` times the path's `columns`, less what is `owed`."""

    columns: Ints
    prices: Floats  # (paths, columns)
    owed: Floats
    slopes: Floats  # (paths, pieces): of the cost that is minimised, which is convex in wealth
    intercepts: Floats  # the same

    @classmethod
    def of(cls, paths: Program, t: int) -> "_Closure":
        stage, start = paths.stages[t], paths.column_starts[t]
        row, bands, level = _named(stage.rows, WEALTH_ROW), _named(stage.columns, BAND), _named(stage.columns, LEVEL)
        entries = np.flatnonzero(stage.entry_row == row[0])
        entries = entries[np.argsort(stage.entry_column[entries])]
        earlier, own = np.split(entries, [np.searchsorted(stage.entry_column[entries], start)])
        wealth_per_unit = -stage.matrix.pick(own).dense()
        slopes = paths.sign * stage.cost.pick(bands).dense() / wealth_per_unit
        knots = np.cumsum(stage.upper.pick(bands[:-1]).dense() * wealth_per_unit[:, :-1], axis=1)
        at_zero = paths.sign * stage.cost.pick(level).dense() * stage.lower.pick(level).dense()
        intercepts = np.cumsum(np.hstack([at_zero, -np.diff(slopes) * knots]), axis=1)
        prices, owed = stage.matrix.pick(earlier).dense(), stage.row_lower.pick(row).dense()[:, 0]
        return cls(stage.entry_column[earlier], prices, owed, slopes, intercepts)


def closed_optima(paths: Program, control: Control) -> Floats:
    """The optimum of each of a batch of single `paths`, or NaN where it must be left to another method."""
    optima = np.full(paths.tree.width(0), np.nan)
    for t, stage in enumerate(paths.stages[: _MOST_DATES + 1]):
        level = _named(stage.columns, LEVEL)
        has_closure = t > 0 and len(level) == len(_named(stage.rows, WEALTH_ROW)) == 1
        if has_closure and len(ending := np.flatnonzero(stage.lower.pick(level).dense())):
            optima[ending] = _optima(subbatch(paths, ending), t, control)
    return optima


def _optima(paths: Program, t: int, control: Control) -> Floats:
    """The same, for paths that are all closed at stage `t`."""
    (before, kept), closure = _as_one_stage(paths, t), _Closure.of(paths, t)
    optima, left = np.full(len(closure.owed), np.nan), np.arange(len(closure.owed))
    if not suits(before) or (np.diff(closure.slopes) < 0).any():
        return optima
    priced, piece = np.searchsorted(kept, closure.columns), np.full(len(optima), closure.slopes.shape[1] // 2)
    units = natural_units(before)
    left = _in_order(before, left, np.argsort(closure.prices, axis=1)[:, : -_LEADING - 1 : -1])
    for _ in range(_TRIES):
        stage, prices = before.stages[0].take(left), closure.prices[left]
        own = paths.sign * stage.cost.dense()
        on_line = own.copy()
        on_line[:, priced] += closure.slopes[left, piece[left]][:, None] * prices
        stage = replace(stage, cost=Coefficients.from_dense(on_line))
        solved = solve_directly(Program(Tree.from_branching([], roots=len(left)), (stage,)), control, units=units)

        wealth = (prices * solved.x[:, priced]).sum(axis=1) - closure.owed[left]
        lines = closure.intercepts[left] + closure.slopes[left] * wealth[:, None]
        closing, tried = lines.max(axis=1), lines[np.arange(len(left)), piece[left]]
        is_optimum = solved.passed & (closing - tried <= _ON_THE_PIECE * np.abs(on_line * solved.x).sum(axis=1))
        optima[left[is_optimum]] = paths.sign * ((own * solved.x).sum(axis=1) + closing)[is_optimum]
        again = solved.passed & ~is_optimum
        if not again.any():
            break
        piece[left] = lines.argmax(axis=1)
        left = _in_order(before, left[again], np.packbits(solved.x[again] != 0, axis=1).astype(np.int64))
    return optima


def _in_order(before: Program, paths: Ints, likeness: Ints) -> Ints:
    """Each path starts from the last one's basis. So those with one matrix go together, and then those most alike."""
    matrix = before.stages[0].matrix.values
    run_of_matrix = np.cumsum((np.diff(matrix, axis=0, prepend=matrix[:1]) != 0).any(axis=1))
    return paths[np.lexsort([*likeness.T[::-1], run_of_matrix[paths]])]


def _as_one_stage(paths: Program, t: int) -> tuple[Program, Ints]:
    """The stages before `t` as one, and the path columns that it keeps. What serves other closed nodes is left out."""
    stages, unused = paths.stages[:t], [(*CLOSING, *OF_REBALANCING)] * (t - 1) + [CLOSING]

    def used(kind: str) -> Ints:
        by_stage = zip(stages, unused, strict=True)
        return np.flatnonzero(
            [component(name) not in spare for stage, spare in by_stage for name in getattr(stage, kind)]
        )

    def names(kind: str, places: Ints) -> tuple[str, ...]:
        every = [name for stage in stages for name in getattr(stage, kind)]
        return tuple(every[place] for place in places)

    row_starts = offsets([len(stage.rows) for stage in stages])
    entry_row = np.concatenate([start + stage.entry_row for start, stage in zip(row_starts, stages, strict=False)])
    entry_column = np.concatenate([stage.entry_column for stage in stages])
    rows = used("rows")
    entries = np.flatnonzero(np.isin(entry_row, rows))
    columns = np.union1d(used("columns"), entry_column[entries])
    places = dict.fromkeys(FIELDS, columns) | {"row_lower": rows, "row_upper": rows, "matrix": entries}
    whole = Stage(
        "path",
        names("columns", columns),
        names("rows", rows),
        np.concatenate([stage.integer for stage in stages])[columns],
        np.searchsorted(rows, entry_row[entries]),
        np.searchsorted(columns, entry_column[entries]),
        **{name: joined(*(getattr(stage, name) for stage in stages)).pick(places[name]) for name in FIELDS},
    )
    return replace(paths, tree=Tree.from_branching([], roots=paths.tree.width(0)), stages=(whole,)), columns


def _named(names: tuple[str, ...], wanted: str) -> Ints:
    return np.array([j for j, name in enumerate(names) if component(name) == wanted], np.int64)
