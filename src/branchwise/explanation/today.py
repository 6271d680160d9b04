"""Today's decision on one large family, to be solved again with other prices or other returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.baselines.rule_terms import ABSENT, trading_terms
from branchwise.evaluation.planners import OnValues
from branchwise.numerics.arrays import Floats, shares
from branchwise.program import Coefficients, Program, label
from branchwise.program.extensions import Column, Entry, Row, extend
from branchwise.program.subprograms import relaxed, subbatch
from branchwise.sampling.datagen import Sample
from branchwise.value.lookahead import Lookahead
from branchwise.value.one_date import solve_date

_CHILDREN = 12  # times as many as at a later date
_HOLDING_YEARS = 5.0  # over which a lasting change in the mix is taken to earn back its cost


@dataclass(frozen=True, eq=False)
class Choices:
    """Several versions of today's decision."""

    x: Floats  # (versions, columns)
    held: Floats  # (versions, assets)
    value: Floats  # higher is better

    @property
    def weights(self) -> Floats:
        return shares(np.maximum(self.held, 0))


@dataclass(frozen=True, eq=False)
class Today:
    planner: OnValues
    program: Program  # today's rows, once
    ahead: Lookahead

    @classmethod
    def of(cls, planner: OnValues, paths: Sample, program: Program) -> "Today":
        now, ahead = planner.posed(paths, relaxed(program), [], np.arange(1), _CHILDREN)
        assert ahead
        return cls(planner, now, ahead)

    @property
    def growth(self) -> Floats:
        """As (children, the market's assets)."""
        return self.ahead.children.growth[0]

    @cached_property
    def best(self) -> Choices:
        return self.solved(self.growth[None])

    def solved(self, growth: Floats, program: Program | None = None) -> Choices:
        """A version for each `growth` (versions, children, assets). A `program` may steer them by other prices."""
        program, planner = program or self.repeated(len(growth)), self.planner
        x = solve_date(program, self._with(growth), planner.problem.limits, planner.control).x
        if np.isnan(x).any():
            raise SolveError("numerical", "Today's decision has no optimum with other prices or returns.")
        return self.valued(x[:, : len(self.program.stages[0].columns)], growth)

    def valued(self, x: Floats, growth: Floats) -> Choices:
        """Each of the decisions `x` with its own `growth`."""
        batch, later, children = self.repeated(len(x)), self.ahead.later, self._with(growth).children
        position = later.pricing.position(batch, [x], 0)
        expected = later.given(children.state, growth).expected(position[:, None], children.weights)[:, 0]
        own = -batch.sign * x @ batch.stages[0].cost.base
        return Choices(x, self.planner.problem.holdings(batch, [x], 0), own + expected)

    def _with(self, growth: Floats) -> Lookahead:
        count, children = len(growth), self.ahead.children
        children = replace(children, state=np.repeat(children.state, count, axis=0), growth=growth)
        return replace(self.ahead, children=children, family=np.arange(count), known=None)

    def repeated(self, count: int) -> Program:
        return subbatch(self.program, np.zeros(count, np.int64))

    def tilted(self, prices: Floats) -> Choices:
        """A version for each row of `prices`, which the objective gains for each unit that is held of each asset."""
        batch, assets = self.repeated(len(prices)), self.planner.problem.assets
        stage = batch.stages[0]
        cost = stage.cost.dense()
        cost[:, [stage.columns.index(label("hold", 0, asset)) for asset in assets]] -= batch.sign * prices
        tilted = replace(batch, stages=(replace(stage, cost=Coefficients.from_dense(cost)),))
        return self.solved(np.repeat(self.growth[None], len(prices), axis=0), tilted)

    def reluctant(self, opening: Floats, prices: Floats) -> Choices:
        """A version for each of `prices`, which the objective loses per unit moved from `opening`."""
        columns, rows, entries = [], [], list[Entry]()
        for asset, held in zip(self.planner.problem.assets, opening, strict=True):
            row, up, down = (label(f"explained_{part}", 0, asset) for part in ("move", "up", "down"))
            columns += [Column(name, self.program.sign * prices) for name in (up, down)]
            rows.append(Row(row, held, held))
            entries += [(row, label("hold", 0, asset), 1.0), (row, up, -1.0), (row, down, 1.0)]
        program = extend(self.repeated(len(prices)), 0, columns, rows, entries)
        return self.solved(np.repeat(self.growth[None], len(prices), axis=0), program)

    def lasting(self, money: float) -> "Today":
        """The decision of a fund that will keep a new mix for years. `money` is what a unit adds to the objective.

        V expects the next date to undo an unusual mix, as it would after one odd year. When an assumption changes for
        good it will not, so here V values holdings at their market prices, and today bears only its share of the costs.
        """
        problem, later = self.planner.problem, self.ahead.later
        if not (terms := trading_terms(problem, 0)):
            return self
        share = min(problem.periods[0] / min(problem.times[-1], _HOLDING_YEARS), 1)
        stage, pricing = self.program.stages[0], later.pricing
        cost, trades = stage.cost.base.copy(), terms.columns[:, 1:3]
        cost[trades[trades != ABSENT]] -= self.program.sign * (1 - share) * money * terms.costs[:, :2][trades != ABSENT]
        loadings = pricing.loadings.copy()
        loadings[:, : pricing.holdings] = loadings[:, : pricing.holdings] != 0
        at_market = replace(later, pricing=replace(pricing, loadings=loadings, kinks=()))
        program = replace(self.program, stages=(replace(stage, cost=Coefficients.constant(cost, 1)),))
        return Today(self.planner, program, replace(self.ahead, later=at_market, known=None))
