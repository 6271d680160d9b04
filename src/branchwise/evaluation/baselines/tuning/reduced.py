"""The fund in reduced form: plain arrays, on which a rule is scored far faster than on the model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.certainty_equivalent import MarginalValues
from branchwise.numerics.arrays import Floats, for_kernel
from branchwise.numerics.threads import map_threads

if TYPE_CHECKING:
    from branchwise.evaluation.baselines.tuning.kernels import Fund, Results

_DECISIONS_AT_ONCE = 40_000  # in one thread
_BY_PATH = ("growth", "flows", "owed", "scales", "yardsticks", "prices", "rewards_on_ending")


@dataclass(frozen=True, eq=False)
class Score:
    """How a rule fares. Higher is better, whatever the objective's sense."""

    mean: float  # with the CVaR term
    values: Floats  # by path, without it
    ends: Floats  # terminal wealth
    levels: Floats  # (paths, dates)
    stakes: Floats  # (paths, dates): the holdings at their marginal values
    by_mix: Floats  # the gradients of the mean
    by_level: Floats
    by_band: float


@dataclass(frozen=True, eq=False)
class ReducedFund:
    arrays: "Fund"
    times: Floats  # of the stages, in years
    cvar: tuple[float, float] | None  # the level and the weight
    tilt: Floats  # what the model's objective gains from each asset's weight, beyond what this form shows

    def first_paths(self, count: int) -> "ReducedFund":
        some = {name: getattr(self.arrays, name)[:count] for name in _BY_PATH}
        return replace(self, arrays=self.arrays._replace(**some))

    @property
    def has_illiquid_assets(self) -> bool:
        return bool(np.isfinite(self.arrays.liquidity).any())

    @cached_property
    def covariance(self) -> Floats:
        """Of the assets' yearly growth against that of the yardstick. A mix's variance by this is its risk."""
        yardsticks = self.arrays.yardsticks
        against = np.log(np.maximum(self.arrays.growth, 1e-6) * (yardsticks[:, :-1] / yardsticks[:, 1:])[..., None])
        surprises = (against - against.mean(axis=0)).reshape(-1, against.shape[-1])
        return surprises.T @ surprises / (len(against) * self.times[-1])

    def mean(self, rule: Rule) -> float:
        return self.score(rule, with_gradient=False).mean

    def score(self, rule: Rule, with_gradient: bool = True) -> Score:
        threshold, tail_price, reward = 0.0, 0.0, 0.0
        chunks = self._followed(rule, threshold, tail_price, with_gradient and not self.cvar)
        if self.cvar:
            (level, weight), ends = self.cvar, chunks[0].ends
            threshold, tail_price = float(np.quantile(ends, 1 - level)), weight / (1 - level)
            reward = weight * threshold - tail_price * np.maximum(threshold - ends, 0).mean()
            chunks = self._followed(rule, threshold, tail_price, True) if with_gradient else chunks
        values, ends, levels, stakes = chunks[0][:4]
        by_mix, by_level, by_band = (np.sum(parts, axis=0) / len(values) for parts in [*zip(*chunks, strict=True)][4:])
        return Score(float(values.mean() + reward), values, ends, levels, stakes, by_mix, by_level, float(by_band[0]))

    def marginal_values(self, rule: Rule) -> MarginalValues | None:
        """What the objective gains from money and from return, or None where more money would gain nothing."""
        stakes, assets = self.score(rule).stakes.mean(axis=0), self.arrays.opening.sum() + self.arrays.flows[0, 0]
        if not (stakes[0] > 0 and assets > 0):
            return None
        return MarginalValues(float(stakes[0] / assets), 1e-4 * float(stakes @ np.diff(self.times)))

    def _followed(self, rule: Rule, threshold: float, tail_price: float, with_gradient: bool) -> list["Results"]:
        """The results of each chunk of paths. They share the arrays that are by path."""
        from branchwise.evaluation.baselines.tuning import kernels  # Numba is slow to import

        paths, dates, assets = self.arrays.growth.shape
        starts = np.append(np.unique(rule.years, return_index=True)[1], len(rule.years))
        parts = np.array([rule.parts_of_years(year) for year in self.times[:-1]])
        mixes, levels, starts, parts = map(for_kernel, (rule.mixes, rule.levels, starts, parts))
        band, tilt, step = float(rule.band), self.tilt / dates, max(_DECISIONS_AT_ONCE // dates, 1)
        table = kernels.Table(mixes, levels, starts, parts, band, rule.one_way, tilt, threshold, tail_price)
        by_path = np.zeros(paths), np.zeros(paths), np.zeros((paths, dates)), np.zeros((paths, dates))

        def follow(first: int) -> "Results":
            results = kernels.Results(*by_path, np.zeros(mixes.shape), np.zeros(len(mixes)), np.zeros(1))
            tape = kernels.Tape(*np.zeros((7, dates + 1, assets)), *np.zeros((8, dates + 1)))
            work, end = np.zeros((2, assets)), min(first + step, paths)
            kernels.follow_table(self.arrays, table, tape, work, results, first, end, with_gradient)
            return results

        return map_threads(follow, range(0, paths, step))
