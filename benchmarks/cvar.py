"""Over one period, the pension portfolio's CVaR optimum against skfolio's, on the same scenarios.

python benchmarks/cvar.py
"""

import tempfile

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction

from branchwise import load_study, run

LEVEL, SCENARIOS = 0.95, 2000


def difference(weight):
    """The largest in any asset's share, and the number of assets held."""
    fund = {"model": "pension", "holdings": {"deposits": 1e9}, "pensions": {"none": {"payments": [0]}}}
    fund |= {"discount_rate": 0, "surplus_value": 1, "shortfall_cost": 0, "transaction_cost": 0}
    fund |= {"max_weight": {"deposits": 0}}  # skfolio refuses an asset without risk
    settings = {"portfolio": fund, "horizon.periods": [1], "tree.branching": [SCENARIOS], "sampling.iterations": 1}
    settings |= {"risk.cvar_weight": weight, "risk.cvar_level": LEVEL, "evaluation.paths": 0}
    with tempfile.TemporaryDirectory() as folder:
        stored = run(load_study("pension", settings), folder, prefect=False)
        ours = stored.allocation.weight.drop("deposits")
        returns = stored.table("paths")[[f"growth_{asset}" for asset in ours.index]][1:].to_numpy() - 1
    peer = MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, RiskMeasure.CVAR, risk_aversion=weight, cvar_beta=LEVEL)
    return np.abs(peer.fit(returns).weights_ - ours).max(), int((ours > 1e-4).sum())


if __name__ == "__main__":
    print("| Weight on CVaR | Assets held | Largest difference in a weight |\n|---|---|---|")
    for weight in (0.15, 0.25, 0.5, 2):
        largest, held = difference(weight)
        print(f"| {weight} | {held} | {largest:.0e} |")
