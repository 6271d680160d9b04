"""Fit V at one date to the solved trial states."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats
from branchwise.value.basis import RegressionBasis
from branchwise.value.curves import Curves
from branchwise.value.function import PositionPrices, ValueFunction
from branchwise.value.holdings import fit_pricing
from branchwise.value.memory import known_at
from branchwise.value.training import Points
from branchwise.value.trial_states import LearningDate

KNOTS = 64
_JUDGED = slice(None, None, 3)  # the knots on which a basis is chosen. Their neighbours would tell little more.
_KINKS, _KINKS_TODAY = 3, 10  # of a holding. Each slows every decision, but advice comes to rest on one.
_CLIFF = 10  # below the least wealth that has a decision, V falls this many times faster than just above it


class Unlearnable(SolveError):
    """The model's future cannot be summed up by a value function. The message says why."""


@contextmanager
def learning_failures() -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise Unlearnable(error.status, str(error)) from error


def fit_value(date: LearningDate, points: Points) -> ValueFunction:
    forward, t, kinds = date.forward, date.t, date.positions
    nodes = forward.sample.tree.starts[t] + np.arange(len(points.value))
    levels = points.value.shape[1] - date.other_mixes
    solvable = np.isfinite(points.value[:, :levels]).sum(axis=1) >= 3
    if not (date.arrived(forward.x, t).any() or date.arrived(forward.random, t).any()):
        raise Unlearnable("infeasible", f"By stage {t} every simulated fund has run out of money.")
    if not kinds.holdings:
        raise Unlearnable(
            "numerical", f"Nothing after stage {t - 1} depends on `hold`, so wealth says nothing of the future."
        )
    if solvable.mean() < 0.5:
        raise Unlearnable("infeasible", f"At stage {t} it is infeasible or unbounded at nearly every level of wealth.")
    state = known_at(date.problem, forward.sample, t)[np.flatnonzero(solvable)]
    growth = forward.sample.growth[nodes[solvable]]
    amounts, slopes, value, wealth = (array[solvable] for array in vars(points).values())

    knots = date.levels(np.linspace(0, 1, KNOTS))
    likely = _likely(date, wealth[:, :levels] / date.sizes()[np.flatnonzero(solvable), None])
    priced = np.pad(likely & (not date.other_mixes), [(0, 0), (0, date.other_mixes)], constant_values=True)
    start = np.nonzero(priced & np.isfinite(slopes).any(axis=2))
    pricing = fit_pricing(kinds, amounts[start], slopes[start], growth[start[0]], _KINKS_TODAY if t == 1 else _KINKS)
    amounts, value, wealth = amounts[:, :levels], value[:, :levels], wealth[:, :levels]
    marked_value = pricing.marked_value(amounts, growth[:, None])[..., 0]

    linear = RegressionBasis.linear(state)
    deducted = np.where(likely, marked_value - wealth, 0).sum(axis=1) / likely.sum(axis=1)
    owed = linear.fit(state, deducted[:, None])[:, 0]
    net = marked_value - (linear.terms(state) @ owed)[:, None]
    if date.is_relative:
        size = date.sizes(linear.mean[-1])[np.flatnonzero(solvable), None]
        knots, net, value = knots * linear.mean[-1] / date.usually_owed, net / size, value / size
    curves = np.array([_on_knots(knots, *own, date.problem.tells_owed) for own in zip(net, value, strict=True)])
    basis = linear.curved(state, curves[:, _JUDGED])
    coefficients = basis.fit(state, curves)
    owed = np.pad(owed, (0, len(coefficients) - len(owed)))
    return ValueFunction(t, pricing, basis, owed, knots, coefficients, *_habits(date, pricing), date.is_relative)


def _likely(date: LearningDate, wealth: Floats) -> np.ndarray:
    """The levels that the forward pass often reaches, and for each history at least the one nearest to those."""
    low, middle, high = np.quantile(date.relative_wealth, [0.05, 0.5, 0.95])
    distance = np.nan_to_num(np.abs(wealth - middle), nan=np.inf)
    return ((wealth >= low) & (wealth <= high)) | (distance == distance.min(axis=1, keepdims=True))


def _on_knots(knots: Floats, wealth: Floats, value: Floats, starts_at_ruin: bool) -> Floats:
    """One history's curve.

    If it `starts_at_ruin`, no fund in its state can be below its first level, though one that owes more can. V is very
    steep at ruin, and that slope would swamp the regression, so the curve goes on at its mean slope up to the middle.
    """
    solved = np.isfinite(value)
    known, first = np.unique(wealth[solved], return_index=True)
    curve = Curves(known, value[None, solved][:, first], kinked=True)
    result = curve.at(knots)
    if not solved[0]:
        steepest = (curve.values[0, 1] - curve.values[0, 0]) / (known[1] - known[0])
        result -= (_CLIFF - 1) * steepest * np.maximum(known[0] - knots, 0)
    elif starts_at_ruin:
        middle, values = len(known) // 2, curve.values[0]
        slope = (values[middle] - values[0]) / (known[middle] - known[0])
        result = np.where(knots < known[0], values[0] + slope * (knots - known[0]), result)
    return result


def _habits(date: LearningDate, pricing: PositionPrices) -> tuple[Floats, float]:
    """The position that funds usually arrive with, and what usually leaves them at the date before."""
    forward, before = date.forward, date.t - 1
    position, held = (
        pricing.position(forward.program, forward.x, before),
        date.problem.holdings(forward.program, forward.x, before),
    )
    drawn = np.median(date.arrived(forward.x, before) - held.sum(axis=1)) if before else 0
    return position.sum(axis=0) / max(held.sum(), 1e-300), float(drawn)
