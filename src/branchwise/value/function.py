"""V(t, fund, market): the best expected objective from date t on, for a fund that has just arrived there.

V is a concave function of one number, the fund's wealth, with a curve for each state of the market. What the fund holds
enters through that number: each position counts at its marginal value, less the cost of rebalancing an unusual mix.

A V that `is_relative` has its curves for a fund of the usual size, and is size * curve(wealth / size) for another. The
size goes by what is owed, so a kink at a funding ratio stays at one knot however far rates move the liability.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, for_kernel
from branchwise.program import ByStage, Program
from branchwise.value.basis import RegressionBasis
from branchwise.value.curves import Curves, grid, slope_step

_FALLING, _BELOW_A_CLIFF = 0.02, 1e-3  # of V's steepest slope: more than noise, and less than an ordinary slope
_NEARLY_FLAT = 1e-4  # of an ordinary slope, which is enough for a solver to see
_OF_THE_LEAST = 0.5
_FAR = 3.0  # deviations of the state
SMALLEST_SIZE = 0.25


def sizes(state: Floats, usual: float) -> Floats:
    """The size of the fund in each `state` (..., states), whose last column is what is owed."""
    return np.maximum(state[..., -1] / usual, SMALLEST_SIZE)


class Kink(NamedTuple):
    """Each unit of a holding beyond this `weight` of all holdings has a marginal value that is lower by `cost`."""

    holding: int
    weight: float
    cost: float


@dataclass(frozen=True, eq=False)
class PositionPrices:
    """The decisions that a fund arrives with, in money. The first `holdings` columns are `hold`."""

    columns: tuple[str, ...]
    holdings: int
    loadings: Floats  # (1 + assets, columns): a column's price is a constant plus these times the assets' growth
    kinks: tuple[Kink, ...] = ()

    def position(self, program: Program, x: ByStage, stage: int) -> Floats:
        """The columns' values at each node of `stage`: (nodes, columns)."""
        path = {name: j for j, name in enumerate(name for s in program.stages[: stage + 1] for name in s.columns)}
        return program.along_path(x, stage, np.array([path[name] for name in self.columns]))

    def prices(self, growth: Floats) -> Floats:
        """Each column's price (..., columns) after the assets' `growth` (..., assets)."""
        return self.loadings[0] + growth @ self.loadings[1:]

    def rebalancing_cost(self, position: Floats) -> Floats:
        """What it will cost to undo an unusual mix, for each `position` (..., columns)."""
        holdings, weights, costs = np.reshape(self.kinks, (-1, 3)).T
        total = position[..., : self.holdings].sum(axis=-1, keepdims=True)
        return np.maximum(position[..., holdings.astype(np.int64)] - weights * total, 0) @ costs

    def marked_value(self, position: Floats, growth: Floats) -> Floats:
        """The value in money (nodes, positions, outcomes) of each `position` after each outcome's `growth`."""
        certain, exposure = self.exposures(position)
        return exposure @ growth.mT + certain[..., None]

    def exposures(self, position: Floats) -> tuple[Floats, Floats]:
        """What each `position` (..., columns) is worth whatever happens, and what it gains per unit of each growth."""
        return position @ self.loadings[0] - self.rebalancing_cost(position), position @ self.loadings[1:].T


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """V at one date. Higher is better, whatever the objective's sense, and the CVaR term is included."""

    stage: int
    pricing: PositionPrices
    basis: RegressionBasis
    owed: Floats  # (terms,), zero on the bumps: what the model's own wealth deducts from the positions
    knots: Floats  # levels of that wealth
    coefficients: Floats  # (terms, knots)
    usual: Floats  # (columns,): the position that funds usually arrive with, per unit held
    drawn: float  # what usually leaves the fund at the date before, between its arrival and its holdings
    is_relative: bool = False

    @cached_property
    def _usual_slopes(self) -> Floats:
        """V's slope between each two knots, in the market's mean state."""
        return np.diff(self.basis.terms(self.basis.mean[None])[0] @ self.coefficients) / np.diff(self.knots)

    def stake(self, fund: float) -> float:
        """The value of a `fund` of money in the objective's units, at V's slope for a usual wealth and market."""
        return fund * abs(float(self._usual_slopes[len(self.knots) // 2]))

    @cached_property
    def least_slopes(self) -> Floats | None:
        """The least slope that V may have between each two knots, in any state, or None if more wealth can do harm.

        Far from the states that it was fitted on, as at very low rates, the regression can make V fall with wealth,
        and a fund would then throw money away. So its slope is held above a part of the least that those states show.
        """
        widths, usual = np.diff(self.knots), self._usual_slopes
        if usual.min() < -_FALLING * usual.max() and not self.pricing.kinks:  # with trading costs it cannot fall
            return None
        seen = np.vstack([usual, np.diff(self.basis.terms_at(self.basis.centres) @ self.coefficients) / widths])
        falling = np.maximum.accumulate(seen.min(axis=0)[::-1])[::-1]
        ordinary = max(usual[len(usual) // 2], _BELOW_A_CLIFF * usual.max())
        return np.maximum(_OF_THE_LEAST * falling, _NEARLY_FLAT * ordinary)

    @cached_property
    def ruin_moves(self) -> bool:
        """Whether what is owed moves with the state by more than a knot, and with it the wealth at which V is steep."""
        return bool(np.linalg.norm(self.owed[1:]) > np.diff(self.knots).min())

    def mended_curves(self, coordinates: Floats) -> Curves:
        """V's curves in far states, made concave below the middle knot, and no steeper than in the mean state.

        Where ruin moves with the state, the regression swings from knot to knot there, and a few paths would swamp the
        control variate and the bound.
        """
        values, middle = self.basis.combined(coordinates, self.coefficients), len(self.knots) // 2
        widths = np.diff(self.knots)[middle::-1]
        downward = np.minimum(np.diff(values)[:, middle::-1] / widths, self._usual_slopes.max())
        lost = np.cumsum(np.maximum.accumulate(downward, axis=1) * widths, axis=1)
        values[:, middle::-1] = values[:, [middle + 1]] - lost
        return Curves(self.knots, values)

    def given(self, state: Floats, growth: Floats) -> "ContinuationValue":
        """V in some outcomes of the period before: (nodes, outcomes, states or assets)."""
        nodes, outcomes = growth.shape[:2]
        coordinates = self.basis.coordinates(state.reshape(nodes * outcomes, state.shape[-1]))
        owed = self.owed[0] + coordinates @ self.owed[1 : 1 + coordinates.shape[1]]
        size = sizes(state, self.basis.mean[-1]) if self.is_relative else np.ones((nodes, outcomes))
        return ContinuationValue(self, coordinates, growth, owed.reshape(nodes, 1, outcomes), size[:, None])


@dataclass(frozen=True, eq=False)
class ContinuationValue:
    """What is in store for several positions at each node. Results are (nodes, positions, outcomes)."""

    function: ValueFunction
    coordinates: Floats  # of the state, at each node and outcome in turn
    growth: Floats
    owed: Floats
    size: Floats  # shaped as `owed`
    kept: tuple[Curves, Ints] | None = None

    @property
    def pricing(self) -> PositionPrices:
        return self.function.pricing

    def wealth(self, position: Floats) -> Floats:
        return self.pricing.marked_value(position, self.growth) - self.owed

    def value(self, position: Floats) -> Floats:
        return self.at(self.wealth(position))

    def at(self, wealth: Floats) -> Floats:
        """V at a few amounts of `wealth` in each outcome. For many, `curves` is quicker."""
        if (len(wealth), wealth.shape[2]) != self.growth.shape[:2]:  # the kernel checks no index
            raise ValueError("Each node and outcome needs its amounts of wealth.")
        return (
            self.size * self._of_usual_size(wealth / self.size)
            if self.function.is_relative
            else self._of_usual_size(wealth)
        )

    def _of_usual_size(self, wealth: Floats) -> Floats:
        from branchwise.value.kernels import read_on_draws  # Numba is slow to import

        function, result = self.function, np.empty(wealth.shape)
        state = for_kernel(self.coordinates), *function.basis.in_metric(self.coordinates)
        read_on_draws(*grid(function.knots), *state, for_kernel(function.coefficients.T), for_kernel(wealth), result)
        if not function.ruin_moves:
            return result
        is_far = (np.abs(self.coordinates) > _FAR).any(axis=1).reshape(self.growth.shape[:2])
        node, outcome = np.nonzero(is_far & (wealth.min(axis=1) < function.knots[len(function.knots) // 2]))
        if len(node):
            curves = function.mended_curves(self.coordinates[node * wealth.shape[2] + outcome])
            result[node, :, outcome] = curves.at(wealth[node, :, outcome], np.arange(len(node))[:, None])
        return result

    def with_slope_at(self, wealth: Floats) -> tuple[Floats, Floats]:
        """V and its slope."""
        step = slope_step(self.function.knots)
        below, value, above = np.split(self.at(np.hstack([wealth - step, wealth, wealth + step])), 3, axis=1)
        return value, (above - below) / (2 * step)

    def curves(self) -> tuple[Curves, Ints]:
        """V's whole curves, of wealth over `size`, and the number of each outcome's. Without a state there is one."""
        if self.kept:
            return self.kept
        function, has_state = self.function, bool(self.coordinates.size)
        values = function.basis.combined(self.coordinates[: None if has_state else 1], function.coefficients)
        if function.is_relative:
            values *= self.size.reshape(-1, 1)
        return Curves(function.knots, values), has_state * np.arange(self.owed.size).reshape(self.owed.shape)

    def at_nodes(self, nodes: Ints) -> "ContinuationValue":
        """The same at some of the nodes. Its `curves` still have all of them, so `expected` cannot be used."""
        (curves, curve), (count, outcomes) = self.curves(), self.growth.shape[:2]
        coordinates = self.coordinates[np.arange(count * outcomes).reshape(count, outcomes)[nodes].ravel()]
        own = self.growth[nodes], self.owed[nodes], self.size[nodes]
        return ContinuationValue(self.function, coordinates, *own, (curves, curve[nodes]))

    def keeping_curves(self) -> "ContinuationValue":
        return replace(self, kept=self.curves())

    def expected(self, position: Floats, weights: Floats) -> Floats:
        """The mean of `value` over the outcomes, as (nodes, positions)."""
        certain, exposure = self.pricing.exposures(position)
        grown, owed = self.growth @ exposure.mT, self.owed[:, 0]
        if self.function.is_relative:
            grown += certain[:, None]
            grown /= self.size.mT
            certain, owed = np.zeros(certain.shape), owed / self.size[:, 0]
        return self.curves()[0].weighed(grown, certain, owed, weights)
