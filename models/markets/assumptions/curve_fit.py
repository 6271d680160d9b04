"""Today's curve, its two factors fitted to the changes of past yields, and inflation fitted to a price index."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.files import CHOOSE, HistoryFiles, HistoryRequest
from branchwise.inputs.history.joining import History
from branchwise.inputs.history.series import Series, described, last_months, sources
from branchwise.inputs.market.one_curve import OneCurve, Role, maturity_column, read_one_day
from branchwise.inputs.market.prices import read_prices
from branchwise.inputs.market.real_curve import real_curve_on
from branchwise.inputs.market.yields import Yields, read_yields
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.dates import first_days, month_name, months_of
from branchwise.inputs.reading import Gravity
from branchwise.inputs.settings import validated
from branchwise.inputs.tables.basis import real_error
from branchwise.models.markets import fit
from branchwise.models.markets.assumptions.curve import Curve, continuous_rates
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.numerics.arrays import Floats

NO_DYNAMICS = (
    "The files give only today's curve. How it moves is fitted to three maturities from one year up, over 24 steps or "
    "more. Add such a history, or state market.parameters.curve.volatility."
)
_LEVELS, _SLOPES = np.arange(0.9, 0.996, 0.005), np.arange(0.2, 0.86, 0.025)  # the persistences that are tried
_FULL = 0.5  # of the window's months must have a maturity, for it to take part in the fit
_LEAST_STEPS, _LEAST_YEARS = 24, 15  # of yields, and of inflation
_LONGEST_TRADED = 30  # years, beyond which published zero rates are mostly extrapolated


def fit_curve(request: HistoryRequest) -> fit.Fit:
    one_day, files = _sorted_files(request)
    yields, reading = read_yields(files, with_real=request.known_until is None), request.reading
    if not (yields.by_maturity or "curve" in one_day):
        raise _no_nominal_curve(one_day, yields)
    prices, history, maturities = read_prices(files), *_history(yields, files)
    today, day = _todays(one_day.get("curve"), yields, is_fitted=history is not None)
    last = None if day is None else int(months_of(np.array([day]))[0])
    if real := real_curve_on(day, yields.real, files):
        _add(one_day, {"real": real})
    files.close("neither a yield of a known maturity nor an index of prices", "a yield or for inflation")
    values, shown = {"curve": today}, list(yields.shown)
    moments, window = dict[str, dict[str, float]](), dict[str, Any]()
    if history is None:
        if prices:
            raise _too_short(prices)
        reading.warn(NO_DYNAMICS, Gravity.THIN)
        if last is not None:
            window = {"from": month_name(last), "to": month_name(last), "observations": 1, "steps_fitted": 0}
    else:
        dynamics, level, moments = _factors(history, maturities, yields.quoted)
        values["curve"], window = today | dynamics, fit.window(history, len(history.unbroken(1)))
        if prices:
            values["inflation"] = _inflation(_dated_as(prices, history), history, level, last or history.months[-1])
            validated(Inflation, values["inflation"], "the fitted inflation")
            shown.append(described(prices, "prices", "level", "", prices.frequency, logs=False))
    if priced := _priced_inflation(one_day, today):  # then the market says what to expect, and history does not
        fitted = values.get("inflation", {})
        values["inflation"] = {key: value for key, value in fitted.items() if key != "mean"} | priced
        validated(Inflation, values["inflation"], "the files' inflation")
    validated(Curve, values["curve"], "the fitted curve")
    units = {
        column["name"]: f"{column['kind']} ({column['column']} in {column['file']})"
        for column in shown
        if column["name"]
    }
    return fit.Fit("curve", values, {}, window, units, moments, reading.warnings, [], shown)


def _sorted_files(request: HistoryRequest) -> tuple[dict[Role, OneCurve], HistoryFiles]:
    """One day's curves, from the files that have no dates; and the files that have."""
    undated = {path: column for path in request.files if (column := maturity_column(path, request)) is not None}
    if undated and request.known_until is not None:
        raise InputError(
            f"{Path(next(iter(undated))).name} has one day's curve, and nothing says whether it was known then."
        )
    curves: dict[Role, OneCurve] = {}
    for path, column in undated.items():
        _add(curves, read_one_day(path, column, request))
    dated = replace(request, columns={role: header for role, header in request.columns.items() if role not in curves})
    return curves, HistoryFiles(dated, [path for path in request.files if path not in undated], request.reading)


def _add(curves: dict[Role, OneCurve], more: dict[Role, OneCurve]) -> None:
    """There can be one nominal curve, and one other."""
    for role, curve in more.items():
        for other in curves:
            if (role == "curve") == (other == "curve"):
                what = "one day's curve" if role == "curve" else "implied inflation or real yields"
                raise InputError(f"{curves[other].file} and {curve.file} each have {what}. Give today's alone.")
        curves[role] = curve


def _no_nominal_curve(one_day: dict[Role, OneCurve], yields: Yields) -> InputError:
    if "implied" in one_day:
        return InputError(
            f"{one_day['implied'].file} has implied inflation, but a curve needs nominal yields too. Give those. If "
            f"these are: {setting('kinds', 'yield')}"
        )
    if "real" in one_day:
        return real_error(one_day["real"].file, "a curve")
    if yields.real:
        return real_error(sources(column.series for column in yields.real.values()), "a curve")
    return InputError(f"No header gives a maturity, as 10y does. {setting('maturities', 'the years of each')}")


def _priced_inflation(one_day: dict[Role, OneCurve], nominal: dict[str, Any]) -> dict[str, Any]:
    """The keys of inflation that today's curves give. At par, a break-even rate is a nominal yield less a real one."""
    if not (curve := one_day.get("implied") or one_day.get("real")):
        return {}
    maturities, rates, key = list(curve.yields), list(curve.yields.values()), "real_yields"
    if "implied" in one_day and curve.quoted == "zero":
        key = "implied"
    elif "implied" in one_day:
        if nominal.get("quoted", "par") != "par":
            raise InputError(f"{curve.file} has inflation at par, but the nominal curve is not. Quote both alike.")
        rates = (np.interp(maturities, nominal["maturities"], nominal["yields"]) - rates).tolist()
    return {"maturities": maturities, key: rates, "quoted": curve.quoted}


def _history(yields: Yields, files: HistoryFiles) -> tuple[History | None, Floats]:
    """The months' yields from which the factors are fitted, unless there are too few, and their maturities."""
    monthly, longest = yields.at_month_ends(), _LONGEST_TRADED if yields.quoted == "zero" else np.inf
    most = max((len(series.known) for series in monthly.values()), default=0)
    wanted = {years: series for years, series in monthly.items() if 1 <= years <= longest}
    used = {years: series for years, series in wanted.items() if len(series.known) >= _FULL * most}
    if len(used) < 3 or most <= _LEAST_STEPS:
        return None, np.zeros(0)
    for years in wanted.keys() - used.keys():
        wanted[years].note(f"{wanted[years].title} counts only for today's curve, since its history is shorter.")
    history = files.join(list(used.values()))
    fit.need_steps(len(history.unbroken(1)), _LEAST_STEPS)
    return history, np.array(list(used))


def _todays(one_day: OneCurve | None, yields: Yields, is_fitted: bool) -> tuple[dict[str, Any], np.datetime64 | None]:
    """Today's curve, and its day. That of a fit is where its last whole step ends, and any other is the latest."""
    if one_day:
        by_maturity, quoted, day = one_day.yields, one_day.quoted, None
    else:
        series = yields.at_month_ends() if is_fitted else yields.by_maturity
        dates = {years: one.known_months[-1] if is_fitted else one.known_dates[-1] for years, one in series.items()}
        current = {years: one for years, one in series.items() if dates[years] == max(dates.values())}
        by_maturity, quoted = {years: float(one.known[-1]) for years, one in current.items()}, yields.quoted
        newest = next(iter(current.values()))
        last, daily = int(newest.known_months[-1]), yields.by_maturity[next(iter(current))]
        day = daily.known_dates[daily.known_months <= last][-1]
        newest.note(f"Today's curve is that of {month_name(last) if is_fitted else newest.known_dates[-1]}.")
    if len(by_maturity) < 2:
        raise InputError(
            f"A curve needs the yields of two maturities or more on its last date. Choose them with {CHOOSE}."
        )
    curve = {"maturities": list(by_maturity), "yields": list(by_maturity.values())}
    return curve | ({"quoted": quoted} if quoted != "par" else {}), day


def _dated_as(prices: Series, history: History) -> Series:
    """A quarter's or a year's index counts for its last month, unless the yields are dated as it is."""
    if prices.spacing == history.spacing and (history.months[0] - prices.known_months[0]) % history.spacing == 0:
        return prices
    months = last_months(prices)
    months = months + (history.months[0] - months[0]) % history.spacing
    return replace(prices, dates=first_days(months), values=prices.known)


def _too_short(prices: Series) -> InputError:
    return InputError(
        f"{prices.source} must share {_LEAST_YEARS + 2} years with the yields. Or leave it out, and state inflation."
    )


def _factors(
    history: History, maturities: Floats, quoted: str
) -> tuple[dict[str, Any], Floats, dict[str, dict[str, float]]]:
    """The two shapes that explain most of the zero rates' changes; their shocks; and the level's history."""
    dates, rates = continuous_rates(maturities, history.values, quoted)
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
    if len(months) * max(history.step, prices.step) < _LEAST_YEARS:
        raise _too_short(prices)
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
