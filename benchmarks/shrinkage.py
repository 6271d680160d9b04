"""What an investor loses by estimating means from ten years of history, with and without shrinking them.

python benchmarks/shrinkage.py [--histories 300]

Each history is simulated from a known market. The investor has a risk aversion of 4 and cannot sell short, and the loss
is the certainty equivalent in that market, against the mix that knows it.
"""

import argparse

import numpy as np
from scipy.optimize import nnls

from branchwise import load_study
from branchwise.models.markets.autoregression.shrinkage import shrink

AVERSION, MONTHS = 4.0, 120


def template(name, cash=None):
    keys = load_study(name).market.parameters
    mean, volatility, correlation = (np.array(keys[key], float) for key in ("mean", "volatility", "correlation"))
    if cash is None:
        return mean, volatility, correlation
    with_cash = np.eye(len(mean) + 1)
    with_cash[1:, 1:] = correlation
    return np.append(cash, mean), np.append(0.005, volatility), with_cash


def invented(random, sharpe, scatter):
    """Cash and seven assets on two factors, whose Sharpe ratios are scattered about a common one."""
    loadings = np.vstack([np.zeros(2), np.column_stack([random.uniform(0, 0.8, 7), random.uniform(-0.5, 0.5, 7)])])
    volatility = np.append(0.005, random.uniform(0.04, 0.22, 7))
    premia = np.append(0, random.normal(sharpe, scatter, 7)) * volatility
    return 0.03 + premia - volatility**2 / 2, volatility, np.where(np.eye(8), 1, loadings @ loadings.T)


def best_mix(expected, covariance):
    root, heavy = np.linalg.cholesky(AVERSION * covariance).T, 1e3
    system = np.vstack([root, np.full(len(expected), heavy)])
    return nnls(system, np.append(np.linalg.solve(root.T, expected), heavy))[0]


def losses(market, random):
    """Of one history: with its sample means, and with the shrunk ones."""
    mean, volatility, correlation = market
    covariance, expected = correlation * np.outer(volatility, volatility), mean + volatility**2 / 2
    history = random.multivariate_normal(mean / 12, covariance / 12, MONTHS).T
    fitted = {"assets": list(range(len(mean))), "mean": (12 * history.mean(axis=1)).tolist()}
    fitted |= {
        "volatility": (history.std(axis=1, ddof=1) * 12**0.5).tolist(),
        "correlation": np.corrcoef(history).tolist(),
    }

    def equivalent(keys):
        deviation = np.array(keys["volatility"])
        mix = best_mix(keys["mean"] + deviation**2 / 2, keys["correlation"] * np.outer(deviation, deviation))
        return mix @ expected - AVERSION / 2 * mix @ covariance @ mix

    best, raw = equivalent({"mean": mean, "volatility": volatility, "correlation": correlation}), equivalent(fitted)
    shrink(
        fitted,
        {"mean": [0.0] * len(mean)},
        history - history.mean(axis=1, keepdims=True),
        144 * np.cov(history) / MONTHS,
    )
    return best - raw, best - equivalent(fitted)


MARKETS = {
    "`us_public`": lambda random: template("us_public"),
    "`pension`, with cash at 4%": lambda random: template("pension", 0.04),
    "Sharpe ratios of 0.3 ± 0.1": lambda random: invented(random, 0.3, 0.1),
    "0.15 ± 0.1": lambda random: invented(random, 0.15, 0.1),
    "0.5 ± 0.1": lambda random: invented(random, 0.5, 0.1),
    "0.3 ± 0.2": lambda random: invented(random, 0.3, 0.2),
}


def mean_losses(market, histories):
    random = np.random.default_rng(0)
    return np.mean([losses(market(random), random) for _ in range(histories)], axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--histories", type=int, default=300)
    histories = parser.parse_args().histories
    print("| Market | Sample means lose | Shrunk ones lose | Ratio |\n" + "|---" * 4 + "|")
    for name, market in MARKETS.items():
        raw, shrunk = mean_losses(market, histories)
        print(f"| {name} | {1e4 * raw:.0f} | {1e4 * shrunk:.0f} | {shrunk / raw:.0%} |")
