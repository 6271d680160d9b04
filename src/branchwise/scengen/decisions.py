"""The decisions of a model that a reader wants to see over time, such as spending or what a plant produces."""

import re
from functools import lru_cache

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import ByStage, Program
from branchwise.program.extensions import component
from branchwise.program.round_trips import own_matrix
from branchwise.scengen.problem import Problem

_MOST = 40
_STAGE = re.compile(r"\[\d+(?:\]|(,))")
_INTERNAL = ("paid_", "objective_constant")  # the compiler's own columns


def without_stage(column: str) -> str:
    """A column's name at any date: `spend` for `spend[3]`, and `output[gas]` for `output[3,gas]`."""
    return _STAGE.sub(lambda found: "[" if found[1] else "", column, count=1)


def decisions_by_node(problem: Problem, program: Program, x: ByStage) -> dict[str, Floats]:
    """Each decision's value at every node of a program's tree, or NaN at a date that lacks it."""
    tree = program.tree
    values = {name: np.full(len(tree), np.nan) for name in _shown(problem)}
    for t, stage in enumerate(program.stages):
        for j, column in enumerate(stage.columns):
            if (name := without_stage(column)) in values:
                values[name][tree.nodes(t)] = x[t][:, j]
    return values


@lru_cache(maxsize=4)
def _shown(problem: Problem) -> list[str]:
    """Those with the fewest indices come first. A fund's holdings, trades and wealth are shown in other ways."""
    program, names = problem.trial_program, dict[str, None]()
    hidden = ("hold", "wealth", *getattr(problem.portfolio, "bookkeeping", ()))
    for t, stage in enumerate(program.stages[: -1 if problem.is_fund else None]):
        is_shown = np.array([not column.startswith(_INTERNAL) for column in stage.columns], bool)
        if problem.is_fund:
            is_shown &= ~_only_adds_up(program, t) & [component(c) not in hidden for c in stage.columns]
            for trades in problem.trades[t]:
                is_shown[trades.buys] = is_shown[trades.sells] = False
        names |= dict.fromkeys(without_stage(stage.columns[j]) for j in np.flatnonzero(is_shown))
    return sorted(names, key=lambda name: "[" in name)[:_MOST]


def _only_adds_up(program: Program, t: int) -> Mask:
    """The indexed columns whose one row sums them to a single other, as the bands of a utility are."""
    stage, is_used = program.stages[t], own_matrix(program, t) != 0
    is_part = np.array(["[" in without_stage(column) for column in stage.columns], bool) & (is_used.sum(axis=0) == 1)
    is_sum = (is_used & ~is_part).sum(axis=1) == 1
    return is_part & is_used[is_sum].any(axis=0)
