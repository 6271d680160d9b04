"""Solve one date from many starts: the points that V is fitted to.

Each start is a simulated history, with the fund's position in it scaled to several levels of wealth.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.threads import map_threads
from branchwise.program import ByStage, Program, sum_by
from branchwise.program.subprograms import given_history, relaxed
from branchwise.sampling.datagen import Sample
from branchwise.sampling.outlook import Outcomes, Outlook
from branchwise.scengen.problem import Problem
from branchwise.solvers.softened import solve_softened
from branchwise.solvers.solution import Control
from branchwise.tree.keys import derive, unit_interval
from branchwise.value.function import ValueFunction
from branchwise.value.holdings import Positions, positions
from branchwise.value.lookahead import looking_ahead, past_columns, restarted
from branchwise.value.memory import remembering
from branchwise.value.settings import Aim, Effort

_BELOW, _ABOVE, _DENSE = 7.0, 6.0, 1.5  # in deviations of log wealth: the levels' range, and their dense middle
_AT_HORIZON, _AFTER_TODAY = 4, 2  # times the levels: one has the sharpest kinks, and the other decides today's advice
_RUINED = 1e-3  # of the usual holdings: the least that a fund is given
_STRAYING = 0.4  # the largest share of a start's position that comes from a random mix
_VALUED_AT_ONCE = 2_000_000  # numbers


@dataclass(frozen=True, eq=False)
class Pilot:
    """Simulated histories, with what a policy decided along them, and what random mixes did."""

    sample: Sample
    program: Program
    x: ByStage
    random: ByStage


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays are (starts, levels, ...), and NaN where the model had no decision."""

    amounts: Floats  # per position
    slopes: Floats  # of V, per position
    value: Floats
    wealth: Floats  # the model's own


@dataclass(frozen=True, eq=False)
class Date:
    """Date `t` of a pilot, and V of the date after it."""

    problem: Problem
    pilot: Pilot
    t: int
    later: ValueFunction | None

    @cached_property
    def carried(self) -> Ints:
        return past_columns(self.pilot.program, self.t, self.later)

    @cached_property
    def positions(self) -> Positions:
        return positions(self.pilot.program, self.t, self.problem.market.assets, self.carried)

    def arrived(self, x: ByStage, t: int) -> Floats:
        return self.problem.arrived(self.pilot.program, self.pilot.sample, x, t)

    def levels(self, places: Floats) -> Floats:
        """Wealth at `places` from 0 to 1: dense where the pilot's funds are, and reaching far beyond them."""
        arrived, wealth = (
            self.arrived(self.pilot.x, self.t),
            self.problem.wealth(self.pilot.program, self.pilot.x, self.t),
        )
        usual = max(float(np.median(arrived)), 0.1 * float(self.arrived(self.pilot.x, 1).mean()))
        owed, cushion = float(np.median(arrived - wealth)), 0.3 * usual  # logarithms would never reach ruin
        low, middle, high = np.log(np.maximum(np.quantile(wealth + owed, [0.1, 0.5, 0.9]), 0) + cushion)
        deviation = max((high - low) / 2.56, 0.04)
        lowest = (np.log(cushion + _RUINED * usual) - middle) / deviation
        first, last = np.arcsinh(np.array([np.clip(lowest, -_BELOW, 0), _ABOVE]) / _DENSE)
        return np.exp(middle + deviation * _DENSE * np.sinh(first + places * (last - first))) - cushion - owed


def solve_starts(date: Date, starts: Ints, effort: Effort, aim: Aim, outlook: Outlook, control: Control) -> Points:
    """Integer decisions are relaxed, since V needs duals and must be concave."""
    problem, pilot, t, later = date.problem, date.pilot, date.t, date.later
    levels = effort.levels * (_AT_HORIZON if later is None else _AFTER_TODAY if t == 1 else 1)
    past, amounts, arrived = _starts(date, starts, levels)
    program = restarted(relaxed(pilot.program), t, date.carried, np.repeat(starts, levels))
    nodes = pilot.sample.tree.starts[t] + starts
    state, keys, own = pilot.sample.state[nodes], pilot.sample.tree.key[nodes], program.stages[1]
    if later:
        family = remembering(problem, pilot.sample, t, starts, outlook.family(t, state, keys))
        program = looking_ahead(program, later, family, arrived)
    solved, _ = solve_softened(given_history(program, 1, [past]), problem.limits, control, may_skip=True)

    x = [past, solved.first]
    wealth = problem.wealth(program, x, 1, named_for=t)
    value = -program.sign * (own.cost.dense() * solved.first[:, : len(own.columns)]).sum(axis=1)
    if later:
        position = later.valuation.position(program, x, 1).reshape(len(starts), levels, -1)
        many = remembering(problem, pilot.sample, t, starts, outlook.many(t, state, keys))
        value += _expected(later, np.nan_to_num(position), many).ravel()
    else:
        value += aim.term(wealth)
    slopes = _position_slopes(date.positions, _slopes(program, solved.duals), past, amounts)
    return Points(*(array.reshape(len(starts), levels, *array.shape[1:]) for array in (amounts, slopes, value, wealth)))


def _starts(date: Date, starts: Ints, levels: int) -> tuple[Floats, Floats, Floats]:
    """The carried columns and the positions, a row per start and level; and what the holdings have grown to."""
    pilot, t, carried = date.pilot, date.t, date.carried
    columns, keys = np.concatenate([carried, date.positions.columns]), pilot.sample.tree.key[starts]

    def per_unit(x: ByStage) -> Floats:
        values, arrived = pilot.program.along_path(x, t, columns), date.arrived(x, t)[:, None]
        solvent = arrived > _RUINED * arrived.max()  # a ruined fund shows no mix, so it borrows the usual one
        return np.where(solvent, values, values.mean(axis=0)) / np.where(solvent, arrived, max(arrived.mean(), 1e-300))

    straying = _STRAYING * unit_interval(derive(keys, t, 0))[:, None]
    mix = (1 - straying) * per_unit(pilot.x)[starts] + straying * per_unit(pilot.random)[starts]
    shift = (unit_interval(derive(keys, t, 1))[:, None] - 0.5) * np.pad(np.ones(levels - 2), 1)  # no two starts alike
    arrived = date.arrived(pilot.x, t)
    owed = (arrived - date.problem.wealth(pilot.program, pilot.x, t))[starts, None]
    wanted = date.levels((np.arange(levels) + shift) / (levels - 1)) + owed
    wanted = np.maximum(wanted, _RUINED * arrived.mean() * np.linspace(1, 2, levels))
    scaled = (wanted[..., None] * mix[:, None]).reshape(-1, len(columns))
    return scaled[:, : len(carried)], scaled[:, len(carried) :], wanted


def _expected(later: ValueFunction, position: Floats, many: Outcomes) -> Floats:
    """Each decision is valued on many more outcomes than it was made on, so it cannot profit from their noise."""
    step = max(_VALUED_AT_ONCE // (len(many.weights) * len(later.knots)), 1)
    chunks = [slice(first, first + step) for first in range(0, len(position), step)]
    return np.concatenate(
        map_threads(lambda c: later.given(many.state[c], many.growth[c]).value(position[c]) @ many.weights, chunks)
    )


def _slopes(program: Program, duals: list[Floats]) -> Floats:
    """What one more of each carried column would gain: (trees, columns)."""
    carried, total = len(program.stages[0].columns), np.zeros((program.tree.width(0), len(program.stages[0].columns)))
    for t, y in enumerate(duals, 1):
        stage = program.stages[t]
        past = np.flatnonzero(stage.entry_column < carried)
        terms = stage.matrix.pick(past).dense() * y[:, stage.entry_row[past]]
        total += program.tree.expect(sum_by(terms, stage.entry_column[past], carried), t, 0)
    return program.sign * total


def _position_slopes(kinds: Positions, slopes: Floats, past: Floats, amounts: Floats) -> Floats:
    """A holding's slope is that of its lots, in the proportions held."""
    count = len(kinds.names)
    is_itself = np.bincount(kinds.owner, ~np.isin(kinds.carried, kinds.columns), count) == 0
    with np.errstate(all="ignore"):
        through_lots = np.where(amounts != 0, sum_by(slopes * past, kinds.owner, count) / amounts, np.nan)
    return np.where(is_itself, sum_by(slopes, kinds.owner, count), through_lots)
