"""Combine both control variates for several strategies on the same paths, and find the dual bound's penalties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.control_variates.period import SampledPeriod
from branchwise.evaluation.control_variates.residual import Arrival, arrivals, residual_control
from branchwise.evaluation.dual_bound import Penalty, period_penalty
from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import map_threads
from branchwise.value.settings import Aim

_PERIODS_AT_ONCE = 2  # each takes up to 200 MB


@dataclass(frozen=True, eq=False)
class ControlVariates:
    """The control variates of several strategies. Arrays are (strategies, paths), in the objective's sense."""

    control_variate: Floats
    cvar_term: Floats  # each path's part of the reward for CVaR
    penalties: list[Penalty]


def control_variates(
    periods: Sequence[Callable[[], SampledPeriod]],
    strategies: Sequence[Simulation],
    held: Sequence[int],
    cvar: tuple[float, float] | None,
    with_penalties: bool = True,
) -> ControlVariates:
    """The first strategy is the policy. `cvar` is the level and the weight.

    Each of the `periods` draws itself when it is called, since all of them together would take gigabytes.
    """

    def summed_up(draw: Callable[[], SampledPeriod]) -> tuple[list[Arrival], Penalty | None, list[Floats]]:
        period = draw()
        terms = [_cvar_term(period, strategy, cvar) for strategy in strategies] if draw is periods[-1] else []
        penalty = period_penalty(period, strategies[0]) if with_penalties else None
        return arrivals(period, strategies, held), penalty, terms

    by_period, penalties, terms = zip(*map_threads(summed_up, periods, _PERIODS_AT_ONCE), strict=True)
    by_strategy = zip(strategies, zip(*by_period, strict=True), terms[-1], strict=True)
    control_variate, better = map_threads(lambda parts: _combined(*parts), by_strategy), -strategies[0].program.sign
    return ControlVariates(
        better * np.array(control_variate), better * np.array(terms[-1]), list(penalties) if with_penalties else []
    )


def variance_from_draws(
    periods: Sequence[Callable[[], SampledPeriod]], redrawn: Sequence[Callable[[], SampledPeriod]], policy: Simulation
) -> float:
    """What the noise of the conditional means adds to the variance of a path's score, from two independent sets.

    The last period is measured, since V's kinks are sharpest there, and the middle one stands for all the others.
    """
    last, middle = (
        float((periods[t]().control_variate(policy) - redrawn[t]().control_variate(policy)).var() / 2)
        for t in (-1, (len(periods) - 1) // 2)
    )
    return last + (len(periods) - 1) * middle


def _cvar_term(last: SampledPeriod, simulated: Simulation, cvar: tuple[float, float] | None) -> Floats:
    """The threshold is the quantile of all that might have happened, which is far less noisy than the paths' own."""
    if not cvar:
        return np.zeros(len(simulated.value))
    level, weight = cvar
    [threshold] = last.quantiles(last.ends(simulated), [1 - level])
    return Aim(level, weight, threshold).term(simulated.wealth[:, -1])


def _combined(simulated: Simulation, by_period: Sequence[Arrival], cvar_term: Floats) -> Floats:
    program = simulated.program
    gains = -program.sign * simulated.costs[1:]
    gains[-1] += cvar_term
    if simulated.ended.any():
        going_on = ~simulated.ended[:-1, :, None]
        by_period = [Arrival(one.actual * on, one.expected * on) for one, on in zip(by_period, going_on, strict=True)]
    return sum(
        (arrived.actual[:, 0] - arrived.expected[:, 0] for arrived in by_period), residual_control(by_period, gains)
    )
