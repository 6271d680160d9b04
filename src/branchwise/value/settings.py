"""How hard V is learnt, and for which CVaR term. None of it is a study's key: it follows from the scenario budget."""

from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.sampling.settings import DEFAULT_BUDGET

AT_HORIZON, AFTER_TODAY = 4, 2  # times the levels: one has the sharpest kinks, and the other decides today's advice
HISTORIES_PER_SHARD = 400  # the work is divided by size, never by the number of workers, so results are the same


@dataclass(frozen=True)
class Effort:
    histories: int  # that each date is solved from
    levels: int  # of wealth, in each

    @classmethod
    def of(cls, states: int, budget: int, rough: bool, hedged: bool = False) -> "Effort":
        """A `rough` round only has to show where the funds will be.

        A `hedged` fund moves little in a period beside how far funds spread, so its V bends sharply.
        """
        size = float(np.clip(budget / DEFAULT_BUDGET, 1 / 16, 256)) ** 0.5
        usual, fewest = 128 + 4 * states if states else 30, 3 * states + (64 if states and not rough else 16)
        histories = max(round(usual * size * (0.5 if rough else 1)), fewest)
        levels = (64 if hedged else 26 if states else 48) * size**0.25  # too few smear the cliff at ruin
        return cls(histories, 10 if rough else max(round(levels), 12))


@dataclass(frozen=True)
class Aim:
    """The CVaR term with its threshold held fixed, which makes it a function of each path's own terminal wealth."""

    level: float
    weight: float = 0.0
    threshold: float = 0.0

    def term(self, wealth: Floats) -> Floats:
        return self.weight * (self.threshold - np.maximum(self.threshold - wealth, 0) / (1 - self.level))
