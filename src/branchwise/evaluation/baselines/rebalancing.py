"""A fixed rule's decision without a solver. It is the optimum of the program in `tracking.py`, by a greedy method.

For a given size of fund, each holding costs more the further it is from its aim and from what has arrived. Limits on
assets and on nested groups leave that a problem which is solved by filling the cheapest stretches first. Each decision
is then checked on the model's own rows, and one that fails, as that of a ruined fund does, is left to the solver.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from branchwise.evaluation.baselines.rule_terms import ABSENT, Measure, Trading, rule_terms
from branchwise.evaluation.baselines.tracking import FORCED, LOSS, STRAY
from branchwise.numerics.arrays import Floats, Ints, Mask, for_kernel, offsets
from branchwise.numerics.threads import map_threads
from branchwise.program import ByStage, Program
from branchwise.program.stages import joined
from branchwise.program.tiers import filled, tier_columns
from branchwise.scengen.problem import Problem

if TYPE_CHECKING:
    from branchwise.evaluation.baselines.kernels import Measures, Trades

_PATHS_AT_ONCE = 4096


def by_rule(problem: Problem, program: Program, x: ByStage, weights: Floats) -> tuple[Floats, Mask]:
    """Decide the date after `x` on the single paths of `program`. Also gives the paths that have a decision."""
    t, paths = len(x), program.tree.width(0)
    stage = program.stages[t]
    decisions, passed = np.zeros((paths, len(stage.columns))), np.zeros(paths, bool)
    if not (terms := _compiled_terms(problem)[t]):
        return decisions, passed
    from branchwise.evaluation.baselines import kernels  # Numba is slow to import

    (trades, measures), start, tiers = terms, program.column_starts[t], tier_columns(stage)
    earlier = np.unique(stage.entry_column[stage.entry_column < start])
    past, settled = program.along_path(x, t, earlier), filled(program, t, x) if len(tiers) else np.zeros((paths, 0))
    known, past = np.append(earlier, start + tiers), np.hstack([past, settled])  # tiers are as given as the past is
    column = np.where(
        np.isin(stage.entry_column, known),
        len(stage.columns) + np.searchsorted(known, stage.entry_column),
        stage.entry_column - start,
    )
    order, starts = np.argsort(column), offsets(np.bincount(column, minlength=len(stage.columns) + len(known)))
    numbers = joined(stage.lower, stage.row_lower, stage.upper, stage.row_upper, stage.matrix.pick(order))

    def follow(first: int) -> None:
        some = slice(first, first + _PATHS_AT_ONCE)
        arrays = stage.entry_row[order], numbers.base.copy(), numbers.varying, numbers.values[some], past[some]
        work = kernels.Work(*np.zeros((2, len(stage.rows))), *np.zeros((2, len(trades.least))))
        rows, aims = kernels.Rows(starts, *map(for_kernel, arrays)), for_kernel(weights[some])
        kernels.follow_rule(rows, trades, measures, aims, work, decisions[some], passed[some])

    map_threads(follow, range(0, paths, _PATHS_AT_ONCE))
    decisions[:, tiers] = settled
    return decisions, passed


@lru_cache(maxsize=4)
def _compiled_terms(problem: Problem) -> list[tuple["Trades", "Measures"] | None]:
    dates = [rule_terms(problem, t) for t in range(len(problem.times))]
    return [(_trades(terms.trading), _measures(terms.measures)) if terms else None for terms in dates]


def _trades(trading: Trading | None) -> "Trades":
    from branchwise.evaluation.baselines.kernels import Trades

    if trading:
        return Trades(**vars(trading), stretches=_stretches(trading))
    places, costs, members, none = np.zeros((0, 0), np.int64), np.zeros((0, 0)), np.zeros((0, 0), bool), np.zeros(0)
    return Trades(places, places, costs, none, ABSENT, none, members, none, none, places)


def _stretches(trading: Trading) -> Ints:
    """Every stretch of every holding, from the one in which another unit costs least."""
    bought, sold, forced = LOSS * trading.costs.T
    by_trade = np.column_stack([-sold - forced - FORCED, -sold, bought, bought + forced + FORCED])
    slopes = by_trade[:, None] + np.array([-STRAY, STRAY])[:, None]
    stretches = np.column_stack(np.unravel_index(np.argsort(slopes, axis=None, kind="stable"), slopes.shape))
    can_occur = np.isin(stretches[:, 2], (1, 2)) | (trading.liquidity[stretches[:, 0]] < np.inf)
    return for_kernel(stretches[can_occur])


def _measures(measures: list[Measure]) -> "Measures":
    from branchwise.evaluation.baselines.kernels import Measures

    return Measures(
        np.array([measure.row for measure in measures], np.int64),
        np.array([measure.price for measure in measures], float),
        offsets([len(measure.columns) for measure in measures]),
        np.array([column for measure in measures for column in measure.columns], np.int64),
        np.array([entry for measure in measures for entry in measure.entries], float),
        np.array([is_high for measure in measures for is_high in measure.starts_high], bool),
    )
