"""Simulate a policy, or a simple rule, along single paths. Each decision is made from the state that is reached."""

from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.baselines.decisions import nearest_decision
from branchwise.evaluation.planners import Planner
from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Program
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


def simulate_policy(planner: Planner, paths: Sample, program: Program, today: Floats | None = None) -> Simulation:
    """Start from the decision `today`, or from the planner's own, and plan again at every later date of the `paths`."""
    count = paths.tree.width(0)
    x, breached = [] if today is None else [np.tile(today, (count, 1))], np.zeros(count, bool)
    for _ in range(len(x), paths.tree.stages):
        decided, broke = planner.decide(paths, program, x)
        x.append(decided)
        breached |= broke
    return recorded(planner.problem, program, x, breached)


def simulate_weights(problem: Problem, program: Program, weights: Floats, control: Control) -> Simulation:
    """At each date trade as near as the model's costs and limits allow to each path's own `weights`.

    The fund takes no new money unless it must, and an investor who could spend keeps all that it can.
    """
    x, breached = list[Floats](), np.zeros(program.tree.width(0), bool)
    for _ in program.stages:
        decided, broke = nearest_decision(problem, program, x, weights, control)
        x.append(decided)
        breached |= broke
    return recorded(problem, program, x, breached)


def recorded(problem: Problem, program: Program, x: list[Floats], breached: Mask) -> Simulation:
    """What the decisions `x` lead to, on the paths of `program`."""
    x = [values[:, : len(stage.columns)] for values, stage in zip(x, program.stages, strict=True)]
    stages = range(len(x))
    return Simulation(
        program.node_costs(x).reshape(len(x), -1).sum(axis=0) + program.offset,
        np.column_stack([problem.wealth(program, x, t) for t in stages]),  # zero for a model that is no fund
        np.stack([problem.holdings(program, x, t) for t in stages[:-1]], axis=1),
        breached,
        program,
        x,
    )
