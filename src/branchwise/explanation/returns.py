"""What other returns would change: when an asset would be held, and which assumptions matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.explanation.crossing import crossing
from branchwise.explanation.today import Today
from branchwise.explanation.walk import DateOfPolicy
from branchwise.numerics.arrays import Floats, Ints, shares

HELD = 5e-4  # the least weight that shows as one
_MOST_RISE = 0.15  # of a yearly log return


def break_even_rises(today: Today, assets: Ints) -> Floats:
    """How far the log return of each of the model's `assets` must rise for it to be held. NaN if none is enough."""
    problem, rows = today.planner.problem, np.arange(len(assets))
    columns = np.array(problem.held)[assets]

    def measure(rises: Floats) -> Floats:
        growth = np.repeat(today.growth[None], len(assets), axis=0)
        growth[rows, :, columns] *= np.exp(rises * problem.periods[0])[:, None]
        return np.column_stack([today.solved(growth).weights[rows, assets] - HELD, rises])

    rises, is_enough = crossing(measure, np.zeros(len(assets)), np.full(len(assets), _MOST_RISE))
    return np.where(is_enough, rises[:, 0], np.nan)


@dataclass(frozen=True, eq=False)
class Doubt:
    """How an assumption may be wrong, in either direction. Arrays are by the market's assets."""

    in_means: Floats  # of a year's log return
    in_volatilities: Floats  # as a share of them
    cash: int | None

    def moved(self, growth: Floats, probability: Floats, years: float, sign: float) -> Floats:
        """The `growth` (..., children, assets) of a period. More volatility leaves its mean as it was."""
        moved = growth * np.exp(sign * self.in_means * years)
        if not self.in_volatilities.any():
            return moved
        logs = np.log(np.maximum(moved, 1e-12))
        over_cash = logs if self.cash is None else logs - logs[..., [self.cash]]
        stretched = moved * np.exp(sign * self.in_volatilities * (over_cash - (probability @ over_cash)[..., None, :]))
        return stretched * ((probability @ moved) / np.maximum(probability @ stretched, 1e-12))[..., None, :]


@dataclass(frozen=True, eq=False)
class Effect:
    """What an error one way and the other would do, in the objective's units. Higher is better."""

    if_unknown: Floats  # (2,): to a fund that goes on as planned
    of_knowing: Floats  # (2,): what it gains by planning with the truth
    weights: Floats  # (2, assets): today's mix then


def effects(today: Today, dates: Sequence[DateOfPolicy], doubts: Sequence[Doubt], advised: Floats) -> list[Effect]:
    """Knowing is taken to gain as much at each later date as today, in proportion to what is then at stake."""
    cases = [(doubt, sign) for doubt in doubts for sign in (-1.0, 1.0)]
    probability = today.ahead.probability
    growth = np.array([doubt.moved(today.growth, probability, dates[0].years, sign) for doubt, sign in cases])
    knowing, as_planned = today.solved(growth), today.valued(np.repeat(today.best.x, len(cases), axis=0), growth)
    dates_at_stake = sum(date.years * date.stake for date in dates) / (dates[0].years * dates[0].stake)
    of_knowing = dates_at_stake * np.maximum(knowing.value - as_planned.value, 0)
    if_unknown = np.array(
        [
            sum(date.gain_from(doubt.moved(date.growth, date.probability, date.years, sign)) for date in dates)
            for doubt, sign in cases
        ]
    )
    weights = shares(np.maximum(advised + knowing.weights - today.best.weights, 0))
    return [Effect(*(array[n : n + 2] for array in (if_unknown, of_knowing, weights))) for n in range(0, len(cases), 2)]
