"""The dual bound on every policy, by information relaxation: perfect foresight with a penalty (Brown, Smith and Sun).

The penalty for a period is the position times the surprise in its marginal value, which is V's slope times its price
less the conditional mean of that. A policy without foresight pays nothing on average, whatever V is. So the mean over
out-of-sample paths bounds every policy in the market model itself, and it is tight when V is good.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.control_variates.period import SampledPeriod
from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.program import Coefficients, Program, label
from branchwise.program.endings import ENDING, VALUE
from branchwise.program.extensions import Column, Row, extend, with_cvar, with_soft_limits
from branchwise.program.subprograms import first_stages, relaxed, subbatch
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control
from branchwise.solvers.tree_method import solve_tree
from branchwise.solvers.units import natural_units
from branchwise.tree import Tree

_LACKING = 2.0  # times the dearest unit in the objective


@dataclass(frozen=True, eq=False)
class Penalty:
    """One period's penalty, in the objective's sense. It is linear, and at the policy's position it is V's surprise."""

    columns: tuple[str, ...]
    price: Floats  # (paths, columns)
    fixed: Floats  # (paths,)
    stake: float  # the holdings' value in the objective's units at the period's end, at V's slope

    def on_fan(self, fan: "Penalty") -> "Penalty":
        """Where a fan of draws takes the place of what happened, only the fan's own sampling error is penalised."""
        return replace(self, price=self.price - fan.price, fixed=self.fixed - fan.fixed)


def period_penalty(period: SampledPeriod, policy: Simulation) -> Penalty:
    continuation, pricing, position = (period.continuation, period.continuation.pricing, period.position(policy)[:, 0])
    value, slopes = continuation.with_slope_at(continuation.wealth(position[:, None]))
    weighted, held = slopes * period.weights, slice(pricing.holdings)
    expected = (
        weighted.sum(axis=2) * pricing.loadings[0] + (weighted @ continuation.growth)[:, 0] @ pricing.loadings[1:]
    )
    price = -policy.program.sign * (slopes[..., 0] * pricing.prices(continuation.growth[:, 0]) - expected)
    stake = float((expected[:, held] * position[:, held]).sum(axis=1).mean())
    surprise = -policy.program.sign * period.surprise(value[:, 0])
    return Penalty(pricing.columns, price, surprise - (price * position).sum(axis=1), stake)


def foresight(
    paths: Program,
    penalties: Sequence[Penalty],
    cvar: tuple[float, float] | None,
    limits: Collection[str],
    control: Control,
) -> Floats:
    """What foresight nets on each of the `paths`, which may end in a fan. Not finite where unbounded or unsolved.

    Integers are relaxed, and so are `limits` on a path that cannot meet them. That can only raise the bound.
    """
    penalised = _penalised(relaxed(with_cvar(paths, *cvar) if cvar else paths), penalties)
    fixed = paths.offset - sum(penalty.fixed for penalty in penalties)
    if cvar:
        with suppress(SolveError):  # a foreseen threshold is valid too, though loose
            return _with_common_threshold(penalised, control) + fixed
    solved = solve_batch(penalised, control, may_skip=True)
    value, stuck = solved.value, np.flatnonzero(solved.infeasible)
    if len(stuck):
        unlimited = with_soft_limits(subbatch(penalised, stuck), limits, 0.0)
        value[stuck] = solve_batch(unlimited, control, may_skip=True).value
    return value + fixed


def _with_common_threshold(paths: Program, control: Control) -> Floats:
    """Today's decision, and with it CVaR's threshold, is one for all the paths, as it is for any policy."""
    own, first = paths.tree, paths.stages[0]
    count, later = own.width(0), range(2, own.stages)
    today = first.map_nodes(lambda values: values.mean(axis=0, keepdims=True))
    today = replace(today, cost=Coefficients.from_dense(today.cost.dense()))
    parents = [np.zeros(own.width(1), np.int64), *(own.parents(t) for t in later)]
    chances = [own.conditional[own.nodes(1)] / count, *(own.conditional[own.nodes(t)] for t in later)]
    joined = replace(paths, tree=Tree.from_parents(parents, chances), stages=(today, *paths.stages[1:]))
    units = natural_units(joined)
    x = units.decisions(solve_tree(units.scaled(joined), control).x)  # HiGHS could take hours, and there is a stand-in
    costs, own_penalty = joined.node_costs(x), (first.cost.dense() - today.cost.dense()) @ x[0][0]
    return own_penalty + own.accumulate(np.append(np.full(count, costs[0]), costs[1:]))[:count]


def _penalised(paths: Program, penalties: Sequence[Penalty]) -> Program:
    costs = [stage.cost.dense() for stage in paths.stages]
    places = {name: (t, j) for t, stage in enumerate(paths.stages) for j, name in enumerate(stage.columns)}
    for penalty in penalties:
        for name, price in zip(penalty.columns, penalty.price.T, strict=True):
            t, j = places[name]
            costs[t][:, j] -= price
    stages = (
        replace(stage, cost=Coefficients.from_dense(cost)) for stage, cost in zip(paths.stages, costs, strict=True)
    )
    return replace(paths, stages=tuple(stages))


def foresight_with_an_end(
    paths: Program, penalties: Sequence[Penalty], limits: Collection[str], control: Control
) -> Floats:
    """What foresight nets if it may end at any earlier date, and pays the penalties only until then.

    It may end without the price, but pays for each unit that it lacks more than a unit is ever worth to V. That too can
    only raise the bound.
    """
    best = np.full(paths.tree.width(0), paths.sign * np.inf)
    for t in range(1, len(paths.stages) - 1):
        value = foresight(_ending_at(paths, t), penalties[:t], None, limits, control)
        best = paths.sign * np.minimum(paths.sign * best, paths.sign * value)
    return best


def _ending_at(paths: Program, t: int) -> Program:
    """The first stages of the `paths`, in which stage t earns its value on ending and nothing else."""
    *earlier, stage = first_stages(paths, t + 1).stages
    cost = np.isin(stage.columns, label(VALUE, t)).astype(float)
    ended = replace(
        first_stages(paths, t + 1),
        stages=(*earlier, replace(stage, cost=Coefficients.constant(cost, paths.tree.width(t)))),
    )
    dearest = max(float(np.abs(stage.cost.base).max()) for stage in paths.stages)
    lacking, row = Column("lacking", paths.sign * _LACKING * dearest), Row("affordable", 0.0, np.inf)
    return extend(ended, t, [lacking], [row], [(row.name, label(ENDING, t), 1.0), (row.name, lacking.name, 1.0)])
