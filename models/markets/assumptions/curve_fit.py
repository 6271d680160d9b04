"""Fit the yield curve's two factors to the monthly changes of par yields, and inflation to a price index."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.conversions import maturity_in
from branchwise.inputs.history.files import CHOOSE, History, HistoryFiles, HistoryRequest, described
from branchwise.inputs.history.series import Series, at_month_ends
from branchwise.inputs.history.units import as_fractions, rate_unit, unclear_unit
from branchwise.inputs.names import plain, words
from branchwise.inputs.options import setting, setting_for
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.settings import validated
from branchwise.models.markets import fit
from branchwise.models.markets.assumptions.curve import Curve, bootstrapped
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.numerics.arrays import Floats

_PRICES = re.compile(r"cpi\w*|rpi|hicp|index|prices|priceindex|consumerpriceindex")
_LEVELS, _SLOPES = np.arange(0.9, 0.996, 0.005), np.arange(0.2, 0.86, 0.025)  # the persistences that are tried
_FULL = 0.5  # of the window's months must have a maturity, for it to take part in the fit
_LEAST_YEARS = 15  # of inflation


def fit_curve(request: HistoryRequest) -> fit.Fit:
    files = HistoryFiles(request)
    yields, shown = read_yields(files)
    last = max(int(series.known_months[-1]) for series in yields.values())
    today = {years: float(series.known[-1]) for years, series in yields.items() if series.known_months[-1] == last}
    longest = max(len(series.known) for series in yields.values())
    used = {years: series for years, series in yields.items() if years >= 1 and len(series.known) >= _FULL * longest}
    if len(used) < 3 or len(today) < 2:
        raise InputError(f"A curve needs the yields of three maturities from one year up. Choose them with {CHOOSE}.")
    if short := [series.title for years, series in yields.items() if years >= 1 and years not in used]:
        files.reading.say(f"{', '.join(short)} count only for today's curve, since their history is shorter.")
    history = files.join(list(used.values()))
    fit.need_steps(len(history.unbroken(1)), 24)
    dynamics, level, moments = _factors(history, np.array(list(used)))
    values: dict[str, Any] = {"curve": {"maturities": list(today), "yields": list(today.values())} | dynamics}
    validated(Curve, values["curve"], "the fitted curve")
    files.reading.say(f"Today's curve is that of {month_name(last)}.")
    if prices := read_prices(files):
        values["inflation"] = _inflation(prices, history, level, last)
        validated(Inflation, values["inflation"], "the fitted inflation")
        shown.append(described(prices, "prices", "level", "", prices.frequency, logs=False))
    units = {column["name"]: f"{column['kind']} ({column['column']} in {column['file']})" for column in shown}
    window = fit.window(history, len(history.unbroken(1)))
    return fit.Fit("curve", values, {}, window, units, moments, list(files.reading.notes), [], shown)


def _chosen(files: HistoryFiles) -> dict[str, Column]:
    roles = [role for role in files.request.columns if role not in ("date", "prices")]
    return {role: files.column(role) for role in roles} or {column.title: column for column in files.columns}


def read_yields(files: HistoryFiles) -> tuple[dict[float, Series], list[dict[str, Any]]]:
    """The history of yields by maturity, as fractions, and a description of each series."""
    options, by_maturity, shown = files.reading.options, dict[float, Series](), []
    for name, column in _chosen(files).items():
        years = setting_for(options.maturities, name, column.title) or maturity_in(words(name, *column.labels))
        if not years and name in files.request.columns:
            raise InputError(f"The maturity of {column.title} is not known. {setting('maturities', 'its years')}")
        if not years or not files.has_values(column.series):
            continue
        if years in by_maturity:
            raise InputError(f"{by_maturity[years].title} and {column.title} have one maturity. Choose with {CHOOSE}.")
        by_maturity[years], unit = read_rate(files, name, column)
        frequency = files.within(column.series).frequency
        shown.append(described(by_maturity[years], f"{years:.3g} years", "yield", unit, frequency, logs=False))
    if not by_maturity:
        raise InputError(f"No header gives a maturity, as 10y does. {setting('maturities', 'the years of each')}")
    return dict(sorted(by_maturity.items())), shown


def read_rate(files: HistoryFiles, name: str, column: Column) -> tuple[Series, str]:
    """A column of rates as fractions at the months' ends, and the unit that the file has them in."""
    series, stated = files.within(column.series), setting_for(files.reading.options.units, name, column.title)
    unit = "percent" if series.percent_signs else stated or rate_unit(series)
    if not unit:
        raise unclear_unit(series, "never exceeds 1, so it may be in percent or a fraction")
    return at_month_ends(replace(series, values=as_fractions(series, unit)), files.reading), unit


def read_prices(files: HistoryFiles) -> Series | None:
    named = [column for column in files.columns if _PRICES.fullmatch(plain(column.title))]
    column = files.column("prices") if "prices" in files.request.columns else next(iter(named), None)
    if not column:
        return None
    series = files.within(column.series)
    return at_month_ends(series.missing(series.values <= 0), files.reading)


def _factors(history: History, maturities: Floats) -> tuple[dict[str, Any], Floats, dict[str, dict[str, float]]]:
    """The two shapes that explain most of the zero rates' changes; their shocks; and the level's history."""
    dates, rates = bootstrapped(maturities, history.values)
    zero, after = np.array([np.interp(maturities, dates, row) for row in rates]), history.unbroken(1)
    changes = (zero[after] - zero[after - 1]) / np.sqrt(history.step)

    def shapes(persistence: tuple[float, float]) -> Floats:
        return np.column_stack([(1 - p**maturities) / (1 - p) / maturities for p in persistence])

    def missed(persistence: tuple[float, float]) -> float:
        return float(np.linalg.lstsq(shapes(persistence), changes.T)[1].sum())

    best = min(((round(level, 3), round(slope, 3)) for level in _LEVELS for slope in _SLOPES), key=missed)
    projection = np.linalg.pinv(shapes(best))
    shocks = projection @ changes.T
    dynamics = {"persistence": list(map(float, best)), "volatility": shocks.std(axis=1).tolist()}
    dynamics["slope_correlation"] = float(np.corrcoef(shocks)[0, 1])
    pairs = zip(maturities, changes.T, shapes(best) @ shocks, strict=True)
    moments = {
        f"change_{years:g}y": {"historical_deviation": float(seen.std()), "fitted_deviation": float(fitted.std())}
        for years, seen, fitted in pairs
    }
    return dynamics, projection[0] @ zero.T, moments


def _inflation(prices: Series, history: History, level: Floats, last: int) -> dict[str, Any]:
    """Each twelve months' inflation is regressed on the level, and what remains on itself a year before."""
    index, levels = (
        dict(zip(prices.known_months, np.log(prices.known), strict=True)),
        dict(zip(history.months, level, strict=True)),
    )
    months = [m for m in levels if m - 12 in levels and {m, m - 12, m - 24} <= index.keys()]
    if len(months) * history.step < _LEAST_YEARS:
        raise InputError(f"{prices.source} must share {_LEAST_YEARS + 2} years with the yields. Or state inflation.")
    now, before = (np.array([index[m - back] - index[m - back - 12] for m in months]) for back in (0, 12))
    high, was = (np.array([levels[m - back] for m in months]) for back in (0, 12))
    slope = float(np.clip(np.polyfit(high, now, 1)[0], 0, 1))
    constant = (now - slope * high).mean()
    own, earlier = now - constant - slope * high, before - constant - slope * was
    persistence = float(np.clip(own @ earlier / (earlier @ earlier), 0, 0.95))
    shock, latest = own - persistence * earlier, max(m for m in index if m <= last and m - 12 in index)
    return {
        "mean": float(constant + slope * level[-1]),
        "volatility": float(shock.std()),
        "persistence": persistence,
        "with_level": slope,
        "initial": float(index[latest] - index[latest - 12]),
        "correlation_with": {"level": float(np.corrcoef(shock, high - was)[0, 1])},
    }
