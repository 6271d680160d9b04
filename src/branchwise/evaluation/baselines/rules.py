"""Simulate baselines along single paths, all in one batch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.baselines.decisions import nearest_decision, on_equal_terms
from branchwise.evaluation.baselines.levels import liabilities, yardsticks
from branchwise.evaluation.baselines.rule import Rule, Strategy
from branchwise.evaluation.baselines.rule_terms import illiquid, trading_terms
from branchwise.evaluation.planners import Planner
from branchwise.evaluation.simulation import Simulation, recorded
from branchwise.evaluation.smoothing import smoothed
from branchwise.numerics.arrays import Floats, shares
from branchwise.program import ByStage, Program
from branchwise.program.subprograms import single_paths
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control


@dataclass(eq=False)
class Follower:
    """Follows a strategy from date to date on several paths, and remembers the highest level of each."""

    strategy: Strategy
    peak: Floats | float = -np.inf

    def needs_valuation(self, problem: Problem) -> bool:
        return isinstance(self.strategy, Rule) and (self.strategy.follows_level or bool(illiquid(problem).any()))

    def unvalued(self, year: float, arrived: Floats) -> Floats:
        """The weights to aim for, if the strategy needs no valuation."""
        if isinstance(self.strategy, Rule):
            return self.strategy.mix_at(year, np.ones(len(arrived)))
        return shares(arrived if year else np.tile(self.strategy.mix, (len(arrived), 1)))

    def valued(self, problem: Problem, t: int, year: float, arrived: Floats, assets: Floats, against: Floats) -> Floats:
        """The weights to aim for at date t, when the holdings that `arrived` come to `assets` after its payments."""
        rule = self.strategy
        assert isinstance(rule, Rule)
        self.peak = np.maximum(self.peak, assets / against)
        mix = rule.mix_at(year, self.peak if rule.one_way else assets / against)
        return _around_illiquid(problem, t, mix, arrived / np.where(assets > 0, assets, np.inf)[:, None], rule.band)


def _around_illiquid(problem: Problem, t: int, mix: Floats, drifted: Floats, band: float) -> Floats:
    """The weights (paths, assets) when illiquid assets go to the edge of their band, as far as their limits allow.

    The liquid ones share the rest as in the `mix`. Where nothing would be left for them, the mix itself is the aim.
    """
    is_illiquid, count = illiquid(problem), mix.shape[1]
    if is_illiquid.all() or not is_illiquid.any():
        return mix
    aims = np.clip(drifted, mix - band, mix + band)
    if terms := trading_terms(problem, t):
        aims = np.clip(aims, drifted - terms.liquidity, drifted + terms.liquidity)
        aims = np.clip(aims, terms.least[:count], terms.most[:count])
    rest = 1 - aims[:, is_illiquid].sum(axis=1, keepdims=True)
    aims[:, ~is_illiquid] = rest * shares(mix[:, ~is_illiquid])
    return np.where(rest > 0, aims, mix)


def simulate_baselines(
    problem: Problem,
    paths: Sample,
    program: Program,
    strategies: Sequence[Strategy],
    control: Control,
    planner: Planner | None = None,
) -> list[Simulation]:
    """Follow each strategy on the `paths`, whose `program` is given.

    The `planner` takes their other decisions. Without one they spend nothing, and take new money only when they must.
    """
    count, many = paths.tree.scenarios, len(strategies)
    batch = single_paths(program, np.repeat(np.arange(count), many))
    followers, owed = [Follower(strategy) for strategy in strategies], liabilities(problem, paths)
    x, breached, against = list[Floats](), np.zeros(count * many, bool), owed
    for t, year in enumerate(problem.times):
        arrived = arrived_at(problem, paths, batch, x)
        aims = np.zeros(arrived.shape)
        for number, follower in enumerate(followers if t < len(problem.periods) else ()):
            own = slice(number, None, many)
            if not follower.needs_valuation(problem):
                aims[own] = follower.unvalued(year, arrived[own])
                continue
            assets = wealth_untraded(problem, program, [values[own] for values in x], arrived[own], control) + owed[t]
            against = against if t else yardsticks(problem, owed, float(assets[0]))
            aims[own] = follower.valued(problem, t, year, arrived[own], assets, against[t])
        seen = smoothed(problem, paths, batch, x)
        if not planner:
            decided, broke = nearest_decision(problem, seen, x, aims, control)
        elif t:
            decided, broke = on_equal_terms(planner, paths, seen, x, aims)
        else:  # today is the same on every path
            first = single_paths(program, np.zeros(many, np.int64))
            decided, broke = on_equal_terms(planner, paths.chosen(np.arange(1)), first, x, aims[:many])
            decided, broke = np.tile(decided, (count, 1)), np.tile(broke, count)
        x.append(decided)
        breached |= broke
    return [recorded(problem, program, [values[n::many] for values in x], breached[n::many]) for n in range(many)]


def arrived_at(problem: Problem, paths: Sample, program: Program, x: ByStage) -> Floats:
    """The holdings that arrive at the date after `x`. Today's are zero for a model that does not say what it holds."""
    if len(x):
        return problem.arrived_holdings(program, paths, x, len(x))
    opening = list(problem.opening.values()) if problem.opening else [0.0] * len(problem.assets)
    return np.tile(opening, (program.tree.width(0), 1))


def wealth_untraded(problem: Problem, program: Program, x: ByStage, arrived: Floats, control: Control) -> Floats:
    """The model's `wealth` at the date after `x`, for a fund that pays what is due and trades only as it must."""
    decided, _ = nearest_decision(problem, program, x, shares(arrived), control)
    return problem.wealth(program, [*x, decided], len(x))
