"""The mixes that a model's limits allow, read from its rows. It needs nothing of a model but its program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.program import Program, label
from branchwise.program.round_trips import own_matrix
from branchwise.scengen.problem import Problem

_SLACK = 1e-10  # of a weight, so that limits which pin a mix still leave room for rounding


@dataclass(frozen=True, eq=False)
class MixLimits:
    """Long-only weights w that add up to one, with `rows @ w >= 0`."""

    names: Sequence[str]
    rows: Floats  # (limits, assets)

    @classmethod
    def at(cls, problem: Problem, t: int) -> "MixLimits":
        """The limits on the weights at date t."""
        return cls(*_weight_rows(problem.trial_program, t, problem.assets))

    @classmethod
    def of_fixed_mix(cls, problem: Problem) -> "MixLimits":
        """The limits of every date. Where no one mix can meet them all, those of today, or else none."""
        dates = [cls.at(problem, t) for t in range(len(problem.periods))]
        rows, first = np.unique(np.vstack([date.rows for date in dates]), axis=0, return_index=True)
        names = [name for date in dates for name in date.names]
        candidates = cls([names[i] for i in first], rows), dates[0], cls([], rows[:0])
        return next(limits for limits in candidates if limits.can_be_met())

    def allow(self, mix: Floats) -> bool:
        return bool((self.rows @ mix >= -1e-8).all())

    def nearest(self, mix: Floats) -> Floats:
        """The allowed mix at the least Euclidean distance."""
        if self.allow(mix):
            return mix
        moved = self._least_move(mix)
        assert moved is not None
        allowed = np.maximum(mix + moved, 0)
        return allowed / allowed.sum()

    def can_be_met(self) -> bool:
        count = self.rows.shape[1]
        return not len(self.rows) or self._least_move(np.full(count, 1 / count)) is not None

    def conflict(self) -> list[str]:
        """The names of limits that cannot all be met, of which none can be left out. Empty if there is no conflict."""
        if self.can_be_met():
            return []
        needed = list(range(len(self.rows)))
        for row in range(len(self.rows)):
            others = [other for other in needed if other != row]
            if not MixLimits([], self.rows[others]).can_be_met():
                needed = others
        return list(dict.fromkeys(self.names[row] for row in needed))

    def _least_move(self, mix: Floats) -> Floats | None:
        """Lawson and Hanson's least distance programming, by non-negative least squares."""
        from scipy.optimize import nnls  # slow to import

        count = len(mix)
        rows = np.vstack([self.rows, np.eye(count)])
        needed = -rows @ mix - _SLACK
        along = rows - rows.mean(axis=1, keepdims=True)  # the move keeps the weights' sum
        system, target = np.vstack([along.T, needed]), np.append(np.zeros(count), 1)
        residual = system @ nnls(system, target, maxiter=100 * len(rows))[0] - target
        if -residual[-1] < 0.1:  # that is 1 / (1 + the move's squared length), and no move between mixes exceeds 2
            return None
        move = -residual[:-1] / residual[-1]
        return move if (rows @ (mix + move) > -1e-8).all() else None


def _weight_rows(program: Program, t: int, assets: Sequence[str]) -> tuple[list[str], Floats]:
    """The rows that compare only date t's holdings with each other, or with a wealth that is their sum."""
    stage, matrix = program.stages[t], own_matrix(program, t)
    hold = [stage.columns.index(label("hold", t, asset)) for asset in assets]
    lower, upper = stage.row_lower.base, stage.row_upper.base
    is_plain = np.ones(len(stage.rows), bool)
    is_plain[stage.entry_row[stage.entry_column < program.column_starts[t]]] = False
    is_plain[stage.entry_row[stage.matrix.varying]] = False
    is_plain[np.union1d(stage.row_lower.varying, stage.row_upper.varying)] = False

    if label("wealth", t) in stage.columns:
        wealth, definition = stage.columns.index(label("wealth", t)), np.zeros(len(stage.columns))
        definition[hold], definition[wealth] = -1, 1
        equations = matrix[is_plain & (lower == 0) & (upper == 0) & (matrix[:, wealth] != 0)]
        if any(np.allclose(row / row[wealth], definition) for row in equations):
            matrix = matrix - np.outer(matrix[:, wealth], definition)
    is_plain &= ~np.delete(matrix, hold, axis=1).any(axis=1) & matrix[:, hold].any(axis=1)
    floors, caps = np.flatnonzero(is_plain & (lower == 0)), np.flatnonzero(is_plain & (upper == 0))
    rows = np.vstack([matrix[floors], -matrix[caps]])[:, hold]
    return [stage.rows[row] for row in (*floors, *caps)], rows / np.abs(rows).max(axis=1, keepdims=True)
