"""Follow a policy, or a simple rule, along fresh paths. Each decision is made from the state reached."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import Failure, SolveError
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import Coefficients, Program, label
from branchwise.program.extensions import Column, Row, component, extend, with_cvar
from branchwise.program.subprograms import first_stages, given_history
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.outlook import Outlook
from branchwise.sampling.shapes import front_loaded
from branchwise.scengen.problem import Problem
from branchwise.solvers.softened import solve_softened
from branchwise.solvers.solution import Control
from branchwise.tree import Tree
from branchwise.tree.keys import derive
from branchwise.value.function import ValueFunction
from branchwise.value.lookahead import looking_ahead, past_columns, restarted
from branchwise.value.memory import remembering

# A rule's priorities, per unit of money. Straying costs more than any trade, but less than losing wealth.
_ALARM, _WEALTH, _STRAY, _BORROWING, _OWN_OBJECTIVE = 100.0, 1.0, 0.3, 0.05, 1e-3
_TODAY = 8  # times as many children as at a later date
_DUST = 1e-8  # a weight this near to 0 or 1 would make an entry that solvers drop


@dataclass(frozen=True, eq=False)
class Followed:
    """What happened on each path."""

    value: Floats  # (paths,) the model's objective, without any CVaR term
    wealth: Floats  # (paths, stages)
    hold: Floats  # (paths, decision dates, assets)
    breached: Mask  # a limit could not be met at some date
    program: Program  # of the single paths
    x: list[Floats]


def forest(paths: Ints, branching: list[int]) -> Tree:
    """One tree for each numbered path, with keys that depend on that number and not on the other paths."""
    one, many = Tree.from_branching(branching), Tree.from_branching(branching, roots=len(paths))
    keys = [derive(one.key[one.nodes(t)][None], paths[:, None]).ravel() for t in range(one.stages)]
    return replace(many, key=np.concatenate(keys))


def follow_policy(
    problem: Problem,
    fresh: Sample,
    paths: Ints,
    today: Floats,
    planner: Simulator,
    scenarios: int,
    cvar: tuple[float, float] | None,
    control: Control,
) -> Followed:
    """Start from the decision `today`; then at each date draw a small tree with `planner`, and solve it."""
    last = len(problem.periods)
    x, breached = [np.tile(today, (len(paths), 1))], np.zeros(len(paths), bool)
    for t in range(1, last + 1):
        future = front_loaded(last - t, scenarios, len(problem.market.assets)) if t < last else []
        tree = forest(paths, [1] * t + future)
        program = problem.program(planner.sample(tree, known=fresh.first_stages(t + 1)))
        program = with_cvar(program, *cvar) if cvar else program
        x.append(_decide(problem, given_history(program, t, x), t, breached, control))
    return _record(problem, problem.program(fresh), x, breached)


def follow_values(
    problem: Problem,
    paths: Sample,
    program: Program,
    values: Mapping[int, ValueFunction],
    outlook: Outlook,
    control: Control,
    today: Floats | None = None,
) -> Followed:
    """At each date, decide on a family that V closes. `program` is that of the `paths`."""
    tree, count = paths.tree, paths.tree.width(0)
    x, breached = list[Floats](), np.zeros(count, bool)
    for t in range(tree.stages):
        later, nodes = values.get(t + 1), np.arange(count if t else 1)  # today is the same on every path
        if t or today is None:
            carried = past_columns(program, t, later)
            now = restarted(program, t, carried, nodes)
            if later:
                at = tree.starts[t] + nodes
                family = outlook.family(t, paths.state[at], tree.key[at], 1 if t else _TODAY)
                family = remembering(problem, paths, t, nodes, family)
                now = looking_ahead(now, later, family, problem.arrived(program, paths, x, t)[:, None] if t else None)
            past = program.along_path(x, t, carried)[nodes]
            decided = _decide(problem, given_history(now, 1, [past]), t, breached[: len(nodes)], control)
        else:
            decided = today[None]
        x.append(np.broadcast_to(decided, (count, decided.shape[1]))[:, : len(program.stages[t].columns)])
    return _record(problem, program, x, breached)


def follow_weights(
    problem: Problem, program: Program, weights: Callable[[int, Floats], Floats], control: Control
) -> Followed:
    """At each date trade as near as the model's costs and limits allow to `weights(t, last holdings)`."""
    last, count = len(problem.periods), program.tree.width(0)
    x: list[Floats] = []
    breached, held = np.zeros(count, bool), np.zeros((count, len(problem.assets)))
    for t in range(last + 1):
        now = given_history(first_stages(program, t + 1), t, x)
        decided = _decide(
            problem,
            _tracking(problem, now, t, weights(t, held), problem.as_money[t]) if t < last else now,
            t,
            breached,
            control,
        )
        x.append(decided[:, : len(program.stages[t].columns)])
        held = problem.holdings(program, x, t) if t < last else held
    return _record(problem, program, x, breached)


def _tracking(problem: Problem, now: Program, t: int, weights: Floats, money: Floats) -> Program:
    """One date's program, with the aim of holding `weights` (paths, assets) and wasting nothing.

    `money` is what one of each column counts as, in the units of the holdings.
    """
    stage, hold = now.stages[0], [label("hold", t, asset) for asset in problem.assets]
    weights = np.where(np.abs(weights - weights.round()) < _DUST, weights.round(), weights)
    own = now.sign * stage.cost.dense()
    cost = _OWN_OBJECTIVE * own / max(np.abs(own / money).max(), 1e-300)
    is_held, is_wealth = np.isin(stage.columns, hold), np.isin(stage.columns, label("wealth", t))
    is_alarm = np.array([component(c) in getattr(problem.portfolio, "alarms", ()) for c in stage.columns])
    cost += _BORROWING * is_held + money * (_ALARM * is_alarm - _WEALTH * (is_wealth if is_wealth.any() else is_held))
    now = replace(now, stages=(replace(stage, cost=Coefficients.from_dense(cost)),), maximise=False)
    rows = [Row(f"track[{name}]", 0.0, 0.0) for name in hold]
    strays = [(row.name, f"stray[{row.name}{sign:+}]", float(sign)) for row in rows for sign in (1, -1)]
    shares = [(row.name, name, (i == j) - weights[:, i]) for i, row in enumerate(rows) for j, name in enumerate(hold)]
    return extend(now, 0, [Column(name, _STRAY) for _, name, _ in strays], rows, [*strays, *shares])


def _decide(problem: Problem, program: Program, t: int, breached: Mask, control: Control) -> Floats:
    """Each root's decision. Where there is none, limits are made soft, and the path is marked in `breached`."""
    solved, broke = solve_softened(program, problem.limits, control)
    breached |= broke
    if failed := int(np.isnan(solved.first).any(axis=1).sum()):
        status: Failure = "infeasible" if solved.infeasible.any() else "unbounded"
        raise SolveError(status, f"The model is {status} at stage {t} on {failed} of {len(breached)} fresh paths.")
    return solved.first


def _record(problem: Problem, program: Program, x: list[Floats], breached: Mask) -> Followed:
    x = [values[:, : len(stage.columns)] for values, stage in zip(x, program.stages, strict=True)]
    stages = range(len(x))
    return Followed(
        program.node_costs(x).reshape(len(x), -1).sum(axis=0) + program.offset,
        np.column_stack([problem.wealth(program, x, t) for t in stages]),
        np.stack([problem.holdings(program, x, t) for t in stages[:-1]], axis=1),
        breached,
        program,
        x,
    )
