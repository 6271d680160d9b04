"""Fit the Brennan-Schwartz market by weighted least squares on its Euler step."""

from dataclasses import replace
from typing import Any

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.faults import refuse_slips
from branchwise.inputs.history.files import HistoryFiles, HistoryRequest
from branchwise.inputs.history.joining import History
from branchwise.inputs.history.oddities import is_constant
from branchwise.inputs.history.series import Series, at_month_ends, described
from branchwise.inputs.history.units import marked_unit
from branchwise.inputs.options import Unit, setting
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.settings import validated
from branchwise.inputs.tables.basis import real_error
from branchwise.models.markets import fit
from branchwise.models.markets.brennan_schwartz.market import HIGHEST_RATE, BrennanSchwartz, Volatility
from branchwise.numerics.arrays import Floats, Mask, run_starts

ROLES = {
    "price": ("sp500", "index", "close", "stock"),
    "dividend": ("dividends", "d12"),
    "short_rate": ("tb3ms", "dgs3mo", "dtb3", "tbl", "bill rate", "short interest rate"),
    "long_rate": ("long interest rate", "gs10", "dgs10", "lty", "consol yield"),
}
_NEAR_ZERO = 0.005  # a window with a short rate below this gets a shift
_LEAST_SHIFT = 0.05  # likelihood favours less, but simulated rates then have tails far beyond history
_JUMP = 0.005  # a rate of exactly 0 next to one this large is a missing value
_ESCAPES = 0.05  # the share of simulated paths that may reach a limit of the model


def fit_brennan_schwartz(request: HistoryRequest) -> fit.Fit:
    history, units, series = read_levels(request)
    after = history.unbroken(1)
    fit.need_steps(len(after), 24)
    price, dividend, short, long = history.values.T
    h, states = history.step, np.column_stack([dividend / price, short, long])
    if (is_impossible := (states[:, 0] > 0.5) | (long <= 0)).any():
        row = is_impossible.argmax()
        when = month_name(history.months[row])
        if long[row] > 0:
            raise InputError(f"The dividend is over half the price in {when}. Give it in index points a year.")
        raise InputError(
            f"The long rate is {long[row]:.2%} in {when}, and a consol has no price at a yield of zero or less. "
            "Use a longer yield, another window, or the var market on returns."
        )
    stock = (price[after] + dividend[after] * h) / price[after - 1] - 1
    old, change = states[after - 1], states[after] - states[after - 1]
    inputs = np.column_stack([np.ones(len(old)), old]) * h

    def short_equation(shift: float) -> tuple[Floats, Floats, Floats]:
        return fit.least_squares(inputs / (old[:, 1:2] + shift), change[:, 1] / (old[:, 1] + shift))

    shift, warnings = 0.0, request.reading.warnings
    if short.min() < _NEAR_ZERO:  # maximum likelihood, with room left below the lowest rate seen
        shifts = np.geomspace(_LEAST_SHIFT, 0.5, 41) + max(-short.min(), 0)
        shift = float(min(shifts, key=lambda s: np.log(short_equation(s)[2].std() * (old[:, 1] + s)).sum()))
        warnings.append(f"The short rate comes near zero, so its volatility is proportional to it plus {shift:.2%}.")
    equations = [
        fit.least_squares(inputs, stock),
        short_equation(shift),
        fit.least_squares(inputs, change[:, 2] / old[:, 2]),
        fit.least_squares(inputs / old[:, :1], change[:, 0] / old[:, 0]),
    ]
    coefficients, errors, residuals = map(np.array, zip(*equations, strict=True))
    volatility = residuals.std(axis=1) / np.sqrt(h)
    correlation = np.corrcoef(residuals)
    values = {
        **dict(zip("abcd", coefficients.tolist(), strict=True)),
        "volatility": dict(zip(Volatility.model_fields, volatility.tolist(), strict=True)),
        "correlation": correlation.tolist(),
        "shift": shift,
        "initial": dict(zip(BrennanSchwartz.states, states[-1].tolist(), strict=True)),
        "steps_per_year": fit.steps_per_year(history),
    }
    market = validated(BrennanSchwartz, values, "the fitted parameters")
    standard_errors = {
        **dict(zip("abcd", errors.tolist(), strict=True)),
        "volatility": dict(zip(Volatility.model_fields, (volatility / np.sqrt(2 * len(after))).tolist(), strict=True)),
        "correlation": ((1 - correlation**2) / np.sqrt(len(after))).tolist(),
    }
    moments, problems = _check(market, states, stock, warnings)
    window = fit.window(history, len(after))
    return fit.Fit("brennan-schwartz", values, standard_errors, window, units, moments, warnings, problems, series)


def _check(
    market: BrennanSchwartz, states: Floats, stock: Floats, warnings: list[str]
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Simulate the fit. What is doubtful is added to `warnings`, and what makes it unusable is returned."""
    simulated, returns = fit.simulate(market)
    moments = {"stock_log_return": fit.compare(np.log1p(stock), np.log(returns[2]), market.step)}
    problems = []
    for name, past, future, lowest in zip(market.states, states.T, simulated, market.lowest, strict=True):
        moments[name] = fit.compare(past, future)
        # A short rate may rest on its floor. A yield there means a price that has exploded.
        escaped = ((future >= HIGHEST_RATE) | ((future <= lowest) & (name != "short_rate"))).any(axis=0).mean()
        if escaped > _ESCAPES:
            problems.append(
                f"Over {fit.CHECK_YEARS} years, {escaped:.0%} of simulated paths take {name} to 0 or to 100%. "
                "The fitted drift does not pull it back: choose a longer or another window."
            )
        elif not past.min() <= np.median(future) <= past.max():
            warnings.append(f"The simulated {name} has a median of {np.median(future):.1%}, outside its history.")
    means = moments["stock_log_return"]
    if (miss := abs(means["simulated_mean"] - means["historical_mean"])) > 0.05:
        (problems if miss > 0.15 else warnings).append(
            f"The simulated stock returns {means['simulated_mean']:.1%} a year, against "
            f"{means['historical_mean']:.1%} in the window. A longer window may give a steadier drift."
        )
    return moments, problems


def read_levels(request: HistoryRequest) -> tuple[History, dict[str, str], list[dict[str, Any]]]:
    """A column for each of `ROLES`, with their units and descriptions."""
    if unknown := sorted(set(request.columns) - {"date", *ROLES}):
        role = unknown[0]
        raise InputError(
            f"{role} is not a column role. The roles are date, {', '.join(ROLES)}.{did_you_mean(role, ROLES)}"
        )
    files = HistoryFiles(request)
    columns = {role: files.column(role, usual) for role, usual in ROLES.items()}
    series = {role: at_month_ends(files.read(column)) for role, column in columns.items()}
    units, frequency = {}, {role: column.series.frequency for role, column in columns.items()}
    if real := [series[role].source for role, column in columns.items() if column.is_real("rate" in role)]:
        raise real_error(real[0], "this market")
    for role in ("price", "dividend"):
        column = series[role]
        if column.percent_signs or (column.values < 0).any():
            raise InputError(f"{column.source} has percent signs or negative values. Give the {role} in index points.")
        series[role] = _without(column, column.values == 0, files)
        units[role] = "index points a year" if role == "dividend" else "index points"
    long_unit = None
    for role in ("long_rate", "short_rate"):
        column = series[role]
        long_unit = unit = _unit(role, column, columns[role].stated("units", role), long_unit)
        if not column.percent_signs:
            columns[role].pin("units", unit)
        values = column.values / (100 if unit == "percent" and not column.percent_signs else 1)
        if np.abs(np.nan_to_num(values)).max() >= HIGHEST_RATE:
            raise InputError(f"{column.source} reaches 100% a year when read as {unit}. {setting('units', 'its unit')}")
        series[role], units[role] = _without(replace(column, values=values), _false_zeros(values), files), unit
    for role in ROLES:
        refuse_slips(series[role], is_price="rate" not in role)
        files.use(columns[role], role.replace("_", " "), units[role], "nominal")
    history = files.join(list(series.values()))
    files.close("it has no role in this market", span=(history.months[0], history.months[-1]))
    for role, values in zip(series, history.values.T, strict=True):
        if role != "dividend" and is_constant(values):
            raise InputError(f"{series[role].source} is constant in the window. Check the column and the window.")
    shown = [
        described(
            files.within(column), role, "yield" if "rate" in role else "level", units[role], frequency[role], logs=False
        )
        for role, column in series.items()
    ]
    return history, {role: f"{unit} ({series[role].source})" for role, unit in units.items()}, shown


def _without(series: Series, zeros: Mask, files: HistoryFiles) -> Series:
    if count := int((files.within(replace(series, values=zeros.astype(float))).values).sum()):
        files.reading.warn(f"{series.source} has {count} zeros that are taken as missing.")
    return series.missing(zeros)


def _unit(role: str, series: Series, stated: str | None, long_unit: Unit | None) -> Unit:
    values = series.values[np.nan_to_num(series.values) != 0]
    if series.percent_signs:
        return "percent"
    if stated:
        return "percent" if stated == "percent" else "fraction"
    if marked_unit(series) == "percent" or not len(values) or np.abs(values).max() > 1:
        return "percent"
    if values.max() < 0.35 and (values.min() > 0.002 if role == "long_rate" else long_unit == "fraction"):
        return "fraction"
    raise InputError(
        f"{series.source} never exceeds 1, so it may be in percent or a fraction. "
        + setting("units", f"percent or fraction, for all columns or for {role} alone")
    )


def _false_zeros(rate: Floats) -> Mask:
    """A run of exact zeros is real only if the rate comes to it, and leaves it, gently."""
    starts = run_starts((rate == 0).astype(np.int64))
    lengths = np.diff(starts, append=len(rate))
    padded = np.abs(np.concatenate([[0], np.nan_to_num(rate), [0]]))
    abrupt = np.maximum(padded[starts], padded[starts + lengths + 1]) > _JUMP
    return (rate == 0) & np.repeat(abrupt, lengths)
