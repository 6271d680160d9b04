"""Combine both control variates for several strategies on the same paths, and find the dual bound's penalties."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.control_variates.period import SampledPeriod
from branchwise.evaluation.control_variates.residual import Arrival, arrival, residual_control
from branchwise.evaluation.dual_bound import Penalty, period_penalty
from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.value.settings import Aim


@dataclass(frozen=True, eq=False)
class ControlVariates:
    """The control variates of several strategies. Arrays are (strategies, paths), in the objective's sense."""

    control_variate: Floats
    cvar_term: Floats  # each path's part of the reward for CVaR
    penalties: list[Penalty]


def control_variates(
    periods: Iterable[SampledPeriod],
    strategies: Sequence[Simulation],
    held: Sequence[int],
    cvar: tuple[float, float] | None,
) -> ControlVariates:
    """The first strategy is the policy. `cvar` is the level and the weight."""
    arrivals, penalties = [list[Arrival]() for _ in strategies], list[Penalty]()
    for period in periods:
        for so_far, strategy in zip(arrivals, strategies, strict=True):
            so_far.append(arrival(period, strategy, held))
        penalties.append(period_penalty(period, strategies[0]))
    better = -strategies[0].program.sign
    terms = np.array([_cvar_term(period, strategy, cvar) for strategy in strategies])
    control_variate = [_combined(*parts) for parts in zip(strategies, arrivals, terms, strict=True)]
    return ControlVariates(better * np.array(control_variate), better * terms, penalties)


def _cvar_term(last: SampledPeriod, simulated: Simulation, cvar: tuple[float, float] | None) -> Floats:
    """The threshold is the quantile of all that might have happened, which is far less noisy than the paths' own."""
    if not cvar:
        return np.zeros(len(simulated.value))
    level, weight = cvar
    [threshold] = last.quantiles(last.ends(simulated), [1 - level])
    return Aim(level, weight, threshold).term(simulated.wealth[:, -1])


def _combined(simulated: Simulation, arrivals: Sequence[Arrival], cvar_term: Floats) -> Floats:
    program = simulated.program
    gains = -program.sign * program.node_costs(simulated.x).reshape(len(simulated.x), -1)[1:]
    gains[-1] += cvar_term
    return sum(
        (arrived.actual[:, 0] - arrived.expected[:, 0] for arrived in arrivals), residual_control(arrivals, gains)
    )
