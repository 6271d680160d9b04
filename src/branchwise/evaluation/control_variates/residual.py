"""A second control variate, for the noise that V does not see.

V is the value of the best policy. A baseline falls short of it by more in some states than in others, and V has errors
of its own. So each strategy's residual, its own value less V, is regressed backwards from the horizon, and the
surprise in that is subtracted too. No path is corrected by a fit that has seen it, so the mean stays as it was.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from branchwise.evaluation.control_variates.period import SampledPeriod
from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.numerics.ridge import ridge

_FOLDS = 5
_DIRECTIONS = 3  # of the state, those that matter most to V
_FEWEST_PATHS = 50  # below which a fit would add more noise than it removes
_VOLATILITY_PATHS = 32  # which are enough to rank the assets
_QUANTILES = (0.002, 0.02, 0.08, 0.2, 0.4, 0.6, 0.8, 0.92, 0.98, 0.998)


@dataclass(frozen=True, eq=False)
class Arrival:
    """V and then the regression's terms, for one strategy at a period's end, as (paths, 1 + terms)."""

    actual: Floats
    expected: Floats


def arrivals(period: SampledPeriod, strategies: Sequence[Simulation], held: Sequence[int]) -> list[Arrival]:
    """The terms are a broken line in wealth, V itself, and the state and the mix's risk, each times a parabola."""
    continuation, market = period.continuation, _market_terms(period)
    wealth = continuation.wealth(np.concatenate([period.position(simulated) for simulated in strategies], axis=1))
    value, risk = continuation.at(wealth), _risks(period, strategies, held)
    return [_arrival(period, market, value[:, i], wealth[:, i], risk[:, i]) for i in range(len(strategies))]


def _arrival(period: SampledPeriod, market: Floats, value: Floats, wealth: Floats, risk: Floats) -> Arrival:
    rank = _rank(wealth, period)
    ramps = np.clip(rank * (len(_QUANTILES) - 1) - np.arange(len(_QUANTILES) - 1)[:, None, None], 0, 1)
    spread = value[:, 1:].std()
    scaled = value / spread if spread > 1e-9 * np.abs(value).max() else 0 * value
    centred, risk = 2 * rank - 1, 2 * _rank(risk, period) - 1
    parabola, of_risk = np.stack([np.ones_like(centred), centred, centred**2], axis=1), np.stack([risk, risk**2], 1)

    def mean_terms(weights: Floats, outcomes: slice) -> Floats:
        weighted = parabola[..., outcomes] * weights
        products = np.dstack([weighted @ terms[..., outcomes].mT for terms in (of_risk, market)])
        alone = [(terms[..., outcomes] @ weights).T for terms in (value, scaled, ramps)]
        return np.column_stack([*alone, products.reshape(len(rank), -1)])

    return Arrival(mean_terms(np.ones(1), slice(1)), mean_terms(period.weights, slice(None)))


def _market_terms(period: SampledPeriod) -> Floats:
    """Every term of degree 1 to 3 in the market's directions, as (paths, terms, outcomes).

    Each direction is clipped at three deviations.
    """
    continuation = period.continuation
    along = np.clip(continuation.function.basis.leading(continuation.coordinates, _DIRECTIONS).T, -3, 3).copy() / 2
    products = [p for degree in (1, 2, 3) for p in combinations_with_replacement(along, degree)]
    terms = np.empty((len(products), along.shape[1]))
    for term, (first, *others) in zip(terms, products, strict=True):
        term[:] = math.prod(others, start=first)
    return terms.reshape(len(products), *continuation.growth.shape[:2]).swapaxes(0, 1)


def _risks(period: SampledPeriod, strategies: Sequence[Simulation], held: Sequence[int]) -> Floats:
    """The mean volatility of the holdings that each fund arrives with: (paths, strategies, outcomes)."""
    growth = period.continuation.growth
    volatility = growth[:_VOLATILITY_PATHS, 1:].std(axis=1).mean(axis=0)
    hold = np.zeros((len(growth), len(strategies), growth.shape[2]))
    hold[..., held] = np.abs(np.stack([simulated.hold[:, period.t] for simulated in strategies], axis=1))
    return (hold * volatility) @ growth.mT / np.maximum(hold @ growth.mT, 1e-300)


def _rank(values: Floats, period: SampledPeriod) -> Floats:
    """A rank from 0 to 1, evenly between the quantiles of what might have happened.

    It is 0 where they hardly differ.
    """
    knots = period.rough_quantiles(values, _QUANTILES)
    is_spread = np.ptp(knots) > 1e-6 * np.abs(knots).max()
    return np.interp(values, knots, np.linspace(0, 1, len(knots))) * is_spread


def residual_control(by_period: Sequence[Arrival], gains: Floats) -> Floats:
    """The second control variate of each path. `gains` is what was earned at each period's end, (periods, paths)."""
    paths = gains.shape[1]
    control_variate, fold = np.zeros(paths), np.arange(paths) % _FOLDS
    if paths < _FEWEST_PATHS:
        return control_variate
    for number in range(_FOLDS):
        tested, later = fold == number, np.zeros(paths)
        for arrived, gain in zip(by_period[::-1], gains[::-1], strict=True):
            residual = (gain + later - arrived.actual[:, 0])[~tested, None]
            level, slopes, _ = ridge(np.ones_like(residual), arrived.actual[~tested, 1:], residual)
            control_variate[tested] += (arrived.actual - arrived.expected)[tested, 1:] @ slopes[:, 0]
            later = arrived.expected[:, 0] + level[0] + arrived.expected[:, 1:] @ slopes[:, 0]
    return control_variate
