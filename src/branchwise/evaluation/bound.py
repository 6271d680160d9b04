"""The best that any policy can do: perfect foresight, charged for what it foresees (Brown, Smith and Sun).

The charge for a period is the position times the surprise in its worth, V's slope times its price less the
conditional mean of that. A policy without foresight pays nothing on average, whatever V is. So the mean over
fresh paths bounds every policy in the market model itself, and it is tight when V is good.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.following import Followed
from branchwise.numerics.arrays import Floats
from branchwise.program import Coefficients, Program
from branchwise.program.extensions import with_cvar, with_soft_limits
from branchwise.program.subprograms import relaxed
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control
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
    """What foresight nets on each of the single `paths`, or infinity where it has no limit.

    Today's decision is common to the paths, as it is for any policy, which keeps CVaR's threshold from being foreseen.
    Integers are relaxed, and so are `limits` that some path cannot meet. All of that can only raise the bound.
    """
    count, charged = paths.tree.scenarios, _charged(relaxed(paths), charges)
    today = charged.stages[0].map_nodes(lambda values: values.mean(axis=0, keepdims=True))
    today = replace(today, cost=Coefficients.from_dense(today.cost.dense()))
    fan = replace(
        charged, tree=Tree.from_branching([count] + [1] * (paths.tree.stages - 2)), stages=(today, *charged.stages[1:])
    )
    fan = with_cvar(fan, *cvar) if cvar else fan
    for program in (fan, with_soft_limits(fan, limits, 0.0)):
        try:
            x = solve(program, "auto", control).x
        except SolveError as error:
            if error.status == "time_limit":
                raise
            continue
        costs, own = program.node_costs(x), len(today.columns)
        own_charge = (charged.stages[0].cost.dense() - today.cost.dense()) @ x[0][0, :own]
        return (
            costs[0]
            + own_charge
            + costs[1:].reshape(-1, count).sum(axis=0)
            + paths.offset
            - sum(c.fixed for c in charges)
        )
    return np.full(count, -paths.sign * np.inf)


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
