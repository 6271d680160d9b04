"""Do the 95% intervals hold as often as they claim? A small fund with a known optimum, over many seeds.

    python benchmarks/intervals.py [--seeds 200]

The baselines' true values come from quadrature. The policy's is not known, but is at most the optimum. Nor is the
dual bound's, so it and the gap are measured on many paths, from which samples of the usual size are then drawn.
"""

import argparse
import tempfile

from sampling import workers  # isort: skip

import numpy as np
from known_funds import MEAN, RATE, VOLATILITY, Fund

from branchwise import run
from branchwise.evaluation.settings import Evaluation
from branchwise.evaluation.statistics import heavy_tailed_interval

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


def finest_optimum():
    """`FUND.optimum` is 0.003 too low, which these intervals can see. Without costs, wealth alone needs a grid."""
    fine, coarse = np.linspace(0, 500, 100_001), np.union1d(np.linspace(1, 500, 300), np.linspace(70, 170, 801))

    def best(wealth, later):
        def value(weight):
            growth = np.exp(RATE) + weight[:, None] * (stock_growth(1) - np.exp(RATE))
            return np.interp(wealth[:, None] * growth, fine, later) @ CHANCE

        low, high = np.zeros(len(wealth)), np.ones(len(wealth))
        for _ in range(20):  # golden section
            left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
            rises = value(left) < value(right)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        return value((low + high) / 2)

    later = FUND.utility(fine, FUND.years)
    for t in range(FUND.years - 1, 0, -1):
        later = FUND.utility(fine, t) + np.interp(fine, coarse, best(coarse, later))
    return best(np.array([100.0]), later)[0]


def tested(seed):
    with tempfile.TemporaryDirectory() as folder:
        result = run("frc", folder, overrides=SETTINGS | {"seed": seed}, prefect=False).result
    tested = result["out_of_sample"]
    return result, held(result["first_stage"]["stock"]), rebalanced(tested["fixed_mix_weights"]["stock"])


def claims(optimum, result, buy_and_hold, mix):
    """Each interval, and whether it held."""
    tested, best = result["out_of_sample"], result["best_possible"]
    for name, truth in (("buy_and_hold", buy_and_hold), ("fixed_mix", mix)):
        yield f"{name} holds its true value", tested[name], tested[name]["low"] <= truth <= tested[name]["high"]
        lead = tested[name]["advantage"]
        yield f"the lead over {name} starts below the optimum's", lead, lead["low"] <= optimum - truth
    yield "the policy starts below the optimum", tested, tested["low"] <= optimum
    yield "the bound ends above the optimum", best, optimum <= best["high"]


def resampled(paths=20_000, samples=1_000):
    """For the dual bound and the gap: how often the interval of a sample holds the mean over all `paths`."""
    with tempfile.TemporaryDirectory() as folder:
        table = run("frc", folder, overrides=SETTINGS | {"evaluation.paths": paths}, prefect=False).table("fresh_paths")
    ends = table[(table.strategy == "policy") & (table.stage == FUND.years)]
    gap = ends.foresight - (ends.value + ends.cvar_term - ends.luck)
    for name, values in (("the bound", ends.foresight.to_numpy()), ("the gap", gap.to_numpy())):
        drawn = np.random.default_rng(0).choice(values, (samples, Evaluation().paths))
        intervals = [vars(heavy_tailed_interval(sample)) for sample in drawn]
        yield [(f"{name} holds its mean", one, one["low"] <= values.mean() <= one["high"]) for one in intervals]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    optimum = finest_optimum()
    with workers() as pool:
        runs = [list(claims(optimum, *found)) for found in pool.map(tested, range(parser.parse_args().seeds))]
    print(f"The optimum is {optimum:.3f}.\n\n| The interval of | Held | Its mean | Half its width |")
    print("|---" * 4 + "|")
    for claim in (*zip(*runs, strict=True), *resampled()):
        names, intervals, kept = zip(*claim, strict=True)
        mean, half = np.mean([(one["mean"], one["high"] - one["mean"]) for one in intervals], axis=0)
        print(f"| {names[0]} | {np.mean(kept):.1%} | {mean:.3f} | {half:.3f} |")
