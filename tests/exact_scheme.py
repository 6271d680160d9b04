"""The optimum of a small pension scheme by dynamic programming on a grid. It shares no code with the product.

The scheme holds deposits and equities, and is valued at a fixed rate. With longevity its value is in proportion to the
survivors, so the grid is of assets per survivor and of the force of mortality.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

CASH, EQUITIES, VOLATILITY, RATE, YEARS = 0.04, 0.065, 0.17, 0.05, 4
SHORTFALL, FLOOR, FLOOR_COST, SURPLUS, COST = 0.05, 0.8, 0.3, 0.3, 0.25
PAYMENTS, EARNED, PAYROLL, PAY_GROWTH, NORMAL_COST = np.full(30, 8.0), np.repeat([0, 0.8], [2, 20]), 40, 0.03, 0.2


@dataclass(frozen=True)
class SmallScheme:
    assets: float
    amortised: int = 0
    cap: float = np.inf
    accrues: bool = False
    longevity: float = 0.0
    buyout_rate: float | None = None

    def study(self):
        market = {"assets": ["deposits", "equities"], "mean": [CASH, EQUITIES], "volatility": [0, VOLATILITY]}
        market |= {"correlation": [[1, 0], [0, 1]]}
        fund = {"model": "pension", "holdings": {"deposits": self.assets}, "transaction_cost": 0, "discount_rate": RATE}
        fund |= {"pensions": {"all": {"payments": PAYMENTS.tolist()}}, "payment_timing": "year-end"}
        fund |= {"shortfall_cost": SHORTFALL, "funding_floor": FLOOR, "floor_cost": FLOOR_COST}
        if self.amortised:
            fund["funding_policy"] = {"years": self.amortised} | ({"cap": self.cap} if self.cap < np.inf else {})
        if self.accrues:
            fund["pensions"]["active"] = {"payments": EARNED.tolist(), "accrual_years": 50}
            fund |= {"payroll": PAYROLL, "payroll_growth": PAY_GROWTH, "normal_cost": NORMAL_COST}
        if self.longevity:
            market["longevity"] = {"volatility": self.longevity}
        if self.buyout_rate:
            fund |= {"bases": {"insurer": {"discount_rate": self.buyout_rate}}, "buyout": {"basis": "insurer"}}
        chosen = {"model": "assumptions", "parameters": market}
        return {"horizon.periods": [1] * YEARS, "market": chosen, "portfolio": fund}

    def payments(self, t):
        """Those of years 1, 2, ... that have been earned by date t."""
        earned = np.pad(PAYMENTS, (0, 30))
        for year in range(t if self.accrues else 0):
            earned[year : year + len(EARNED)] += EARNED * (1 + PAY_GROWTH) ** year
        return earned

    def liability(self, t, force=0.0, rate=RATE):
        later = self.payments(t)[t:]
        return np.exp(np.multiply.outer(force - np.log1p(rate), np.arange(1, len(later) + 1))) @ later

    def due(self, t):
        return self.payments(t)[t - 1] - self.accrues * NORMAL_COST * PAYROLL * (1 + PAY_GROWTH) ** (t - 1)

    def required(self, deficit):
        annuity = ((1 + RATE) ** -np.arange(float(self.amortised))).sum() or np.inf
        return np.clip(deficit / annuity, 0, self.cap)

    def optimum(self):
        """The best objective, and today's weight in equities."""
        shares, grid = np.linspace(0, 1, 21), np.linspace(0, 400, 401)
        forces = np.linspace(-8, 8, 13) * self.longevity if self.longevity else np.array([-1e-9, 1e-9])
        going_on = None
        for t in range(YEARS - 1, 0, -1):
            invested, force = np.meshgrid(grid, forces, indexing="ij")
            best = np.max([self._expected(t, invested, force, share, going_on) for share in shares], axis=0)
            going_on = RegularGridInterpolator((grid, forces), best, bounds_error=False, fill_value=None)
        paid, shares = self.required(self.liability(0) - self.assets), np.linspace(0, 1, 101)
        values = [self._expected(0, np.array(self.assets + paid), np.array(0.0), s, going_on, 400) for s in shares]
        return self.liability(0) + max(values) - (1 + COST) * paid, shares[np.argmax(values)]

    def _expected(self, t, invested, force, share, going_on, points=40):
        shocks = norm.ppf((np.arange(points) + 0.5) / points)
        growth = (1 - share) * np.exp(CASH) + share * np.exp(EQUITIES + VOLATILITY * shocks / shocks.std())
        moves, weights = np.polynomial.hermite_e.hermegauss(5 if self.longevity else 1)
        total = 0
        for move, weight in zip(moves, weights / weights.sum(), strict=True):
            later = (force + self.longevity * move)[..., None]
            assets = invested[..., None] * growth / np.exp(later) - self.due(t + 1)
            total += weight * (np.exp(later) * self._arriving(t + 1, assets, later, going_on)).mean(axis=-1)
        return total

    def _arriving(self, t, assets, force, going_on):
        owed, discount = self.liability(t, force), (1 + RATE) ** -t
        price = self.liability(t, force, self.buyout_rate) if self.buyout_rate else np.inf

        def kept(assets):
            return discount * np.minimum(assets - owed, SURPLUS * (assets - owed))

        value = -discount * (
            SHORTFALL * np.maximum(owed - assets, 0) + FLOOR_COST * np.maximum(FLOOR * owed - assets, 0)
        )
        if t == YEARS:
            return value + kept(np.minimum(assets, price))
        paid = self.required(owed - assets)
        value += going_on(tuple(np.broadcast_arrays(assets + paid, force))) - (1 + COST) * discount * paid
        return np.where(assets >= price, kept(np.minimum(assets, price)), value)
