"""Do the 95% intervals hold as often as they claim? A small fund with a known optimum, over many seeds.

    python benchmarks/intervals.py [--seeds 200]

The baselines' true values come from quadrature. The policy's is not known, but is at most the optimum.
"""

import argparse
import tempfile

from sampling import workers  # isort: skip

import numpy as np
from known_funds import MEAN, RATE, VOLATILITY, Fund

from branchwise import run

FUND = Fund(years=3, growth=0.05)
SETTINGS = FUND.settings | {"sampling.max_scenarios": 300, "sampling.iterations": 1}
SHOCKS = np.linspace(-7, 7, 1401)
CHANCE = np.exp(-(SHOCKS**2) / 2) / np.exp(-(SHOCKS**2) / 2).sum()


def stock_growth(years):
    return np.exp((MEAN - VOLATILITY**2 / 2) * years + VOLATILITY * np.sqrt(years) * SHOCKS)


def held(stock):
    ends = {t: (100 - stock) * np.exp(RATE * t) + stock * stock_growth(t) for t in range(1, FUND.years + 1)}
    return sum(FUND.utility(wealth, t) @ CHANCE for t, wealth in ends.items())


def rebalanced(weight):
    grid, later = np.linspace(0, 400, 16_001), 0
    growth = (1 - weight) * np.exp(RATE) + weight * stock_growth(1)
    for t in range(FUND.years, 0, -1):
        later = np.interp(grid[:, None] * growth, grid, later + FUND.utility(grid, t)) @ CHANCE
    return later[4000]


def tested(seed):
    with tempfile.TemporaryDirectory() as folder:
        result = run("frc", folder, overrides=SETTINGS | {"seed": seed}, prefect=False).result
    tested = result["out_of_sample"]
    return result, held(result["first_stage"]["stock"]), rebalanced(tested["fixed_mix_weights"]["stock"])


def claims(result, buy_and_hold, mix):
    """Each interval, and whether it held."""
    tested, best, optimum = result["out_of_sample"], result["best_possible"], FUND.optimum[0]
    for name, truth in (("buy_and_hold", buy_and_hold), ("fixed_mix", mix)):
        yield f"{name} holds its true value", tested[name], tested[name]["low"] <= truth <= tested[name]["high"]
        lead = tested[name]["advantage"]
        yield f"the lead over {name} starts below the optimum's", lead, lead["low"] <= optimum - truth
    yield "the policy starts below the optimum", tested, tested["low"] <= optimum
    yield "the bound ends above the optimum", best, optimum <= best["high"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    with workers() as pool:
        runs = [list(claims(*found)) for found in pool.map(tested, range(parser.parse_args().seeds))]
    print(f"The optimum is {FUND.optimum[0]:.3f}.\n\n| The interval of | Held | Its mean | Half its width |")
    print("|---" * 4 + "|")
    for names, intervals, kept in (zip(*claim, strict=True) for claim in zip(*runs, strict=True)):
        mean, half = np.mean([(one["mean"], one["high"] - one["mean"]) for one in intervals], axis=0)
        print(f"| {names[0]} | {np.mean(kept):.1%} | {mean:.3f} | {half:.3f} |")
