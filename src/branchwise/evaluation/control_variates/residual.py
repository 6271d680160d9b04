"""A second control variate, for the noise that V does not see.

V is the value of the best policy. A baseline falls short of it by more in some states than in others, and V has errors
of its own. So each strategy's residual, its own value less V, is regressed backwards from the horizon, and the
surprise in that is subtracted too. No path is corrected by a fit that has seen it, so the mean stays as it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.control_variates.period import SampledPeriod
from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.numerics.ridge import ridge

_FOLDS = 10
_FEWEST_PATHS = 50  # below which a fit would add more noise than it removes
_QUANTILES = (0.002, 0.02, 0.08, 0.2, 0.4, 0.6, 0.8, 0.92, 0.98, 0.998)


@dataclass(frozen=True, eq=False)
class Arrival:
    """V and then the regression's terms, for one strategy at a period's end, as (paths, 1 + terms)."""

    actual: Floats
    expected: Floats


def arrival(period: SampledPeriod, simulated: Simulation, held: Sequence[int]) -> Arrival:
    """The terms are a broken line in wealth, V itself, and the state and the mix's risk, each times a parabola."""
    wealth = period.continuation.wealth(period.position(simulated))
    value, wealth = period.continuation.curves.at(wealth, period.continuation.curve)[:, 0], wealth[:, 0]
    rank = _rank(wealth, period)
    ramps = np.clip(rank[:, None] * (len(_QUANTILES) - 1) - np.arange(len(_QUANTILES) - 1)[:, None], 0, 1)
    spread = value[:, 1:].std()
    scaled = value / spread if spread > 1e-9 * np.abs(value).max() else 0 * value
    centred, risk = 2 * rank - 1, 2 * _rank(_risk(period, simulated, held), period) - 1
    parabola = np.stack([np.ones_like(centred), centred, centred**2], axis=1)

    def mean_terms(weights: Floats, outcomes: slice) -> Floats:
        weighted = parabola[..., outcomes] * weights
        others = np.dstack([risk[:, outcomes], risk[:, outcomes] ** 2]), period.market_terms[:, outcomes]
        products = np.dstack([weighted @ terms for terms in others]).reshape(len(rank), -1)
        return np.column_stack([*(terms[..., outcomes] @ weights for terms in (value, scaled, ramps)), products])

    return Arrival(mean_terms(np.ones(1), slice(1)), mean_terms(period.weights, slice(None)))


def _risk(period: SampledPeriod, simulated: Simulation, held: Sequence[int]) -> Floats:
    """The mean volatility of the holdings that the fund arrives with: (paths, outcomes)."""
    growth = period.continuation.growth[..., held]
    volatility, hold = growth[:, 1:].std(axis=1).mean(axis=0), np.abs(simulated.hold[:, period.t, :, None])
    return (growth @ (hold * volatility[:, None]) / np.maximum(growth @ hold, 1e-300))[..., 0]


def _rank(values: Floats, period: SampledPeriod) -> Floats:
    """A rank from 0 to 1, evenly between the quantiles of what might have happened.

    It is 0 where they hardly differ.
    """
    knots = period.quantiles(values, _QUANTILES)
    is_spread = np.ptp(knots) > 1e-6 * np.abs(knots).max()
    return np.interp(values, knots, np.linspace(0, 1, len(knots))) * is_spread


def residual_control(arrivals: Sequence[Arrival], gains: Floats) -> Floats:
    """The second control variate of each path. `gains` is what was earned at each period's end, (periods, paths)."""
    paths = gains.shape[1]
    control_variate, fold = np.zeros(paths), np.arange(paths) % _FOLDS
    if paths < _FEWEST_PATHS:
        return control_variate
    for number in range(_FOLDS):
        tested, later = fold == number, np.zeros(paths)
        for arrived, gain in zip(arrivals[::-1], gains[::-1], strict=True):
            residual = (gain + later - arrived.actual[:, 0])[~tested, None]
            level, slopes, _ = ridge(np.ones_like(residual), arrived.actual[~tested, 1:], residual)
            control_variate[tested] += (arrived.actual - arrived.expected)[tested, 1:] @ slopes[:, 0]
            later = arrived.expected[:, 0] + level[0] + arrived.expected[:, 1:] @ slopes[:, 0]
    return control_variate
