"""Do the 95% intervals hold as often as they claim? A small fund with a known optimum, over many seeds.

    python benchmarks/intervals.py [--seeds 1000]

The baselines' true values come from quadrature. Those of the policy, the dual bound and the gap differ a little from
seed to seed, and are not known. Their mean over all the seeds stands in for them, which can only lower the coverage.
"""

import argparse
import tempfile
from unittest.mock import patch

from sampling import workers  # isort: skip

import numpy as np
from known_funds import MEAN, RATE, VOLATILITY, Fund

from branchwise import run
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


def frontier_figures(stock, wealth):
    """A frontier's reward, CVaR and risk, here of buy-and-hold, whose terminal wealth has a known distribution."""
    exact = (100 - stock) * np.exp(RATE * FUND.years) + stock * stock_growth(FUND.years)
    mean, safety = exact @ CHANCE, cvar(exact, CHANCE, 0.95)
    tail = with_cvar_term(np.zeros(len(wealth)), wealth, 0.95, 1)
    figures = {"reward": (wealth, mean), "CVaR": (tail, safety), "risk": (wealth - tail, mean - safety)}
    return {f"A frontier's {name}": (vars(skewed_interval(of)), truth) for name, (of, truth) in figures.items()}


def intervals_of(seed):
    """Each of a run's intervals by name, with its true value where that is known."""
    with tempfile.TemporaryDirectory() as folder, patch("branchwise.flows.sampling_loop.write_report"):
        done = run("frc", folder, overrides=SETTINGS | {"seed": seed}, prefect=False)
        ends = done.table("fresh_paths").query(f"stage == {FUND.years}")
    tested, stock = done.result["out_of_sample"], done.result["first_stage"]["stock"]
    policy = ends[ends.strategy == "policy"].dropna(subset="foresight")
    gap = policy.foresight - (policy.value + policy.cvar_term - policy.luck)
    chance = done.result["goal"]["chance"]
    return {
        "The policy": (tested, None),
        "Buy-and-hold": (tested["buy_and_hold"], held(stock)),
        "The fixed mix": (tested["fixed_mix"], rebalanced(tested["fixed_mix_weights"]["stock"])),
        "The lead over buy-and-hold": (tested["buy_and_hold"]["advantage"], None),
        "The lead over the fixed mix": (tested["fixed_mix"]["advantage"], None),
        "The dual bound": (done.result["best_possible"], None),
        "The gap": (vars(heavy_tailed_interval(gap.to_numpy())), None),
        "The chance of the goal": (chance, None),
    } | frontier_figures(stock, ends.wealth[ends.strategy == "buy_and_hold"].to_numpy())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1000)
    with workers() as pool:
        runs = list(pool.map(intervals_of, range(parser.parse_args().seeds)))
    figures = {
        name: np.array([[of[name][0][key] for of in runs] for key in ("mean", "low", "high")]) for name in runs[0]
    }
    truths = {name: np.array([of[name][1] or figures[name][0].mean() for of in runs]) for name in figures}
    truths["The lead over buy-and-hold"] = truths["The policy"] - truths["Buy-and-hold"]
    truths["The lead over the fixed mix"] = truths["The policy"] - truths["The fixed mix"]
    print(f"The optimum is {finest_optimum():.3f}.\n\n| The interval of | Covers | Its mean | Half its width |")
    print("|---" * 4 + "|")
    for name, (mean, low, high) in figures.items():
        covers = ((low <= truths[name]) & (truths[name] <= high)).mean()
        print(f"| {name} | {covers:.1%} | {mean.mean():.4f} | {(high - low).mean() / 2:.4f} |")
