"""Simulate a policy, or a simple rule, along single paths. Each decision is made from the state that is reached."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.baselines.rebalancing import by_rule
from branchwise.evaluation.baselines.tracking import track
from branchwise.evaluation.deciding import decide
from branchwise.evaluation.planners import Planner
from branchwise.numerics.arrays import Floats, Mask, shares
from branchwise.program import ByStage, Program
from branchwise.program.subprograms import first_stages, given_history, subbatch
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


@dataclass(frozen=True, eq=False)
class Spender:
    """Takes a baseline's decisions beside its mix, such as what to spend, as the policy would on these `paths`."""

    planner: Planner
    paths: Sample


def simulate_policy(planner: Planner, paths: Sample, program: Program, today: Floats | None = None) -> Simulation:
    """Start from the decision `today`, or from the planner's own, and plan again at every later date of the `paths`."""
    count = paths.tree.width(0)
    x, breached = [] if today is None else [np.tile(today, (count, 1))], np.zeros(count, bool)
    for _ in range(len(x), paths.tree.stages):
        decided, broke = planner.decide(paths, program, x)
        x.append(decided)
        breached |= broke
    return recorded(planner.problem, program, x, breached)


def simulate_weights(
    problem: Problem,
    program: Program,
    weights: Callable[[int, Floats], Floats],
    control: Control,
    spender: Spender | None = None,
) -> Simulation:
    """At each date trade as near as the model's costs and limits allow to `weights(t, last holdings)`.

    Without a `spender`, an investor who could spend keeps all that it can, as in learning's first round.
    """
    last, count = len(problem.periods), program.tree.width(0)
    paths = spender and spender.paths.repeated(count // spender.paths.tree.width(0))
    x: list[Floats] = []
    breached, held = np.zeros(count, bool), np.zeros((count, len(problem.assets)))
    for t in range(last + 1):
        aims = weights(t, held) if t < last else np.zeros((count, 0))
        decided, broke = _nearest(problem, program, x, aims, control)
        if spender and paths:
            reached = problem.holdings(program, [*x, decided], t) if t < last else None
            mix = None if reached is None else np.where(reached.sum(axis=1, keepdims=True) > 0, shares(reached), aims)
            decided, broke = spender.planner.decide(paths, program, x, mix)
        x.append(decided)
        breached |= broke
        held = problem.holdings(program, x, t) if t < last else held
    return recorded(problem, program, x, breached)


def _nearest(problem: Problem, program: Program, x: ByStage, aims: Floats, control: Control) -> tuple[Floats, Mask]:
    """The decision of the date after `x` that comes nearest to `aims`: by the rule itself, or else by the solver."""
    t, (decided, passed) = len(x), by_rule(problem, program, x, aims)
    breached = np.zeros(len(passed), bool)
    if len(left := np.flatnonzero(~passed)):
        now = given_history(subbatch(first_stages(program, t + 1), left), t, [values[left] for values in x])
        is_horizon = t == len(problem.periods)
        solved, breached[left] = (
            decide(problem, now, t, control) if is_horizon else track(problem, now, t, aims[left], control)
        )
        decided[left] = solved[:, : decided.shape[1]]
    return decided, breached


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
