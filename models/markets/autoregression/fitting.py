"""Fit a vector autoregression to simple returns, by least squares on their logarithms."""

from collections.abc import Iterable

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.files import CHOOSE, HistoryRequest
from branchwise.inputs.history.oddities import copies, is_constant
from branchwise.inputs.history.returns import Returns, read_returns
from branchwise.inputs.settings import validated
from branchwise.models.markets import fit
from branchwise.models.markets.autoregression.market import Autoregression, largest_root
from branchwise.models.markets.autoregression.shrinkage import shrink
from branchwise.numerics.arrays import Floats, Mask


def fit_autoregression(request: HistoryRequest, order: int, shrinks: bool = False) -> fit.Fit:
    """Fit `order` lags of the returns. Predictors always have at least one."""
    read = read_returns(request)
    history, assets, names = read.history, list(read.units), [*read.units, *request.predictors]
    is_asset, count, h = np.arange(len(names)) < len(assets), len(names), history.step
    if order:
        _check_lags_can_be_fitted(read, request.predictors)
    values = np.hstack([np.log1p(history.values[:, is_asset]), history.values[:, ~is_asset]])
    depth = max(order, 1 if request.predictors else 0)
    rows, is_used = history.unbroken(depth), np.append(True, np.tile(~is_asset | (order > 0), depth))
    fit.need_steps(len(rows), max(12, 3 * is_used.sum(), count + 2))
    inputs = np.hstack([np.ones((len(rows), 1)), *(values[rows - lag] for lag in range(1, depth + 1))])
    coefficients, errors, residuals = (
        np.zeros((count, len(is_used))),
        np.zeros((count, len(is_used))),
        np.zeros((count, len(rows))),
    )
    for i in range(count):
        coefficients[i, is_used], errors[i, is_used], residuals[i] = fit.least_squares(
            inputs[:, is_used], values[rows, i]
        )
    if depth and (root := largest_root(coefficients[:, 1:])) >= 1:
        raise InputError(f"The fitted process explodes (a root is {root:.3g}). Lower the order, or widen the window.")
    if depth and history.unbroken(depth - 1)[-1] != len(values) - 1:
        raise InputError(f"The last {depth} observations have a gap, so there are no lags to start from. End earlier.")

    def by_lag(matrix: Floats) -> Floats:
        return matrix[:, 1:].reshape(count, depth, count).transpose(1, 0, 2)

    long_run, years = np.linalg.inv(np.eye(count) - by_lag(coefficients).sum(axis=0)), np.where(is_asset, h, 1)
    covariance = residuals @ residuals.T / (len(rows) - is_used.sum())
    deviation = np.sqrt(np.diag(covariance))
    unit = np.where(deviation > 1e-12, deviation, np.inf)
    correlation = np.where(np.eye(count, dtype=bool), 1, covariance / np.outer(unit, unit))
    parameters = {
        "assets": assets,
        **({"predictors": list(request.predictors)} if request.predictors else {}),
        "mean": (long_run @ coefficients[:, 0] / years).tolist(),
        "volatility": (deviation / np.sqrt(h)).tolist(),
        "correlation": correlation.tolist(),
        "lags": by_lag(coefficients).tolist(),
        "initial": values[::-1][:depth].tolist(),
        "steps_per_year": fit.steps_per_year(history),
    }
    standard_errors = {
        "mean": (np.sqrt(np.diag(long_run @ covariance @ long_run.T) / len(rows)) / years).tolist(),
        "volatility": (deviation / np.sqrt(2 * len(rows) * h)).tolist(),
        "correlation": ((1 - correlation**2) / np.sqrt(len(rows))).tolist(),
        "lags": by_lag(errors).tolist(),
    }
    noise = long_run @ covariance @ long_run.T / len(rows) / np.outer(years, years)
    shrinkage = shrink(parameters, standard_errors, residuals, noise) if shrinks else None
    simulated = np.log(fit.simulate(validated(Autoregression, parameters, "the fitted parameters"))[1])
    moments = {f"{name}_log_return": fit.compare(values[:, i], simulated[i], h) for i, name in enumerate(assets)}
    window, warnings = fit.window(history, len(rows)), request.reading.warnings
    equations = _equations(names, coefficients, is_used) if request.predictors else None
    found = parameters, standard_errors, window, read.units, moments, warnings
    return fit.Fit("var", *found, [], read.series, equations=equations, shrinkage=shrinkage)


def _equations(names: list[str], coefficients: Floats, is_used: Mask) -> dict[str, dict[str, float]]:
    terms = np.array(
        ["constant", *(f"{name}_lag{lag + 1}" for lag in range(len(is_used) // len(names) + 1) for name in names)]
    )
    used = terms[: len(is_used)][is_used].tolist()
    return {
        name: dict(zip(used, row[is_used].tolist(), strict=True)) for name, row in zip(names, coefficients, strict=True)
    }


def _check_lags_can_be_fitted(read: Returns, predictors: Iterable[str]) -> None:
    sources, advice = [*read.sources.values(), *predictors], f"Fit lognormal, or choose other assets with {CHOOSE}."
    for source, values in zip(sources, read.history.values.T, strict=True):
        if is_constant(values):
            raise InputError(f"{source} is constant, so no lag of it can be fitted. {advice}")
    if copied := list(copies(read.history)):
        first, second = copied[0]
        raise InputError(f"{sources[second]} is a copy of {sources[first]}. {advice}")
