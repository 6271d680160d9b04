"""A market of your own: stock whose volatility clusters, and deposits at a fixed rate.

In a study:  [market]  model = "own_market.py:Garch"  parameters = { premium = 0.04 }
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Garch:
    rate: float = 0.03
    premium: float = 0.045
    volatility: float = 0.16

    assets = ("deposits", "stock")
    states = ("variance",)  # all that the next step depends on
    factors = 1  # independent standard normal shocks in a step
    step = 0.25  # years

    def start(self):
        return np.array([self.volatility**2])

    def advance(self, state, shocks):
        """One step for many paths: each array has a column per path."""
        [variance], [shock] = state, shocks
        drift = (self.rate + self.premium - variance / 2) * self.step
        stock = np.exp(drift + np.sqrt(variance * self.step) * shock)
        deposits = np.full_like(stock, np.exp(self.rate * self.step))
        next_variance = 0.2 * self.volatility**2 + (0.65 + 0.15 * shock**2) * variance
        return np.array([next_variance]), np.array([deposits, stock])
