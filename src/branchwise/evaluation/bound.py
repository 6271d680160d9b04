"""The best that any policy can do: perfect foresight, charged for what it foresees (Brown, Smith and Sun).

The charge for a period is the position times the surprise in its worth, V's slope times its price less the
conditional mean of that. A policy without foresight pays nothing on average, whatever V is. So the mean over
fresh paths bounds every policy in the market model itself, and it is tight when V is good.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.following import Followed
from branchwise.numerics.arrays import Floats
from branchwise.program import Coefficients, Program
from branchwise.program.extensions import with_cvar, with_soft_limits
from branchwise.program.subprograms import relaxed, subforest
from branchwise.solvers.forest import solve_forest
from branchwise.solvers.solution import Control
from branchwise.solvers.tree_method import solve_tree
from branchwise.solvers.units import natural_units
from branchwise.tree import Tree
from branchwise.value.function import Prospect


@dataclass(frozen=True, eq=False)
class Charge:
    """For one period, in the objective's sense. It is linear, and at the policy's position it is the policy's luck."""

    columns: tuple[str, ...]
    price: Floats  # (paths, columns)
    fixed: Floats  # (paths,)
    stake: float  # what the holdings are worth to the objective at the period's end, at V's slope


def step_charge(t: int, prospect: Prospect, policy: Followed, lucky: Floats) -> Charge:
    valuation, position = prospect.valuation, prospect.valuation.position(policy.program, policy.x, t)
    worth = prospect.slope_at(prospect.wealth(position[:, None]))[:, 0, :, None] * valuation.prices(prospect.growth)
    expected, held = worth[:, 1:].mean(axis=1), slice(valuation.holdings)
    price = -policy.program.sign * (worth[:, 0] - expected)
    stake = float((expected[:, held] * position[:, held]).sum(axis=1).mean())
    return Charge(valuation.columns, price, lucky - (price * position).sum(axis=1), stake)


def foresight(
    paths: Program,
    charges: Sequence[Charge],
    cvar: tuple[float, float] | None,
    limits: Collection[str],
    control: Control,
) -> Floats:
    """What foresight nets on each of the single `paths`. It is not finite where that is unbounded, or unsolved.

    Integers are relaxed, and so are `limits` on a path that cannot meet them. That can only raise the bound.
    """
    charged, fixed = _charged(relaxed(paths), charges), paths.offset - sum(charge.fixed for charge in charges)
    if cvar:
        with suppress(SolveError):
            return _with_common_threshold(charged, cvar, control) + fixed
        charged = with_cvar(charged, *cvar)  # a foreseen threshold is valid too, though loose
    solved = solve_forest(charged, control, may_skip=True)
    value, stuck = solved.value, np.flatnonzero(solved.infeasible)
    if len(stuck):
        unlimited = with_soft_limits(subforest(charged, stuck), limits, 0.0)
        value[stuck] = solve_forest(unlimited, control, may_skip=True).value
    return value + fixed


def _with_common_threshold(paths: Program, cvar: tuple[float, float], control: Control) -> Floats:
    """Today's decision, and with it CVaR's threshold, is one for all the paths, as it is for any policy."""
    count, first = paths.tree.scenarios, paths.stages[0]
    today = first.map_nodes(lambda values: values.mean(axis=0, keepdims=True))
    today = replace(today, cost=Coefficients.from_dense(today.cost.dense()))
    tree = Tree.from_branching([count] + [1] * (paths.tree.stages - 2))
    fan = with_cvar(replace(paths, tree=tree, stages=(today, *paths.stages[1:])), *cvar)
    units = natural_units(fan)
    x = units.decisions(
        solve_tree(units.scaled(fan), control).x
    )  # HiGHS could take hours, for a bound that has a stand-in
    costs, own_charge = fan.node_costs(x), (first.cost.dense() - today.cost.dense()) @ x[0][0, : len(today.columns)]
    return costs[0] + own_charge + costs[1:].reshape(-1, count).sum(axis=0)


def _charged(paths: Program, charges: Sequence[Charge]) -> Program:
    costs = [stage.cost.dense() for stage in paths.stages]
    places = {name: (t, j) for t, stage in enumerate(paths.stages) for j, name in enumerate(stage.columns)}
    for charge in charges:
        for name, price in zip(charge.columns, charge.price.T, strict=True):
            t, j = places[name]
            costs[t][:, j] -= price
    stages = (
        replace(stage, cost=Coefficients.from_dense(cost)) for stage, cost in zip(paths.stages, costs, strict=True)
    )
    return replace(paths, stages=tuple(stages))
