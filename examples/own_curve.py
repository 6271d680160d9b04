"""A market of your own with a yield curve, after Nelson and Siegel, and a credit spread that can be stressed.

In a study:  [market]  model = "own_curve.py:NelsonSiegel"  parameters = { level = 0.045 }
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class NelsonSiegel:
    level: float = 0.045
    slope: float = -0.01
    spread: float = 0.012

    assets = ("deposits", "long_bonds", "credit", "equities")
    states = ("level", "slope", "spread")
    factors = 4
    step = 1.0

    def start(self):
        return np.array([self.level, self.slope, self.spread])

    def advance(self, state, shocks):
        usual = self.start()[:, None]
        after = usual + 0.9 * (state - usual) + np.array([[0.007], [0.008], [0.004]]) * shocks[:3]
        old, new = (dict(zip(self.states, values, strict=True)) for values in (state, after))
        cash = self.zero_rate(old, 1)
        long_bonds = 20 * self.zero_rate(old, 20) - 19 * self.zero_rate(new, 19)
        credit = 5 * (self.zero_rate(old, 5) + old["spread"]) - 4 * (self.zero_rate(new, 4) + new["spread"]) - 0.005
        equities = cash + 0.03 + 0.16 * (0.8 * shocks[3] - 0.6 * shocks[2])
        return after, np.exp([cash, long_bonds, credit, equities])

    def zero_rate(self, state, years):
        constant, loadings = self.log_price(0, years)
        return -(constant + sum(loadings[name] * state[name] for name in loadings)) / years

    def curve_factors(self, state):
        """With `log_price`, this is the contract `TermStructure`: a pension fund can be valued on the curve."""
        return {"level": state["level"], "slope": state["slope"]}

    def log_price(self, now, years):
        return 0 * years, {"level": -years, "slope": -(1 - np.exp(-0.4 * years)) / 0.4}

    def risk_factors_in(self, state):
        """The contract `RiskFactors`: what `branchwise stress --shock` can move."""
        rates = {"short_rate": self.zero_rate(state, 1), "long_rate": self.zero_rate(state, 20)}
        return rates | {"credit_spread": state["spread"]}

    @property
    def usual_shocks(self):
        return {"credit_spread": 0.01}
