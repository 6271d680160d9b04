"""Do the 95% intervals hold as often as they claim? A small fund with a known optimum, over many seeds.

    python benchmarks/intervals.py [--seeds 20] [--samples 50]

Each seed learns its own policy, and tests it on many independent samples of 500 paths. A sample is one shard, so its
scores are those that a run with 500 paths would have. The baselines' true values come from quadrature. Those of the
policy and the dual bound depend on the seed, and the mean over its other samples stands in for them. That mean has
noise of its own, which can only lower the coverage.
"""

import argparse
import tempfile
from dataclasses import astuple
from functools import partial
from unittest.mock import patch

from sampling import workers  # isort: skip

import numpy as np
from known_funds import MEAN, RATE, VOLATILITY, Fund

from branchwise import run
from branchwise.evaluation.baselines.names import TITLES
from branchwise.evaluation.goal import chance
from branchwise.evaluation.settings import PATHS_PER_SHARD
from branchwise.evaluation.statistics import heavy_tailed_interval, skewed_interval, with_cvar_term
from branchwise.program.extensions import cvar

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


def of_other_samples(values):
    return (values.sum() - values.sum(axis=1)) / (values.size - values.shape[1])


def claims(seed, samples):
    """By name: how the interval is made, the values (samples, paths) that it is made from, and the true mean."""
    paths = samples * PATHS_PER_SHARD
    settings = SETTINGS | {"seed": seed, "evaluation.paths": paths, "evaluation.bound_paths": paths}
    with tempfile.TemporaryDirectory() as folder, patch("branchwise.flows.sampling_loop.write_report"):
        done = run("frc", folder, overrides=settings, prefect=False)
        ends = done.table("fresh_paths").query(f"stage == {FUND.years}").eval("score = value + cvar_term - luck")

    def column(strategy, name):
        return ends[name][ends.strategy == strategy].to_numpy().reshape(samples, -1)

    stock, weights = done.result["first_stage"]["stock"], done.result["out_of_sample"]["fixed_mix_weights"]
    policy, best = column("policy", "score"), column("policy", "foresight")
    yield "The policy", skewed_interval, policy, of_other_samples(policy)
    for strategy, truth in (("buy_and_hold", held(stock)), ("fixed_mix", rebalanced(weights["stock"]))):
        scores = column(strategy, "score")
        yield TITLES[strategy].capitalize(), skewed_interval, scores, truth
        yield f"The lead over {TITLES[strategy]}", skewed_interval, policy - scores, of_other_samples(policy) - truth
    yield "The dual bound", heavy_tailed_interval, best, of_other_samples(best)
    yield "The gap", heavy_tailed_interval, best - policy, of_other_samples(best - policy)
    is_met = column("policy", "wealth") >= done.result["goal"]["wealth"]
    yield "The chance of the goal", lambda met: chance(met.sum(), len(met)), is_met, of_other_samples(is_met)

    # A frontier's figures, here of buy-and-hold, whose terminal wealth has a known distribution.
    wealth = column("buy_and_hold", "wealth")
    exact = (100 - stock) * np.exp(RATE * FUND.years) + stock * stock_growth(FUND.years)
    mean, safety = exact @ CHANCE, cvar(exact, CHANCE, 0.95)
    tail = np.array([with_cvar_term(0 * sample, sample, 0.95, 1) for sample in wealth])
    yield "A frontier's reward", skewed_interval, wealth, mean
    yield "A frontier's CVaR", skewed_interval, tail, safety
    yield "A frontier's risk", skewed_interval, wealth - tail, mean - safety


def measured(seed, samples):
    """By name, a row for each sample: whether its interval holds the truth, its mean, and half its width."""
    rows = {}
    for name, interval, values, truth in claims(seed, samples):
        mean, low, high = np.array([astuple(interval(sample)) for sample in values]).T
        rows[name] = np.column_stack([(low <= truth) & (truth <= high), mean, (high - low) / 2])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--samples", type=int, default=50)
    given = parser.parse_args()
    with workers() as pool:
        runs = list(pool.map(partial(measured, samples=given.samples), range(given.seeds)))
    print(f"The optimum is {finest_optimum():.3f}.\n\n| The interval of | Covers | Its mean | Half its width |")
    print("|---" * 4 + "|")
    for name in runs[0]:
        covers, mean, half = np.vstack([rows[name] for rows in runs]).mean(axis=0)
        print(f"| {name} | {covers:.1%} | {mean:.3f} | {half:.3f} |")
