"""How a model responds to its surplus, found by trying a few paths at many levels of wealth.

That shows what each date adds to the objective, and what the planner spends or raises, as curves in the surplus. They
are the simple trigger that stands in for the planner while a rule is tuned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evaluation.baselines.decisions import is_slow, on_equal_terms
from branchwise.evaluation.baselines.levels import yardsticks
from branchwise.evaluation.baselines.other_decisions import has_other_decisions, spends
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rule_terms import trading_terms
from branchwise.evaluation.baselines.rules import arrived_at, simulate_baselines, wealth_untraded
from branchwise.evaluation.baselines.tuning.unaided import Unaided
from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.threads import map_threads
from branchwise.program import label
from branchwise.program.subprograms import single_paths

_TRIED = {False: (6, 81), True: (2, 25)}  # paths and levels of wealth: usually, and where each takes a small tree
_LEAST_FUND = 0.02  # of today's, as the middle of the levels that are tried
_LEAST_LOAN = 1e-3  # of the holdings


@dataclass(frozen=True, eq=False)
class Responses:
    """The curves are by stage and knot."""

    knots: Floats
    rewards: Floats
    added: Floats
    repaid: Floats  # by date: what is owed at the next for each unit that is added
    are_relative: bool  # whether they are in proportion to the liability, and not in money


def responses(unaided: Unaided) -> Responses:
    planner, problem, today = unaided.planner, unaided.planner.problem, unaided.assets_today
    many, levels = _TRIED[is_slow(planner)]
    few = replace(unaided, paths=unaided.paths.chosen(np.arange(many)))
    program, rule = few.simulated.program, Rule.fixed(few.mix)
    [usual] = simulate_baselines(problem, few.paths, program, [rule], planner.control, planner)
    against, spread = yardsticks(problem, few.owed.T, today).T, 1.2 * np.sinh(np.linspace(-2.3, 2.1, levels))

    def tried(t: int) -> tuple[Floats, float]:
        if not t:
            return _response(few, [], np.arange(many))
        level = np.median(usual.hold[:, t - 1].sum(axis=1) / against[:, t - 1])
        middle = np.maximum(level * against[:, t - 1], _LEAST_FUND * today)
        deviation = np.clip(0.12 * np.sqrt(problem.times[t]), 0.15, 0.7)
        path = np.repeat(np.arange(many), levels)
        return _response(few, _scaled(few, t, path, np.outer(middle, np.exp(deviation * spread)).ravel()), path)

    (at_once, *later), repaid = zip(*map_threads(tried, range(len(problem.times))), strict=True)
    in_money, misfit = _averaged(later, np.ones(against.shape))
    in_proportion, misfit_in_proportion = _averaged(later, against)
    are_relative = problem.has_liability and misfit_in_proportion <= misfit
    added_today = at_once[2].mean() / (against[0, 0] if are_relative else 1)
    flat = np.array([np.arange(levels), np.zeros(levels), np.full(levels, added_today)])
    knots, rewards, added = np.stack([flat, *(in_proportion if are_relative else in_money)], axis=1)
    return Responses(knots, rewards, added, np.array(repaid[:-1]), are_relative)


def _scaled(few: Unaided, t: int, path: Ints, amounts: Floats) -> list[Floats]:
    """The decisions before date t of funds on each `path` that last held these `amounts`."""
    simulated, assets = few.simulated, few.planner.problem.assets
    before = simulated.hold[path, t - 1].sum(axis=1)
    ratio = np.divide(amounts, before, out=np.zeros(len(path)), where=before > 0)
    x = [values[path] * ratio[:, None] for values in simulated.x[:t]]
    hold = [simulated.program.stages[t - 1].columns.index(label("hold", t - 1, asset)) for asset in assets]
    x[-1][np.ix_(before <= 0, hold)] = np.outer(amounts[before <= 0], few.mix)
    return x


def _response(few: Unaided, x: list[Floats], path: Ints) -> tuple[Floats, float]:
    """What funds on each `path` do at the date after `x`.

    Gives their surplus, their reward and what they add, as (3, paths, levels), and what is repaid of each unit added.
    """
    planner, problem, t = few.planner, few.planner.problem, len(x)
    batch = single_paths(few.simulated.program, path)
    decided, _ = on_equal_terms(planner, few.paths, batch, x, np.tile(few.mix, (len(path), 1)))
    decided, arrived = decided[:, : len(batch.stages[t].columns)], arrived_at(problem, few.paths, batch, x)
    reward = -batch.sign * (batch.stages[t].cost.dense() * decided).sum(axis=1)
    assets, added, repaid = arrived.sum(axis=1) + few.flows[path, t], np.zeros(len(path)), 0.0
    if t < len(problem.periods):
        held = problem.holdings(batch, [*x, decided], t)
        assets -= few.terms.cost_of(t, arrived, held)
        added = held.sum(axis=1) - np.maximum(assets, 0)
        may_borrow = has_other_decisions(problem) and not (spends(problem) or trading_terms(problem, t))
        if may_borrow and (is_raised := added > _LEAST_LOAN * held.sum(axis=1)).any():
            later = arrived_at(problem, few.paths, batch, [*x, decided])
            without_debts = later.sum(axis=1) + (few.flows - few.owed)[path, t + 1]
            lost = without_debts - wealth_untraded(problem, batch, [*x, decided], later, planner.control)
            repaid = max(float(np.median(lost[is_raised] / added[is_raised])), 0.0)
    return np.array([assets - few.owed[path, t], reward, added]).reshape(3, len(few.flows), -1), repaid


def _averaged(by_date: Sequence[Floats], scales: Floats) -> tuple[list[Floats], float]:
    """Each date's mean curves over the paths, in units of the `scales`, and how far their rewards stray from those."""
    curves, misfit = [], 0.0
    for tried, scale in zip(by_date, scales.T[1:], strict=True):
        surplus, rewards, added = tried / scale[:, None]
        knots = np.sort(surplus.mean(axis=0))
        knots += 1e-9 * (np.ptp(knots) or 1) * np.arange(len(knots))  # so that no two are the same
        on_knots = np.array(
            [[_extended(knots, *own) for own in zip(surplus, of, strict=True)] for of in (rewards, added)]
        )
        curves.append(np.array([knots, *on_knots.mean(axis=1)]))
        misfit += float(((on_knots[0] - on_knots[0].mean(axis=0)) * scale[:, None]).var(axis=1).sum())
    return curves, misfit


def _extended(points: Floats, knots: Floats, values: Floats) -> Floats:
    """Linear interpolation that goes straight on beyond the ends."""
    knots, first = np.unique(knots, return_index=True)
    if len(knots) < 2:
        return np.full(len(points), values[0])
    cell = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    slopes = np.diff(values[first]) / np.diff(knots)
    return values[first][cell] + slopes[cell] * (points - knots[cell])
