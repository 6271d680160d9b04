"""The trial states of a date: simulated histories, with the fund's position scaled to levels of wealth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import ByStage, Program
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.tree.keys import derive, unit_interval
from branchwise.value.function import ValueFunction, sizes
from branchwise.value.holdings import Positions, positions
from branchwise.value.lookahead import past_columns
from branchwise.value.memory import known_at
from branchwise.value.settings import AFTER_TODAY

_BELOW, _ABOVE, _DENSE = 7.0, 6.0, 1.5  # in deviations of log wealth: the levels' range, and their dense middle
_LEAST_SPREAD = {False: 0.04, True: 0.15}  # of log wealth, without spending and with it
_RUINED = 1e-3  # of the usual holdings: the least that a fund is given
_STRAYING = 0.2  # the largest share of a trial state's position that comes from a random mix
_OTHER_MIXES, _SCATTER = 8, 0.3  # of each history, and how far a weight moves in them, as a part of an equal share
_GROUPS = 8  # of the simulated funds by wealth, each with its usual mix


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """Simulated histories, with what a policy decided along them, and what random mixes did."""

    sample: Sample
    program: Program
    x: ByStage
    random: ByStage
    spends: bool = False  # the fund chooses what to take out, so another policy could leave it with anything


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

    @cached_property
    def other_mixes(self) -> int:
        """The trial states of each history that only show what its holdings are worth. Without frictions none does."""
        has_frictions = self.later is not None and bool(self.problem.trades[self.t] or self.later.pricing.kinks)
        return _OTHER_MIXES * (AFTER_TODAY if self.t == 1 else 1) * has_frictions

    def arrived(self, x: ByStage, t: int) -> Floats:
        return self.problem.arrived(self.forward.program, self.forward.sample, x, t)

    @cached_property
    def goes_by_arrival(self) -> bool:
        """Whether the model's own wealth is what spending leaves. V then goes by what the holdings have grown to."""
        return self.forward.spends and not self.problem.measures_wealth_on_arrival(self.t)

    @cached_property
    def wealth(self) -> Floats:
        """The wealth of each simulated fund, as V measures it."""
        program, x = self.forward.program, self.forward.x
        return self.arrived(x, self.t) if self.goes_by_arrival else self.problem.wealth(program, x, self.t)

    @cached_property
    def is_relative(self) -> bool:
        """Whether V goes by wealth over the fund's size. It cannot once nothing is owed on some path."""
        return self.problem.goes_by_funding_ratio and not self.forward.spends and bool(self._state[:, -1].min() > 0)

    def sizes(self, usual: float | None = None) -> Floats:
        """The size of each simulated fund, against one that owes the `usual` amount, or else the mean."""
        if not self.is_relative:
            return np.ones(len(self.wealth))
        return sizes(self._state, usual or self.usually_owed)

    @property
    def usually_owed(self) -> float:
        return float(self._state[:, -1].mean())

    @cached_property
    def _state(self) -> Floats:
        return known_at(self.problem, self.forward.sample, self.t)

    @cached_property
    def relative_wealth(self) -> Floats:
        return self.wealth / self.sizes()

    def levels(self, places: Floats) -> Floats:
        """Relative wealth at `places` from 0 to 1: dense where the simulated funds are, and reaching far beyond."""
        arrived, wealth = self.arrived(self.forward.x, self.t) / self.sizes(), self.relative_wealth
        usual = max(float(np.median(arrived)), 0.1 * float(self.arrived(self.forward.x, 1).mean()))
        owed, cushion = float(np.median(arrived - wealth)), 0.3 * usual  # logarithms would never reach ruin
        low, middle, high = np.log(np.maximum(np.quantile(wealth + owed, [0.1, 0.5, 0.9]), 0) + cushion)
        deviation = max((high - low) / 2.56, _LEAST_SPREAD[self.forward.spends])
        lowest = min((np.log(cushion + _RUINED * usual) - middle) / deviation, 0)
        reach = [max(lowest, -_BELOW), _ABOVE]
        if self.forward.spends:  # from ruin to what a fund that kept everything may have
            kept = max(float(np.quantile(self.arrived(self.forward.random, self.t), 0.9)), 0)
            reach = [lowest, max((np.log(kept + cushion) - middle) / deviation, _ABOVE)]
        first, last = np.arcsinh(np.array(reach) / _DENSE)
        return np.exp(middle + deviation * _DENSE * np.sinh(first + places * (last - first))) - cushion - owed


def trial_positions(date: LearningDate, histories: Ints, levels: int) -> tuple[Floats, Floats, Floats]:
    """The carried columns and the positions, a row per trial state; and what the holdings have grown to.

    Each history has its `levels` of wealth, and then `date.other_mixes` at the wealth that it came with.
    """
    forward, t, carried = date.forward, date.t, date.carried
    columns, keys = np.concatenate([carried, date.positions.columns]), forward.sample.tree.key[histories]

    def per_unit(x: ByStage) -> Floats:
        values, arrived = forward.program.along_path(x, t, columns), date.arrived(x, t)[:, None]
        solvent = arrived > _RUINED * arrived.max()  # a ruined fund shows no mix, so it borrows the usual one
        return np.where(solvent, values, values.mean(axis=0)) / np.where(solvent, arrived, max(arrived.mean(), 1e-300))

    straying = _STRAYING * unit_interval(derive(keys, t, 0))[:, None]
    if date.arrived(forward.x, t).max() <= _RUINED * date.arrived(forward.random, t).mean():  # all has been spent
        straying[:] = 1
    mix = (1 - straying) * per_unit(forward.x)[histories] + straying * per_unit(forward.random)[histories]
    shift = (unit_interval(derive(keys, t, 1))[:, None] - 0.5) * np.pad(
        np.ones(levels - 2), 1
    )  # no two histories alike
    arrived = date.arrived(forward.x, t)
    owed, least = (
        (arrived - date.wealth)[histories, None],
        _RUINED * max(arrived.mean(), _RUINED * date.arrived(forward.x, 1).mean()),
    )
    size = date.sizes()[histories, None]
    wanted = size * date.levels((np.arange(levels) + shift) / (levels - 1)) + owed
    wanted = np.maximum(wanted, least * np.linspace(1, 2, levels))
    tilt = _tilt(date, histories, mix[:, len(carried) :], (wanted - owed) / size)
    if date.other_mixes:
        tilt = np.hstack([tilt, _scattered(date, histories, mix[:, len(carried) :])])
        own = np.maximum(arrived[histories, None], least)
        wanted = np.hstack([wanted, np.repeat(own, date.other_mixes, axis=1)])
    scaled = wanted[..., None] * mix[:, None] * np.dstack([tilt[..., date.positions.owner], tilt])
    scaled = scaled.reshape(-1, len(columns))
    return scaled[:, : len(carried)], scaled[:, len(carried) :], wanted


def _tilt(date: LearningDate, histories: Ints, mix: Floats, levels: Floats) -> Floats:
    """Factors (histories, levels, positions) that move each trial mix with wealth, as the forward pass's mixes move.

    A fund that arrives poor has held what poor funds hold. With another mix it would pay to trade, and V be too low.
    """
    forward, kinds, t = date.forward, date.positions, date.t
    wealth, held = date.relative_wealth, slice(kinds.holdings)
    amounts = np.maximum(forward.program.along_path(forward.x, t, kinds.columns[held]), 0)
    groups = np.array_split(np.argsort(wealth), _GROUPS)
    middles = [np.median(wealth[group]) for group in groups]
    usual = np.array([amounts[group].sum(axis=0) / max(amounts[group].sum(), 1e-300) for group in groups])

    own, moved = mix[:, None, held], np.empty((*levels.shape, kinds.holdings))
    for j, weights in enumerate(usual.T):
        change = np.interp(levels, middles, weights) - np.interp(wealth[histories, None], middles, weights)
        moved[..., j] = np.maximum(own[..., j] + change * own.sum(axis=2), 0) * (own[..., j] > 0)
    return _factors(date, histories, own, moved)


def _scattered(date: LearningDate, histories: Ints, mix: Floats) -> Floats:
    """Factors (histories, other mixes, positions) that scatter each weight, up to the largest that any fund has.

    A holding's marginal value is taken to be constant beyond the weights that were tried, and an optimiser would use
    that. The policy that V gives often holds another mix than the forward pass did.
    """
    forward, held = date.forward, slice(date.positions.holdings)
    passes = (forward.program.along_path(x, date.t, date.positions.columns[held]) for x in (forward.x, forward.random))
    seen = np.maximum(np.vstack(list(passes)), 0)
    most = (seen / np.maximum(seen.sum(axis=1, keepdims=True), 1e-300)).max(axis=0)
    own = mix[:, None, held]
    weights = own / np.maximum(np.abs(own).sum(axis=2, keepdims=True), 1e-300)
    reach = _SCATTER / len(most)
    low, high = np.maximum(weights - reach, 0), np.clip(most, weights, weights + reach)
    keys = derive(forward.sample.tree.key[histories, None], date.t, 2, np.arange(date.other_mixes))
    places = unit_interval(derive(keys[..., None], np.arange(len(most))))
    return _factors(date, histories, own, np.where(own > 0, low + places * (high - low), 0))


def _factors(date: LearningDate, histories: Ints, own: Floats, moved: Floats) -> Floats:
    """What turns each history's `own` holdings into the mixes `moved`, and leaves what they have grown to."""
    sample, kinds = date.forward.sample, date.positions
    growth = sample.growth[sample.tree.starts[date.t] + histories][:, None, kinds.asset]
    before, after = ((amount * growth).sum(axis=2, keepdims=True) for amount in (own, moved))
    factors = np.ones((*moved.shape[:2], len(kinds.names)))
    np.divide(moved * before, own * after, out=factors[..., : kinds.holdings], where=(own > 0) & (after > 0))
    return factors
