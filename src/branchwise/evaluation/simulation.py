"""Simulate a policy, or a simple rule, along single paths. Each decision is made from the state that is reached."""

from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.baselines.decisions import nearest_decision
from branchwise.evaluation.planners import Planner
from branchwise.evaluation.smoothing import smoothed
from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Program, endings
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control


@dataclass(frozen=True, eq=False)
class Simulation:
    """What happened on each path."""

    value: Floats  # (paths,) the model's objective, without any CVaR term
    wealth: Floats  # (paths, stages)
    hold: Floats  # (paths, decision dates, assets)
    breached: Mask  # a limit could not be met at some date
    program: Program  # of the single paths
    x: list[Floats]
    ended: Mask  # (stages, paths): the fund has ended, and its decisions count for nothing

    @property
    def costs(self) -> Floats:
        """What each stage adds to the objective, as (stages, paths)."""
        return endings.stage_costs(self.program, self.x)


def simulate_policy(
    planner: Planner, paths: Sample, program: Program, today: Floats | None = None, smooths: bool = False
) -> Simulation:
    """Start from the decision `today`, or from the planner's own, and plan again at every later date of the `paths`.

    Learning never `smooths` the assets that a funding policy sees.
    """
    count = paths.tree.width(0)
    x, breached = [] if today is None else [np.tile(today, (count, 1))], np.zeros(count, bool)
    for _ in range(len(x), paths.tree.stages):
        seen = smoothed(planner.problem, paths, program, x) if smooths else program
        decided, broke = planner.decide(paths, seen, x)
        x.append(decided)
        breached |= broke
    return recorded(planner.problem, program, x, breached)


def simulate_weights(problem: Problem, program: Program, weights: Floats, control: Control) -> Simulation:
    """At each date trade as near as the model's costs and limits allow to each path's own `weights`.

    The fund takes no new money unless it must, and an investor who could spend keeps all that it can. Its wealth
    is that of a fund which never ends.
    """
    x, breached = list[Floats](), np.zeros(program.tree.width(0), bool)
    for _ in program.stages:
        decided, broke = nearest_decision(problem, program, x, weights, control)
        x.append(decided)
        breached |= broke
    return recorded(problem, program, x, breached, may_end=False)


def recorded(problem: Problem, program: Program, x: list[Floats], breached: Mask, may_end: bool = True) -> Simulation:
    """What the decisions `x` lead to, on the paths of `program`. Unless it `may_end`, its wealth goes on regardless."""
    x = [values[:, : len(stage.columns)] for values, stage in zip(x, program.stages, strict=True)]
    stages, ended = range(len(x)), endings.has_ended(program, x)
    wealth = np.column_stack([problem.wealth(program, x, t) for t in stages])  # zero for a model that is no fund
    if may_end and ended.any():
        wealth = np.where(ended.T, endings.by_stage(program, x, endings.WEALTH).T, wealth)
    value = endings.stage_costs(program, x).sum(axis=0) + program.offset
    hold = np.stack([problem.holdings(program, x, t) for t in stages[:-1]], axis=1)
    return Simulation(value, wealth, hold, breached, program, x, ended)
