"""Improve a rule by sequential quadratic programming, within the limits on its mixes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.settings import HIGHEST_LEVEL
from branchwise.evaluation.baselines.tuning.reduced import ReducedFund, Score
from branchwise.numerics.arrays import Floats, Ints, shares

WIDEST_BAND = 0.05  # beyond which the mix would no longer say what is held
_ROOM = 1e-6  # that the solver needs where limits pin a weight
_RISK_AVERSION = 4.0  # a guess, which only sets the length of the first steps
_FLATTEST = 2e-4  # a yearly variance that stands for what else curves the objective, as trading costs do
_STEADINESS = 2.0  # basis points a year for a squared unit of weight between two rows. It stops idle swaps.
_SETTLED = 2e-3  # basis points a year
_LEVEL_REACH = 0.4  # of the way to the next row
_LEAST_USE = 0.02  # of a row


@dataclass(frozen=True, eq=False)
class Search:
    fund: ReducedFund
    limits: MixLimits
    basis_point: float  # what one a year is worth in the objective

    def improved(self, rule: Rule, steps: int, moves_levels: bool = False) -> Rule:
        """The best rule that is found near this one. It is never worse."""
        from scipy.optimize import minimize  # slow to import

        space = _Space(self, rule, moves_levels)
        if not space.size:
            return rule

        def loss(point: Floats) -> tuple[float, Floats]:
            moved = space.rule_at(point)
            score, (unsteadiness, by_mix) = self.fund.score(moved), _unsteadiness(moved)
            gradient = np.concatenate([score.by_mix.ravel(), score.by_level, [score.by_band]]) / self.basis_point
            gradient[: by_mix.size] -= by_mix.ravel()
            return (space.start.mean - score.mean) / self.basis_point + unsteadiness, -gradient @ space.moves

        options = {"maxiter": steps, "ftol": _SETTLED}
        found = minimize(loss, np.zeros(space.size), jac=True, method="SLSQP", constraints=space.rows, options=options)
        moved = space.rule_at(np.nan_to_num(found.x))
        moved = self.allowed(replace(moved, band=float(np.clip(moved.band, 0, WIDEST_BAND))))
        merit = space.start.mean / self.basis_point - _unsteadiness(rule)[0]
        return moved if not (moved.gaps() <= 0).any() and self.merit(moved) > merit else rule

    def merit(self, rule: Rule) -> float:
        """The objective in basis points a year, less the charge for rows that differ."""
        return self.fund.mean(rule) / self.basis_point - _unsteadiness(rule)[0]

    def allowed(self, rule: Rule) -> Rule:
        """The rule with each mix moved within the limits. If it is one-way, no row is riskier than the one before."""
        mixes = np.array([self.limits.nearest(shares(np.maximum(mix, 0))) for mix in rule.mixes])
        for earlier, later in neighbours(rule) if rule.one_way else ():
            if self.risk(mixes[later]) > self.risk(mixes[earlier]) * (1 + 1e-3):
                mixes[later] = mixes[earlier]
        return replace(rule, mixes=mixes)

    def risk(self, mixes: Floats) -> Floats:
        return ((mixes @ self.fund.covariance) * mixes).sum(axis=-1)


def neighbours(rule: Rule) -> Ints:
    """Pairs of rows: each with the next level of its year, and with the row of the next year that is nearest."""
    pairs = []
    for row, (year, level) in enumerate(zip(rule.years, rule.levels, strict=True)):
        if row + 1 < len(rule.years) and rule.years[row + 1] == year:
            pairs.append((row, row + 1))
        if len(later := np.flatnonzero(rule.years > year)):
            pairs.append((row, later[np.abs(rule.levels[later] - level).argmin()]))
    return np.array(pairs, np.int64).reshape(-1, 2)


def _unsteadiness(rule: Rule) -> tuple[float, Floats]:
    """The charge for rows that differ, and its gradient in the mixes."""
    earlier, later = neighbours(rule).T
    changes, gradient = rule.mixes[later] - rule.mixes[earlier], np.zeros(rule.mixes.shape)
    np.add.at(gradient, later, 2 * _STEADINESS * changes)
    np.add.at(gradient, earlier, -2 * _STEADINESS * changes)
    return _STEADINESS * float((changes**2).sum()), gradient


@dataclass(frozen=True, eq=False)
class _Space:
    """Coordinates around a rule, in which the objective is about equally curved in every direction.

    A rule's numbers are its mixes, its levels and its band, one after the other.
    """

    search: Search
    rule: Rule
    moves_levels: bool

    @cached_property
    def start(self) -> Score:
        return self.search.fund.score(self.rule)

    @property
    def size(self) -> int:
        return self.moves.shape[1]

    @cached_property
    def _numbers(self) -> Floats:
        return np.concatenate([self.rule.mixes.ravel(), self.rule.levels, [self.rule.band]])

    @cached_property
    def _level_reach(self) -> Floats:
        """How far each row's level may move down and up, as (2, rows)."""
        gaps = self.rule.gaps()
        reach = np.nan_to_num(np.where(np.isnan(gaps), gaps[::-1], _LEVEL_REACH * gaps))
        room = [self.rule.levels, HIGHEST_LEVEL - self.rule.levels]
        return np.clip(room, 0, reach) * self.moves_levels

    @cached_property
    def moves(self) -> Floats:
        """What each coordinate adds to the rule's numbers, as (numbers, coordinates)."""
        from scipy.linalg import block_diag, null_space

        fund, rule = self.search.fund, self.rule
        keeping_the_sum = null_space(np.ones((1, rule.mixes.shape[1])))
        variances, directions = np.linalg.eigh(keeping_the_sum.T @ fund.covariance @ keeping_the_sum)
        of_mix = keeping_the_sum @ directions / np.sqrt(1e4 * _RISK_AVERSION * (np.abs(variances) + _FLATTEST))
        by_date = zip(fund.times[:-1], self.start.levels[:256].T, strict=True)
        uses = np.mean([(rule.parts_of_rows(year, levels) ** 2).mean(axis=0) for year, levels in by_date], axis=0)
        of_levels = np.diag(self._level_reach.mean(axis=0) / 2)
        of_band = np.full((1, 1), 0.02 * fund.has_illiquid_assets)
        moves = block_diag(*(of_mix / np.sqrt(max(use, _LEAST_USE)) for use in uses), of_levels, of_band)
        return moves[:, moves.any(axis=0)]

    def rule_at(self, point: Floats) -> Rule:
        mixes, levels, [band] = np.split(self._numbers + self.moves @ point, [self.rule.mixes.size, -1])
        return replace(self.rule, mixes=mixes.reshape(self.rule.mixes.shape), levels=levels, band=float(band))

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The constraints, as SciPy takes them."""
        from scipy.linalg import block_diag

        rule, (down, up) = self.rule, self._level_reach
        of_mix, both_ways = np.vstack([self.search.limits.rows, np.eye(rule.mixes.shape[1])]), np.array([[1], [-1]])
        matrix = block_diag(*[of_mix] * len(rule.mixes), np.kron(both_ways, np.eye(len(rule.mixes) + 1)))
        least = [np.zeros(len(of_mix) * len(rule.mixes)), rule.levels - down, [0], -rule.levels - up, [-WIDEST_BAND]]
        slack, slopes = matrix @ self._numbers - np.concatenate(least) + _ROOM, matrix @ self.moves
        slack, slopes = slack[slopes.any(axis=1)], slopes[slopes.any(axis=1)]
        rows = [{"type": "ineq", "fun": lambda point: slack + slopes @ point, "jac": lambda point: slopes}]
        return rows + ([{"type": "ineq", "fun": self._risk_taken_off}] if rule.one_way else [])

    def _risk_taken_off(self, point: Floats) -> Floats:
        earlier, later = neighbours(self.rule).T
        risks = self.search.risk(self.rule_at(point).mixes)
        return 100 * (risks[earlier] - risks[later]) + _ROOM
