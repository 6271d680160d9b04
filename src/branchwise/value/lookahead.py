"""One date's decision: the model's own rows for that date, and a family of children that V closes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import FIELDS, Coefficients, Program, Stage, label
from branchwise.program.extensions import Column, extend
from branchwise.sampling.one_step import Outcomes
from branchwise.solvers.direct.method import Recourse
from branchwise.tree import Tree
from branchwise.value.closing import (
    REBALANCING_COST,
    Pieces,
    add_closure,
    at_own_knots,
    with_empty_stage,
    with_rebalancing_cost,
)
from branchwise.value.function import SMALLEST_SIZE, ContinuationValue, ValueFunction

# A child needs V only near the wealth that the usual mix would give it. Its knots are dense there, and spread out as
# far as another mix could move it: in those units they stand at _NEAR * sinh(_SPREAD * k).
_KNOTS, _NEAR, _SPREAD = 10, 0.35, 0.63
_LEAST_REACH = 0.01  # of the holdings


def past_columns(program: Program, t: int, later: ValueFunction | None) -> Ints:
    """The earlier path columns that date t needs, for its own rows or to pass on to V."""
    names = [name for stage in program.stages[:t] for name in stage.columns]
    passed_on = np.flatnonzero(np.isin(names, later.pricing.columns)) if later else np.zeros(0, np.int64)
    return np.union1d(program.states[t], passed_on)


def restarted(paths: Program, t: int, columns: Ints, nodes: Ints) -> Program:
    """Date t of some `nodes` of single `paths`, as stage 1. Stage 0 is only the names of the earlier `columns`."""
    names, none = [name for stage in paths.stages[:t] for name in stage.columns], np.zeros(0, np.int64)
    sizes = dict.fromkeys(FIELDS, 0) | dict.fromkeys(("cost", "lower", "upper"), len(columns))
    fields = {name: Coefficients.constant(np.zeros(size), len(nodes)) for name, size in sizes.items()}
    past = Stage("past", tuple(names[j] for j in columns), (), columns < 0, none, none, **fields)
    stage, start = paths.stages[t].take(nodes), paths.column_starts[t]
    used = stage.entry_column
    stage = replace(
        stage, entry_column=np.where(used < start, np.searchsorted(columns, used), used - start + len(columns))
    )
    return replace(paths, tree=Tree.from_branching([1], roots=len(nodes)), stages=(past, stage), offset=0.0)


@dataclass(frozen=True, eq=False)
class Lookahead:
    """The children of a batch of funds, which V of the next date closes. Several funds may share a family."""

    later: ValueFunction
    children: Outcomes
    family: Ints  # of each fund
    arrived: Floats | None  # what each fund's holdings have grown to, or None for today's
    passed_on: Mapping[str, Floats]  # by name, each fund's earlier columns that V prices
    known: ContinuationValue | None = None  # V in the children, if that has been worked out

    @classmethod
    def of(
        cls, program: Program, past: Floats, later: ValueFunction, children: Outcomes, arrived: Floats | None
    ) -> "Lookahead":
        """For a restarted `program`, whose earlier columns have the values `past`. The families are shared evenly."""
        families = len(children.growth)
        family = np.repeat(np.arange(families), len(past) // families)
        earlier = zip(program.stages[0].columns, past.T, strict=True)
        passed_on = {name: values for name, values in earlier if name in later.pricing.columns}
        return cls(later, children, family, None if arrived is None else arrived.ravel(), passed_on)

    @property
    def probability(self) -> Floats:
        return self.children.weights

    def take(self, funds: Ints) -> "Lookahead":
        """The same for some of the funds, each of which then has a family of its own."""
        family = self.family[funds]
        children = Outcomes(self.children.state[family], self.children.growth[family], self.probability)
        arrived = None if self.arrived is None else self.arrived[funds]
        passed_on = {name: values[funds] for name, values in self.passed_on.items()}
        return Lookahead(self.later, children, np.arange(len(funds)), arrived, passed_on)

    def among(self, funds: Ints) -> "Lookahead":
        """The same for some of the funds, which keep their families and V's curves. It suits only a direct solve."""
        families, family = np.unique(self.family[funds], return_inverse=True)
        children = Outcomes(self.children.state[families], self.children.growth[families], self.probability)
        return replace(self.take(funds), children=children, family=family, known=self._continuation.at_nodes(families))

    def with_curves(self) -> "Lookahead":
        """The same, which works out V in its children only once."""
        return replace(self, known=self._continuation.keeping_curves())

    def loss_from_shrinking(self, position: Floats, share: float) -> Floats:
        """What V loses in the mean, if each fund's `position` is smaller by this `share`."""
        own = position.reshape(len(self.children.growth), -1, position.shape[1])
        values = self._continuation.expected(np.hstack([own, (1 - share) * own]), self.probability)
        return np.subtract(*np.split(values, 2, axis=1)).ravel()

    def smooth(self, program: Program) -> tuple[Program, Recourse]:
        """The funds' own date with their rebalancing cost, and V as a smooth function of each child's wealth."""
        pricing, continuation = self.later.pricing, self._continuation
        prices, is_own = pricing.prices(self.children.growth), ~np.isin(pricing.columns, list(self.passed_on))
        offset = -continuation.owed[self.family, 0]
        for name, values in self.passed_on.items():
            offset += prices[self.family, :, pricing.columns.index(name)] * values[:, None]
        columns, prices = [name for name in pricing.columns if name not in self.passed_on], prices[..., is_own]
        if pricing.kinks:
            program = with_rebalancing_cost(program, 0, pricing)
            columns, prices = (
                [*columns, label(REBALANCING_COST, 0)],
                np.dstack([prices, np.full(prices.shape[:2], -1.0)]),
            )
        (curves, curve), knots, least = continuation.curves(), self.later.knots, self.later.least_slopes
        least = np.full(len(knots) - 1, -np.inf) if least is None else least
        if self.later.is_relative:
            size = continuation.size[:, 0]
            prices, offset, least = prices / size[..., None], offset / size[self.family], SMALLEST_SIZE * least
        of_children = self.probability, self.family, prices, offset, curve[:, 0]
        return program, Recourse(columns, *of_children, curves.values, knots, least)

    def linear(self, program: Program) -> Program:
        """The funds' own date and their children as linear programs, in which V is cut into straight pieces."""
        funds, count = program.tree.width(0), len(self.probability)
        if self.arrived is None and len(self.children.growth) < funds:  # V's own knots are by family, and not by fund
            return self.take(np.arange(funds)).linear(program)
        parents = [np.repeat(np.arange(funds), count)]
        tree = Tree.from_parents(parents, [np.tile(self.probability, funds)])
        if self.passed_on:
            program = extend(program, 0, [Column(name, 0.0, values, values) for name, values in self.passed_on.items()])
        if self.arrived is None:
            pieces = at_own_knots(self._continuation)
        else:
            held = np.maximum(self.arrived - self.later.drawn, 0).reshape(len(self.children.growth), -1)
            pieces = Pieces.of(self._continuation, _nearby_knots(self.later, self._continuation, held))
        return add_closure(with_empty_stage(program, tree), 1, self.later.pricing, pieces)

    def marginal_value(self, name: str, slopes: Floats) -> Floats:
        """What one more of a column that is passed on adds to each fund's V, given V's `slopes` in its children."""
        prices = self.later.pricing.prices(self.children.growth)[self.family, :, self.later.pricing.columns.index(name)]
        return (prices * slopes) @ self.probability

    def in_money(self, slopes: Floats) -> Floats:
        """The `slopes` of a direct solve, which are per unit of wealth over the size, as per unit of money."""
        return slopes / self._continuation.size[self.family, 0]

    @cached_property
    def _continuation(self) -> ContinuationValue:
        return self.known or self.later.given(self.children.state, self.children.growth)


def _nearby_knots(later: ValueFunction, continuation: ContinuationValue, held: Floats) -> Floats:
    usual = continuation.wealth(held[..., None] * later.usual)
    differences = np.maximum(continuation.growth.std(axis=-1), _LEAST_REACH)[:, None]
    reach = np.maximum(held[..., None] * differences, _LEAST_REACH * np.diff(later.knots).min())
    # Siblings' knots are staggered, so that their kinks add up to a smooth curve.
    k = np.arange(_KNOTS) - _KNOTS / 2 + (np.arange(usual.shape[-1]) * 0.618034 % 1)[:, None]
    return usual[..., None] + reach[..., None] * _NEAR * np.sinh(_SPREAD * k)
