"""Fit a vector autoregression to simple returns, by least squares on their logarithms."""

import re
from dataclasses import replace

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history import History, HistoryFiles, HistoryRequest, Series
from branchwise.inputs.options import FileOptions, Unit, setting
from branchwise.inputs.settings import validated
from branchwise.models.markets import fit
from branchwise.models.markets.autoregression import Autoregression, largest_root
from branchwise.numerics.arrays import Floats, run_starts


def fit_autoregression(request: HistoryRequest, order: int) -> fit.Fit:
    """Every column is an asset, unless the request names some."""
    history, units = _read(request)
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
    return fit.Fit("var", values, standard_errors, fit.window(history, len(rows)), units, moments, history.warnings, [])


def _read(request: HistoryRequest) -> tuple[History, dict[str, str]]:
    files = HistoryFiles(request)
    chosen = [role for role in request.columns if role != "date"]
    series = {
        re.sub(r"\W+", "_", re.sub(r"[(\[].*", "", name).lower()).strip("_"): _without_padding(
            files.series(name), files
        )
        for name in chosen or files.headers()
    }
    if not series:
        raise InputError("The history has no column of returns beside its dates.")
    history = files.join(list(series.values()))
    stated = [_stated_unit(name, one, request.options) for name, one in series.items()]
    unknown = [i for i, unit in enumerate(stated) if unit is None]
    guess = (
        _plausible_unit(history.values[:, unknown], history.step, [list(series)[i] for i in unknown])
        if unknown
        else None
    )
    units = {}
    for (name, one), unit, values in zip(series.items(), stated, history.values.T, strict=True):
        values /= 100 if (unit or guess) == "percent" and not one.percent_signs else 1
        if values.min() <= -1:
            raise InputError(f"{one.source} loses 100% or more in one step. {setting('units', 'its unit')}")
        units[name] = f"simple returns, {unit or guess} ({one.source})"
    return history, units


def _stated_unit(name: str, series: Series, options: FileOptions) -> Unit | None:
    if series.percent_signs:
        return "percent"
    return options.unit_of(name) or ("percent" if series.percent_title else None)


def _plausible_unit(values: Floats, step: float, names: list[str]) -> Unit:
    """The unit under which these look like returns on investments, if there is just one."""

    def plausible(returns: Floats) -> bool:
        volatility = returns.std(axis=0).max() / np.sqrt(step)
        return returns.min() > -1 and np.abs(returns.mean(axis=0)).max() / step < 0.6 and 0.007 < volatility < 1.5

    if plausible(values) == plausible(values / 100):
        raise InputError(
            f"It is not clear whether {', '.join(names)} hold returns in percent or as fractions. They must be "
            f"simple returns, not prices. {setting('units', 'percent or fraction')}"
        )
    return "fraction" if plausible(values) else "percent"


def _without_padding(series: Series, files: HistoryFiles) -> Series:
    """Three or more exact zeros in a row are missing values, unless the series is as quiet as cash."""
    values = series.values
    starts = run_starts((values == 0).astype(np.int64))
    lengths = np.diff(starts, append=len(values))
    padding = (values == 0) & np.repeat(lengths >= 3, lengths)
    real = values[np.isfinite(values) & ~padding]
    if not padding.any() or not len(real) or (real < 0).mean() < 0.1:
        return series
    files.warnings.append(f"{series.source} has {padding.sum()} zeros in runs. They are taken as missing.")
    return replace(series, values=np.where(padding, np.nan, values))
