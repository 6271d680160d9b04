"""Solve one date of many funds at once: directly if that can be done, and otherwise as linear programs."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import Program
from branchwise.program.subprograms import subbatch
from branchwise.program.tiers import on_pieces
from branchwise.solvers.direct.method import solve_directly, suits
from branchwise.solvers.elastic import solve_elastic
from branchwise.solvers.solution import Control
from branchwise.value.lookahead import Lookahead

_counts: ContextVar[Counter[str] | None] = ContextVar("counts", default=None)


@dataclass(frozen=True, eq=False)
class Decisions:
    """Every array has a row per fund. One that has no optimum has NaN, and one that broke a limit has no duals."""

    x: Floats
    duals: Floats
    slopes: Floats  # of V, in each child
    infeasible: Mask
    breached: Mask

    def take(self, funds: Ints) -> "Decisions":
        return Decisions(*(array[funds] for array in vars(self).values()))

    def overwrite(self, funds: Ints, new: "Decisions") -> None:
        for name, array in vars(self).items():
            array[funds] = getattr(new, name)


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """Count the `decisions` that are solved, and the `fallbacks` among them that the direct method could not solve."""
    counts = Counter(decisions=0, fallbacks=0)
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)


def solve_date(
    program: Program, ahead: Lookahead | None, limits: Collection[str], control: Control, may_skip: bool = False
) -> Decisions:
    """Decide at each root of a batch, whose children are `ahead`. The `limits` are elastic."""
    program = on_pieces(program)
    funds, own = program.tree.width(0), program.stages[0]
    if not suits(program):
        _count(funds, fallbacks=funds)
        return _as_linear(program, ahead, limits, control, may_skip)
    smooth, recourse = ahead.smooth(program) if ahead else (program, None)
    direct = solve_directly(smooth, control, recourse)
    x, duals = direct.x[:, : len(own.columns)], direct.y[:, : len(own.rows)]
    slopes = ahead.in_money(direct.slopes) if ahead else direct.slopes
    decisions = Decisions(x, duals, slopes, np.zeros(funds, bool), np.zeros(funds, bool))
    left = np.flatnonzero(~direct.passed)
    _count(funds, fallbacks=len(left))
    if len(left):
        rest = _as_linear(subbatch(program, left), ahead and ahead.take(left), limits, control, may_skip)
        decisions.overwrite(left, rest)
    return decisions


def _as_linear(
    program: Program, ahead: Lookahead | None, limits: Collection[str], control: Control, may_skip: bool = False
) -> Decisions:
    """The same by the batch solver, with V in straight pieces. It is slower, but tells why there is no optimum."""
    funds, own = program.tree.width(0), program.stages[0]
    solved, breached = solve_elastic(ahead.linear(program) if ahead else program, limits, control, may_skip)
    slopes = program.sign * solved.duals[1].reshape(funds, -1) if ahead else np.zeros((funds, 0))
    x, duals = solved.first[:, : len(own.columns)], solved.duals[0][:, : len(own.rows)]
    return Decisions(x, duals, slopes, solved.infeasible, breached)


def _count(decisions: int, fallbacks: int) -> None:
    if (counts := _counts.get()) is not None:
        counts.update(decisions=decisions, fallbacks=fallbacks)
