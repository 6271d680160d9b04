"""A small FRC fund whose optimum comes from dynamic programming on a grid, with nothing of Branchwise in it."""

from functools import cache

import numpy as np

RATE, MEAN, VOLATILITY, GROWTH, PAID, YEARS = 0.03, 0.07, 0.18, 0.045, 3.0, 5
POINTS, SLOPES = np.array([0.7, 1.0, 1.4]), np.array([6.0, 2.0, 0.7, 0.2])
STUDY = {
    "horizon.periods": [1] * YEARS,
    "market.model": "lognormal",
    "market.parameters": {
        "assets": ["deposits", "stock"],
        "mean": [RATE, MEAN],
        "volatility": [0, VOLATILITY],
        "correlation": [[1, 0], [0, 1]],
    },
    "portfolio": {
        "model": "frc",
        "transaction_cost": 0,
        "max_turnover": 2,
        "max_weight": 1,
        "target_growth": GROWTH,
        "cash_flows": [-PAID] * YEARS,
        "utility_breakpoints": POINTS.tolist(),
        "utility_slopes": SLOPES.tolist(),
    },
    "sampling.max_scenarios": 1200,
}


def utility(wealth, t):
    scale = 100 * (1 + GROWTH) ** t
    target = scale - PAID * ((1 + GROWTH) ** t - 1) / GROWTH
    ratios = np.array([-10, *POINTS, 100])
    levels = np.append(0, np.cumsum(np.diff(ratios) * SLOPES))
    return 100 / YEARS * (1 + np.interp(1 + (wealth - target) / scale, ratios, levels) - np.interp(1, ratios, levels))


@cache
def optimum(cvar_weight=0.0, threshold=0.0, level=0.9):
    """The best objective, and today's amount of stock."""
    grid, weights = np.linspace(0, 400, 801), np.linspace(0, 1, 51)
    shocks = np.linspace(-5, 5, 151)
    stock, chance = np.exp(MEAN + VOLATILITY * shocks), np.exp(-(shocks**2) / 2) / np.exp(-(shocks**2) / 2).sum()
    returns = np.exp(RATE) + weights[:, None] * (stock - np.exp(RATE))
    later = cvar_weight * (threshold - np.maximum(threshold - grid, 0) / (1 - level))
    for t in range(YEARS, 0, -1):
        values = np.interp(grid[:, None, None] * returns - PAID, grid, later + utility(grid, t)) @ chance
        later = values.max(axis=1)
    return later[200], 100 * weights[values[200].argmax()]
