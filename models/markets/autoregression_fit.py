"""Fit a vector autoregression to simple returns, by least squares on their logarithms."""

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history import CHOOSE, HistoryRequest
from branchwise.inputs.oddities import copies, is_constant
from branchwise.inputs.returns import Returns, read_returns
from branchwise.inputs.settings import validated
from branchwise.models.markets import fit
from branchwise.models.markets.autoregression import Autoregression, largest_root
from branchwise.numerics.arrays import Floats


def fit_autoregression(request: HistoryRequest, order: int) -> fit.Fit:
    read = read_returns(request)
    history, units = read.history, read.units
    if order:
        _check_lags_can_be_fitted(read)
    assets, returns, h = list(units), np.log1p(history.values), history.step
    rows, count = history.unbroken(order), len(units)
    fit.need_steps(len(rows), max(12, 3 * (1 + count * order), count + 2))
    inputs = np.hstack([np.ones((len(rows), 1)), *(returns[rows - lag] for lag in range(1, order + 1))])
    equations = [fit.least_squares(inputs, returns[rows, i]) for i in range(count)]
    coefficients, errors, residuals = map(np.array, zip(*equations, strict=True))
    if order and (root := largest_root(coefficients[:, 1:])) >= 1:
        raise InputError(f"The fitted process explodes (a root is {root:.3g}). Lower the order, or widen the window.")
    if order and history.unbroken(order - 1)[-1] != len(returns) - 1:
        raise InputError(f"The last {order} observations have a gap, so there are no lags to start from. End earlier.")

    def by_lag(matrix: Floats) -> Floats:
        return matrix[:, 1:].reshape(count, order, count).transpose(1, 0, 2)

    long_run = np.linalg.inv(np.eye(count) - by_lag(coefficients).sum(axis=0))
    covariance = residuals @ residuals.T / (len(rows) - inputs.shape[1])
    deviation = np.sqrt(np.diag(covariance))
    unit = np.where(deviation > 1e-12, deviation, np.inf)
    correlation = np.where(np.eye(count, dtype=bool), 1, covariance / np.outer(unit, unit))
    values = {
        "assets": assets,
        "mean": (long_run @ coefficients[:, 0] / h).tolist(),
        "volatility": (deviation / np.sqrt(h)).tolist(),
        "correlation": correlation.tolist(),
        "lags": by_lag(coefficients).tolist(),
        "initial": returns[::-1][:order].tolist(),
        "steps_per_year": fit.steps_per_year(history),
    }
    standard_errors = {
        "mean": (np.sqrt(np.diag(long_run @ covariance @ long_run.T) / len(rows)) / h).tolist(),
        "volatility": (deviation / np.sqrt(2 * len(rows) * h)).tolist(),
        "correlation": ((1 - correlation**2) / np.sqrt(len(rows))).tolist(),
        "lags": by_lag(errors).tolist(),
    }
    simulated = np.log(fit.simulate(validated(Autoregression, values, "the fitted parameters"))[1])
    moments = {f"{name}_log_return": fit.compare(returns[:, i], simulated[i], h) for i, name in enumerate(assets)}
    window, warnings = fit.window(history, len(rows)), list(request.reading.notes)
    return fit.Fit("var", values, standard_errors, window, units, moments, warnings, [], read.series)


def _check_lags_can_be_fitted(read: Returns) -> None:
    sources, advice = list(read.sources.values()), f"Fit lognormal, or choose other assets with {CHOOSE}."
    for source, values in zip(sources, read.history.values.T, strict=True):
        if is_constant(values):
            raise InputError(f"{source} is constant, so no lag of it can be fitted. {advice}")
    for first, second in copies(read.history):
        raise InputError(f"{sources[second]} is a copy of {sources[first]}. {advice}")
