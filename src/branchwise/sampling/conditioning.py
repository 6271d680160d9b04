"""Simulate a market through a stress scenario: some returns and risk factors are given, and the rest follows.

A path's shocks move the least distance that meets the scenario. In a Gaussian market that is exact conditioning. It
needs nothing of a market but `advance`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from branchwise.contracts import Market
from branchwise.numerics.arrays import Floats, Ints
from branchwise.sampling.datagen import Sample
from branchwise.sampling.period import compound
from branchwise.tree import Tree

Observer = Callable[[Floats], Mapping[str, Floats]]  # what can be observed of a state (states, paths)
Step = tuple[Floats, Floats]  # the state after it, and its gross returns

_PASSES, _LONGEST_MOVE, _NUDGE = 25, 3.0, 1e-4  # the last two are in deviations
_HALVINGS = 8
_NEGLIGIBLE = 1e-3  # of the direction that moves the given figures most


@dataclass(frozen=True, eq=False)
class StressScenario:
    """Stretches of `steps` market steps each, from today. Arrays are (paths, stretches), or have one row for all."""

    steps: int = 1
    growth: Mapping[str, Floats] = field(default_factory=dict)  # by asset, over each stretch
    risk_factors: Mapping[str, Floats] = field(default_factory=dict)  # by name, at the end of each

    @property
    def shape(self) -> tuple[int, ...]:
        return next((values.shape for values in (*self.growth.values(), *self.risk_factors.values())), (1, 0))

    def of(self, paths: Ints) -> "StressScenario":
        if self.shape[0] == 1:
            return self
        growth, risk_factors = (
            {name: values[paths] for name, values in part.items()} for part in (self.growth, self.risk_factors)
        )
        return StressScenario(self.steps, growth, risk_factors)


def conditioned_steps(
    market: Market, risk_factors: Observer, scenario: StressScenario, shocks: Floats
) -> Iterator[Step]:
    """Each step in turn, from `shocks` (steps, factors, paths). Given returns are met exactly, whatever the market."""
    state = np.repeat(np.asarray(market.start(), dtype=float)[:, None], shocks.shape[2], axis=1)
    stretches = min(scenario.shape[1], len(shocks) // scenario.steps)
    if stretches:
        conditioner = _Conditioner(market, risk_factors, scenario)
    for number in range(stretches):
        steps = conditioner.stretch(number, state, shocks[number * scenario.steps : (number + 1) * scenario.steps])
        state = steps[-1][0]
        yield from steps
    yield from _free(market, state, shocks[stretches * scenario.steps :])


def as_sample(market: Market, tree: Tree, periods: Sequence[int], steps: Iterator[Step]) -> Sample:
    """Gather the steps of single paths into a sample, whose `periods` have so many steps each."""
    state, growth = (
        np.tile(np.asarray(market.start(), dtype=float), (len(tree), 1)),
        np.ones((len(tree), len(market.assets))),
    )
    for t, count in enumerate(periods, 1):
        for _ in range(count):
            closing, returns = next(steps)
            growth[tree.nodes(t)] *= returns.T
        state[tree.nodes(t)] = closing.T
    return Sample(tree, state, growth, np.zeros(len(tree), np.int64), np.zeros(len(tree), bool))


def _free(market: Market, state: Floats, shocks: Floats) -> Iterator[Step]:
    for shock in shocks:
        state, growth = compound(market, state, [shock])
        yield state, growth


class _Conditioner:
    def __init__(self, market: Market, risk_factors: Observer, scenario: StressScenario) -> None:
        self._market, self._observe, self._scenario = market, risk_factors, scenario
        self._assets = [list(market.assets).index(name) for name in scenario.growth]
        count = scenario.steps * market.factors
        start = np.repeat(np.asarray(market.start(), dtype=float)[:, None], 2 * count, axis=1)
        up, down = np.split(self._figures(start, np.hstack([np.eye(count), -np.eye(count)]) / 2), 2, axis=1)
        deviation = np.linalg.norm(up - down, axis=1, keepdims=True)
        self._unit = np.where(deviation > 1e-9, deviation, np.inf)  # no shock can move the others
        _, sizes, directions = np.linalg.svd((up - down) / self._unit, full_matrices=False)
        self._directions = directions[sizes > _NEGLIGIBLE * sizes[0]].T

    def stretch(self, number: int, state: Floats, shocks: Floats) -> list[Step]:
        scenario, paths = self._scenario, state.shape[1]
        log_returns = [np.log(values[:, number]) for values in scenario.growth.values()]
        wanted = np.array(
            [
                np.broadcast_to(values, paths)
                for values in (*log_returns, *(g[:, number] for g in scenario.risk_factors.values()))
            ]
        )
        moved = self._nearest(state, shocks.reshape(-1, paths), wanted)
        steps = list(_free(self._market, state, moved.reshape(shocks.shape)))
        lacking = wanted[: len(log_returns)] - sum(_logarithm(growth[self._assets]) for _, growth in steps)
        for _, growth in steps:
            growth[self._assets] = np.exp(_logarithm(growth[self._assets]) + lacking / len(steps))
        return steps

    def _figures(self, state: Floats, shocks: Floats) -> Floats:
        """The figures that the scenario gives: log returns, and then risk factors."""
        closing, growth = compound(self._market, state, shocks.reshape(self._scenario.steps, self._market.factors, -1))
        risk_factors = self._observe(closing)
        return np.array(
            [*_logarithm(growth[self._assets]), *(risk_factors[name] for name in self._scenario.risk_factors)]
        )

    def _nearest(self, state: Floats, shocks: Floats, wanted: Floats) -> Floats:
        """Gauss and Newton's method, for every path at once. Figures that conflict are met as well as they can be."""
        if not self._directions.size:
            return shocks
        for _ in range(_PASSES):
            reached = self._figures(state, shocks)
            missed = (wanted - reached) / self._unit
            if np.abs(missed).max() < 1e-9:
                break
            nudged = np.array(
                [self._figures(state, shocks + _NUDGE * direction[:, None]) for direction in self._directions.T]
            )
            slopes = ((nudged - reached) / self._unit / _NUDGE).T  # (paths, figures, directions)
            move = np.einsum("pdf,fp->dp", np.linalg.pinv(slopes, _NEGLIGIBLE / 10), missed)
            length = np.abs(move).max(axis=0)
            step = self._directions @ (move / np.maximum(length / _LONGEST_MOVE, 1))
            if getattr(self._market, "shock_shape", None):
                step = self._shortened(step, state, shocks, wanted, missed)
            shocks = shocks + step
            if length.max() < 1e-6:
                break
        return shocks

    def _shortened(self, step: Floats, state: Floats, shocks: Floats, wanted: Floats, missed: Floats) -> Floats:
        """Halve the `step` on each path until it comes nearer. A full one would leap over the edge of a crisis."""
        for _ in range(_HALVINGS):
            later = (wanted - self._figures(state, shocks + step)) / self._unit
            is_worse = np.linalg.norm(later, axis=0) > np.linalg.norm(missed, axis=0) + 1e-9
            if not is_worse.any():
                break
            step = np.where(is_worse, step / 2, step)
        return step


def _logarithm(growth: Floats) -> Floats:
    return np.log(np.maximum(growth, 1e-300))
