"""Simulate a policy, or a simple rule, along single paths. Each decision is made from the state that is reached."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evaluation.baselines.rebalancing import by_rule
from branchwise.evaluation.baselines.tracking import track
from branchwise.evaluation.deciding import decide
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import ByStage, Program
from branchwise.program.extensions import with_cvar
from branchwise.program.subprograms import first_stages, given_history, subbatch
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.one_step import OneStepSampler
from branchwise.sampling.shapes import front_loaded
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control
from branchwise.tree import Tree
from branchwise.tree.keys import derive
from branchwise.value.function import ValueFunction
from branchwise.value.lookahead import Lookahead, past_columns, restarted
from branchwise.value.memory import remembering

_TODAY = 8  # times as many children as at a later date


@dataclass(frozen=True, eq=False)
class Simulation:
    """What happened on each path."""

    value: Floats  # (paths,) the model's objective, without any CVaR term
    wealth: Floats  # (paths, stages)
    hold: Floats  # (paths, decision dates, assets)
    breached: Mask  # a limit could not be met at some date
    program: Program  # of the single paths
    x: list[Floats]


def numbered_trees(paths: Ints, branching: list[int]) -> Tree:
    """One tree for each numbered path, with keys that depend on that number and not on the other paths."""
    single, many = Tree.from_branching(branching), Tree.from_branching(branching, roots=len(paths))
    keys = [derive(single.key[single.nodes(t)][None], paths[:, None]).ravel() for t in range(single.stages)]
    return replace(many, key=np.concatenate(keys))


def simulate_on_small_trees(
    problem: Problem,
    sample: Sample,
    paths: Ints,
    today: Floats,
    planner: Simulator,
    scenarios: int,
    cvar: tuple[float, float] | None,
    control: Control,
) -> Simulation:
    """Start from the decision `today`; then at each date draw a small tree with `planner`, and solve it."""
    last = len(problem.periods)
    x, breached = [np.tile(today, (len(paths), 1))], np.zeros(len(paths), bool)
    for t in range(1, last + 1):
        future = front_loaded(last - t, scenarios, len(problem.market.assets)) if t < last else []
        tree = numbered_trees(paths, [1] * t + future)
        program = problem.program(planner.sample(tree, known=sample.first_stages(t + 1)))
        program = with_cvar(program, *cvar) if cvar else program
        decided, broke = decide(problem, given_history(program, t, x), t, control)
        x.append(decided)
        breached |= broke
    return recorded(problem, problem.program(sample), x, breached)


def simulate_on_values(
    problem: Problem,
    paths: Sample,
    program: Program,
    values: Mapping[int, ValueFunction],
    sampler: OneStepSampler,
    control: Control,
    today: Floats | None = None,
) -> Simulation:
    """At each date, decide on a family that V closes. `program` is that of the `paths`."""
    count = paths.tree.width(0)
    x, breached = (
        [] if today is None else [np.tile(today[: len(program.stages[0].columns)], (count, 1))],
        np.zeros(count, bool),
    )
    for t in range(len(x), paths.tree.stages):
        decided, broke = decide_on_values(problem, paths, program, x, values.get(t + 1), sampler, control)
        x.append(decided)
        breached |= broke
    return recorded(problem, program, x, breached)


def decide_on_values(
    problem: Problem,
    paths: Sample,
    program: Program,
    x: ByStage,
    later: ValueFunction | None,
    sampler: OneStepSampler,
    control: Control,
) -> tuple[Floats, Mask]:
    """Decide the date after `x` on every path, with V `later` of the next. Also gives the paths that broke a limit."""
    t, tree, count = len(x), paths.tree, paths.tree.width(0)
    nodes, carried = np.arange(count if t else 1), past_columns(program, t, later)  # today is the same on every path
    now, past, ahead = restarted(program, t, carried, nodes), program.along_path(x, t, carried)[nodes], None
    if later:
        at = tree.starts[t] + nodes
        family = remembering(
            problem, paths, t, nodes, sampler.family(t, paths.state[at], tree.key[at], 1 if t else _TODAY)
        )
        ahead = Lookahead.of(now, past, later, family, problem.arrived(program, paths, x, t) if t else None)
    decided, broke = decide(problem, given_history(now, 1, [past]), t, control, ahead)
    return np.broadcast_to(decided, (count, decided.shape[1]))[:, : len(program.stages[t].columns)], broke


def simulate_weights(
    problem: Problem, program: Program, weights: Callable[[int, Floats], Floats], control: Control
) -> Simulation:
    """At each date trade as near as the model's costs and limits allow to `weights(t, last holdings)`."""
    last, count = len(problem.periods), program.tree.width(0)
    x: list[Floats] = []
    breached, held = np.zeros(count, bool), np.zeros((count, len(problem.assets)))
    for t in range(last + 1):
        aims = weights(t, held) if t < last else np.zeros((count, 0))
        decided, passed = by_rule(problem, program, x, aims)
        if len(left := np.flatnonzero(~passed)):
            now = given_history(subbatch(first_stages(program, t + 1), left), t, [values[left] for values in x])
            solved, broke = (
                track(problem, now, t, aims[left], control) if t < last else decide(problem, now, t, control)
            )
            decided[left], breached[left] = solved[:, : decided.shape[1]], breached[left] | broke
        x.append(decided)
        held = problem.holdings(program, x, t) if t < last else held
    return recorded(problem, program, x, breached)


def recorded(problem: Problem, program: Program, x: list[Floats], breached: Mask) -> Simulation:
    """What the decisions `x` lead to, on the paths of `program`."""
    x = [values[:, : len(stage.columns)] for values, stage in zip(x, program.stages, strict=True)]
    stages = range(len(x))
    return Simulation(
        program.node_costs(x).reshape(len(x), -1).sum(axis=0) + program.offset,
        np.column_stack([problem.wealth(program, x, t) for t in stages]),
        np.stack([problem.holdings(program, x, t) for t in stages[:-1]], axis=1),
        breached,
        program,
        x,
    )
