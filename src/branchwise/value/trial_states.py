"""The trial states of a date: simulated histories, with the fund's position scaled to levels of wealth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import ByStage, Program
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.tree.keys import derive, unit_interval
from branchwise.value.function import ValueFunction
from branchwise.value.holdings import Positions, positions
from branchwise.value.lookahead import past_columns

_BELOW, _ABOVE, _DENSE = 7.0, 6.0, 1.5  # in deviations of log wealth: the levels' range, and their dense middle
_RUINED = 1e-3  # of the usual holdings: the least that a fund is given
_STRAYING = 0.4  # the largest share of a trial state's position that comes from a random mix
_GROUPS = 8  # of the simulated funds by wealth, each with its usual mix


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """Simulated histories, with what a policy decided along them, and what random mixes did."""

    sample: Sample
    program: Program
    x: ByStage
    random: ByStage


@dataclass(frozen=True, eq=False)
class LearningDate:
    """Date `t` of a forward pass, and V of the date after it."""

    problem: Problem
    forward: ForwardPass
    t: int
    later: ValueFunction | None

    @cached_property
    def carried(self) -> Ints:
        return past_columns(self.forward.program, self.t, self.later)

    @cached_property
    def positions(self) -> Positions:
        return positions(self.forward.program, self.t, self.problem.market.assets, self.carried)

    def arrived(self, x: ByStage, t: int) -> Floats:
        return self.problem.arrived(self.forward.program, self.forward.sample, x, t)

    def levels(self, places: Floats) -> Floats:
        """Wealth at `places` from 0 to 1: dense where the simulated funds are, and reaching far beyond them."""
        arrived, wealth = (
            self.arrived(self.forward.x, self.t),
            self.problem.wealth(self.forward.program, self.forward.x, self.t),
        )
        usual = max(float(np.median(arrived)), 0.1 * float(self.arrived(self.forward.x, 1).mean()))
        owed, cushion = float(np.median(arrived - wealth)), 0.3 * usual  # logarithms would never reach ruin
        low, middle, high = np.log(np.maximum(np.quantile(wealth + owed, [0.1, 0.5, 0.9]), 0) + cushion)
        deviation = max((high - low) / 2.56, 0.04)
        lowest = (np.log(cushion + _RUINED * usual) - middle) / deviation
        first, last = np.arcsinh(np.array([np.clip(lowest, -_BELOW, 0), _ABOVE]) / _DENSE)
        return np.exp(middle + deviation * _DENSE * np.sinh(first + places * (last - first))) - cushion - owed


def trial_positions(date: LearningDate, histories: Ints, levels: int) -> tuple[Floats, Floats, Floats]:
    """The carried columns and the positions, a row per start and level; and what the holdings have grown to."""
    forward, t, carried = date.forward, date.t, date.carried
    columns, keys = np.concatenate([carried, date.positions.columns]), forward.sample.tree.key[histories]

    def per_unit(x: ByStage) -> Floats:
        values, arrived = forward.program.along_path(x, t, columns), date.arrived(x, t)[:, None]
        solvent = arrived > _RUINED * arrived.max()  # a ruined fund shows no mix, so it borrows the usual one
        return np.where(solvent, values, values.mean(axis=0)) / np.where(solvent, arrived, max(arrived.mean(), 1e-300))

    straying = _STRAYING * unit_interval(derive(keys, t, 0))[:, None]
    mix = (1 - straying) * per_unit(forward.x)[histories] + straying * per_unit(forward.random)[histories]
    shift = (unit_interval(derive(keys, t, 1))[:, None] - 0.5) * np.pad(
        np.ones(levels - 2), 1
    )  # no two histories alike
    arrived = date.arrived(forward.x, t)
    owed = (arrived - date.problem.wealth(forward.program, forward.x, t))[histories, None]
    wanted = date.levels((np.arange(levels) + shift) / (levels - 1)) + owed
    wanted = np.maximum(wanted, _RUINED * arrived.mean() * np.linspace(1, 2, levels))
    tilt = _tilt(date, histories, mix[:, len(carried) :], wanted - owed)
    scaled = wanted[..., None] * mix[:, None] * np.dstack([tilt[..., date.positions.owner], tilt])
    scaled = scaled.reshape(-1, len(columns))
    return scaled[:, : len(carried)], scaled[:, len(carried) :], wanted


def _tilt(date: LearningDate, histories: Ints, mix: Floats, levels: Floats) -> Floats:
    """Factors (histories, levels, positions) that move each trial mix with wealth, as the forward pass's mixes move.

    A fund that arrives poor has held what poor funds hold. With another mix it would pay to trade, and V be too low.
    """
    forward, kinds, t = date.forward, date.positions, date.t
    wealth, held = date.problem.wealth(forward.program, forward.x, t), slice(kinds.holdings)
    amounts = np.maximum(forward.program.along_path(forward.x, t, kinds.columns[held]), 0)
    groups = np.array_split(np.argsort(wealth), _GROUPS)
    middles = [np.median(wealth[group]) for group in groups]
    usual = np.array([amounts[group].sum(axis=0) / max(amounts[group].sum(), 1e-300) for group in groups])

    own, moved = mix[:, None, held], np.empty((*levels.shape, kinds.holdings))
    for j, weights in enumerate(usual.T):
        change = np.interp(levels, middles, weights) - np.interp(wealth[histories, None], middles, weights)
        moved[..., j] = np.maximum(own[..., j] + change * own.sum(axis=2), 0) * (own[..., j] > 0)
    growth = forward.sample.growth[forward.sample.tree.starts[t] + histories][:, None, kinds.asset]
    before, after = ((amount * growth).sum(axis=2, keepdims=True) for amount in (own, moved))
    tilt = np.ones((*levels.shape, len(kinds.names)))
    np.divide(moved * before, own * after, out=tilt[..., held], where=(own > 0) & (after > 0))
    return tilt
