"""The policy, blind to what the market's state says of returns. What it loses by that is the value of timing.

It keeps its value function, and sees its own wealth, rates and liability. But it plans as though each asset always had
its average premium over cash, and its date's average volatility.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evaluation.planners import Families
from branchwise.numerics.arrays import Floats, Keys, Mask
from branchwise.sampling.datagen import Sample
from branchwise.sampling.one_step import Outcomes

_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class BlindFamilies:
    """The families of a `sampler`, with the same premia in every state."""

    sampler: Families
    cash: int  # its place among the assets
    premia: Floats  # (dates, assets): the expected growth over that of cash, in each period
    volatilities: Floats  # (dates, assets), or NaN where an asset keeps its own

    @classmethod
    def averaged(
        cls, sampler: Families, paths: Sample, periods: Sequence[float], cash: int, of_average_risk: Mask
    ) -> "BlindFamilies":
        """With the averages over the single `paths`. Only the assets `of_average_risk` lose their own volatility."""
        premia, volatilities = [], []
        for t in range(len(periods)):
            nodes = paths.tree.nodes(t)
            family = sampler.family(t, paths.state[nodes], paths.tree.key[nodes])
            excess = _over_cash(family, cash)
            premia.append(np.log(family.weights @ np.exp(excess)).mean(axis=0))
            volatilities.append(np.sqrt((_deviation(excess, family.weights) ** 2).mean(axis=0)))
        yearly = np.sum(premia, axis=0) / sum(periods)
        return cls(sampler, cash, np.exp(np.outer(periods, yearly)), np.where(of_average_risk, volatilities, np.nan))

    def family(self, t: int, state: Floats, keys: Keys, times: int = 1) -> Outcomes:
        family = self.sampler.family(t, state, keys, times)
        excess = _over_cash(family, self.cash)
        own = _deviation(excess, family.weights)
        stretch = np.where(own > _TINY, np.nan_to_num(self.volatilities[t] / np.maximum(own, _TINY), nan=1), 1)
        relative = np.exp((excess - (family.weights @ excess)[:, None]) * stretch[:, None])
        relative *= (self.premia[t] / (family.weights @ relative))[:, None]
        return replace(family, growth=relative * family.growth[..., [self.cash]])


def _over_cash(family: Outcomes, cash: int) -> Floats:
    logs = np.log(np.maximum(family.growth, _TINY))
    return logs - logs[..., [cash]]


def _deviation(values: Floats, weights: Floats) -> Floats:
    """Over the outcomes, as (nodes, assets)."""
    return np.sqrt(weights @ (values - (weights @ values)[:, None]) ** 2)
