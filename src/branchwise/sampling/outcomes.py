"""A data process with discrete outcomes. A family that is large enough has every one, with its own probability.

Like any market it is moved by normal shocks, each of which stands for the outcome in whose slice it falls. So paths
that are drawn at random need nothing of their own.
"""

from functools import reduce

import numpy as np
from scipy.special import ndtr, ndtri

from branchwise.numerics.arrays import Floats, Ints

_MOST_LISTED = 100_000  # outcomes of a period. No family is larger.


def step_probabilities(market: object) -> Floats | None:
    """The probabilities of one step's outcomes, or None if the market's shocks are continuous."""
    return getattr(market, "outcome_probabilities", None)


def period_probabilities(market: object, steps: int) -> Floats | None:
    """The probability of each sequence of `steps` outcomes, or None if there are too many to list."""
    of_step = step_probabilities(market)
    if of_step is None or len(of_step) ** steps > _MOST_LISTED:
        return None
    return reduce(np.multiply.outer, [of_step] * steps).ravel()


def outcome_of(shocks: Floats, probabilities: Floats) -> Ints:
    return np.searchsorted(np.cumsum(probabilities)[:-1], ndtr(shocks), side="right")


def shocks_for(sequences: Ints, of_step: Floats, steps: int) -> Floats:
    """Shocks (steps, paths) that give the period's outcomes with these numbers."""
    middles = ndtri(np.cumsum(of_step) - of_step / 2)
    return middles[np.array(np.unravel_index(sequences, [len(of_step)] * steps))]


def covering(probabilities: Floats, children: int) -> Ints:
    """The outcome of each child of a family that has them all. Spare children repeat the likeliest outcomes."""
    spare = children - len(probabilities)
    repeats = np.searchsorted(np.cumsum(probabilities), (np.arange(spare) + 0.5) / max(spare, 1))
    return np.sort(np.append(np.arange(len(probabilities)), repeats))


def covering_probabilities(probabilities: Floats, children: int) -> Floats:
    outcomes = covering(probabilities, children)
    return (probabilities / np.bincount(outcomes))[outcomes]
