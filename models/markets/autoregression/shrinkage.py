"""Pull a history's means and correlations towards what is sensible. Ten years say very little of a mean."""

from typing import Any

import numpy as np
from scipy.special import softmax

from branchwise.numerics.arrays import Floats

RISKLESS, RISKLESS_ERROR = 0.03, 0.03  # a yearly rate, so vague that the history decides it
SHARPE, SHARPE_ERROR = 0.3, 0.1  # of the typical asset, about what a century of equities and of bonds has given
SCATTERS = (0.075, 0.15, 0.3)  # of the assets' own ratios about that, each as likely as the others beforehand
_JITTER = 1e-14


def shrunk_correlation(residuals: Floats) -> tuple[Floats, float]:
    """Ledoit and Wolf's estimate with a constant correlation as its target, and the weight of that target.

    `residuals` is (observations, assets), with mean zero. The variances stay as they are.
    """
    count, size = residuals.shape
    sample = residuals.T @ residuals / count
    deviation, others = np.sqrt(np.diag(sample)), ~np.eye(size, dtype=bool)
    correlation = sample / np.outer(deviation, deviation)
    if size < 3:  # the target would be the sample itself
        return correlation, 0.0
    mean = correlation[others].mean()
    target = np.where(others, mean, 1.0)
    noise = (residuals**2).T @ residuals**2 / count - sample**2
    with_variances = (residuals**3).T @ residuals / count - np.diag(sample)[:, None] * sample
    shared = np.trace(noise) + mean * (np.outer(1 / deviation, deviation) * with_variances)[others].sum()
    distance = (((target - correlation) * np.outer(deviation, deviation)) ** 2).sum()
    weight = float(np.clip((noise.sum() - shared) / (count * distance), 0, 1)) if distance else 0.0
    return weight * target + (1 - weight) * correlation, weight


def shrunk_means(means: Floats, noise: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Bayes's estimate of yearly mean log returns, its standard errors, and the prior at the history's riskless rate.

    `noise` is the covariance of the sample `means`, and `covariance` that of a year's returns. Beforehand, each asset
    is expected to earn a riskless rate and a Sharpe ratio times its volatility. The rate, the common ratio and each
    asset's departure from it are all uncertain, and so is the size of those departures.
    """
    variance = np.diag(covariance)
    volatility, prior = np.sqrt(variance), RISKLESS + SHARPE * np.sqrt(variance) - variance / 2
    common = RISKLESS_ERROR**2 + SHARPE_ERROR**2 * np.outer(volatility, volatility)
    departures = (covariance + np.diag(variance)) / 2  # assets that move together tend to depart together
    evidence, estimates, variances, rates = [], [], [], []
    for scatter in SCATTERS:
        doubt = common + scatter**2 * departures
        spread = doubt + noise + _JITTER * np.eye(len(means))
        surprise = np.linalg.solve(spread, means - prior)
        evidence.append(-(np.linalg.slogdet(spread)[1] + surprise @ (means - prior)) / 2)
        estimates.append(prior + doubt @ surprise)
        variances.append(np.diag(doubt - doubt @ np.linalg.solve(spread, doubt)))
        rates.append(RISKLESS_ERROR**2 * surprise.sum())
    weights = softmax(evidence)
    estimate = weights @ estimates
    errors = np.sqrt(np.maximum(weights @ (variances + (estimates - estimate) ** 2), 0))
    return estimate, errors, prior + weights @ rates


def shrink(parameters: dict[str, Any], errors: dict[str, Any], residuals: Floats, noise: Floats) -> dict[str, Any]:
    """Shrink a fit's `parameters` and standard `errors` in place, and give the raw figures beside the shrunk ones.

    With predictors the correlations stay. Those of a predictor with its asset are near -1, and no accident.
    """
    count, raw = len(parameters["assets"]), {key: list(parameters[key]) for key in ("mean", "correlation")}
    correlation, volatility, weight = np.array(raw["correlation"]), np.array(parameters["volatility"][:count]), 0.0
    if not parameters.get("predictors") and len(risky := np.flatnonzero(volatility > 1e-10)):
        correlation[np.ix_(risky, risky)], weight = shrunk_correlation(residuals[risky].T)
        correlation = np.where(np.eye(count, dtype=bool), 1, (correlation + correlation.T) / 2)
    covariance = correlation[:count, :count] * np.outer(volatility, volatility)
    deviation = np.sqrt(np.diag(noise)[:count])
    noise = correlation * np.outer(deviation, deviation) if weight else noise[:count, :count]
    means, errors["mean"][:count], prior = (
        array.tolist() for array in shrunk_means(np.array(raw["mean"][:count]), noise, covariance)
    )
    parameters["mean"][:count], parameters["correlation"] = means, correlation.tolist()
    by_asset = zip(parameters["assets"], raw["mean"], prior, means, errors["mean"], strict=False)
    return {
        "means": {
            asset: dict(zip(("raw", "prior", "shrunk", "error"), figures, strict=True)) for asset, *figures in by_asset
        },
        "raw_correlation": raw["correlation"],
        "weight_of_constant_correlation": weight,
        "sharpe_ratio": SHARPE,
    }
