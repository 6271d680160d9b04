"""Simulate a market from today, a year at a time, on mirrored pairs of paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from branchwise.contracts import Market
from branchwise.numerics.arrays import Floats
from branchwise.sampling.period import compound

HORIZONS = (1, 10, 20)  # years
_PAIRS, _STEPS_IN_ALL = (500, 5_000), 400_000  # a market with short steps gets fewer paths


@dataclass(frozen=True, eq=False)
class Year:
    """A year's end. Where a market's steps do not make a year, the nearest stretch that they do make stands for one."""

    end: float  # years from today
    state: Floats  # (states, paths)
    log_growth: Floats  # (assets, paths), over the year
    is_horizon: bool


def steps_in_a_year(market: Market) -> int:
    return max(round(1 / market.step), 1)


def projected(market: Market) -> Iterator[Year]:
    """Each year up to the last of `HORIZONS`. The second half of the paths mirrors the first."""
    steps, random = steps_in_a_year(market), np.random.default_rng(0)
    horizons = {max(round(years / (steps * market.step)), 1) for years in HORIZONS}
    pairs = int(np.clip(_STEPS_IN_ALL // (steps * max(horizons)), *_PAIRS))
    state = np.repeat(np.asarray(market.start(), dtype=float)[:, None], 2 * pairs, axis=1)
    for number in range(1, max(horizons) + 1):
        shocks = (random.standard_normal((market.factors, pairs)) for _ in range(steps))
        state, growth = compound(market, state, (np.hstack([shock, -shock]) for shock in shocks))
        end = round(number * steps * market.step, 6)
        yield Year(end, state.copy(), np.log(np.maximum(growth, 1e-12)), number in horizons)
