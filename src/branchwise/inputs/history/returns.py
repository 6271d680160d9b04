"""The assets' simple returns, from whatever the history's columns hold."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.conversions import changes, holding_returns, maturity_in, without_padding
from branchwise.inputs.history.files import CHOOSE, History, HistoryFiles, HistoryRequest, described
from branchwise.inputs.history.kinds import RETURNS, RISK_FREE
from branchwise.inputs.history.meanings import Meaning, meanings
from branchwise.inputs.history.oddities import oddities
from branchwise.inputs.history.predictors import read_predictor, terms
from branchwise.inputs.history.series import Series, at_month_ends, compounded, last_months, on_common_steps, sources
from branchwise.inputs.history.units import as_fractions, unclear_unit
from branchwise.inputs.names import asset_names, listed, plain, slug, without_unit, words
from branchwise.inputs.options import Reading, setting, setting_for
from branchwise.inputs.parsing.dates import month_name

_KINDS = {
    "return": "simple returns",
    "log-return": "log returns",
    "gross-return": "gross returns",
    "level": "prices or index levels",
    "yield": "a yield or a rate",
    "spread": "a spread between returns or rates",
    "other": "no asset's price",
}
_EXCESS = re.compile(r"(?:\s*(?:-|minus|less)\s*|(?<=mkt))rf\b|\bexcess(?: returns?)?\b")


@dataclass(frozen=True, eq=False)
class Returns:
    history: History  # the assets' columns, and then the predictors'
    sources: dict[str, str]  # by asset: its column and file
    units: dict[str, str]  # likewise: its kind, unit and source, in words
    series: list[dict[str, Any]]  # also those that were left out
    lag: int  # months from a row's date to the end of its step


def read_returns(request: HistoryRequest) -> Returns:
    """Every column that can be an asset is one, unless the request names some."""
    files, reading = HistoryFiles(request), request.reading
    chosen = {role: files.column(role) for role in request.columns if role != "date"}
    predicting = [column for name, formula in request.predictors.items() for column in terms(files, name, formula)]
    columns = _named(chosen.items() or [(one.title, one) for one in files.offered() if one not in predicting])
    if not columns:
        raise InputError("The history has no column of returns beside its dates.")
    _check_names(columns, reading)
    found = meanings(columns, files)
    assets, left_out = {}, []
    for name, one in found.items():
        base = _risk_free(columns[name], files) if one.kind == "spread" and _EXCESS.search(one.series.words) else None
        is_wanted = bool(chosen) or one.has_maturity or all(m.is_stated and m.kind == "yield" for m in found.values())
        if base:
            name = name if chosen else _without_excess(name, one, found)
            assets[name] = one, _rebuilt(one, base, reading)
        elif one.kind in ("spread", "other") or (one.kind == "yield" and not is_wanted):
            left_out.append(one)
        else:
            assets[name] = one, _simple_returns(name, one, reading)
    _tell_left_out(left_out, reading, is_fatal=bool(chosen) or not assets)
    if not chosen:
        assets = _without_repeats(assets, reading)
    _tell_conversions([one for one, _ in assets.values()], reading)

    returns = {name: files.within(series) for name, (_, series) in assets.items()}
    steps = on_common_steps(list(returns.values()), reading, {None: 0, "quarter": 3, "year": 12}[request.every])
    predictors = {name: read_predictor(files, name, formula) for name, formula in request.predictors.items()}
    history = files.join([*steps, *(_on_steps(one, steps[0]) for one in predictors.values())])
    for note in oddities(returns, replace(history, values=history.values[:, : len(returns)])):
        reading.say(note)
    shown = [described(returns[n], n, m.kind, m.unit, m.series.frequency, logs=True) for n, (m, _) in assets.items()]
    units = {
        n: f"{', '.join(filter(None, (_KINDS[m.kind], m.unit)))} ({m.series.source})" for n, (m, _) in assets.items()
    }
    shown += [described(one, name, "predictor", "", one.frequency, logs=False) for name, one in predictors.items()]
    shown, lag = shown + [_unused(one) for one in left_out], int(last_months(steps[0])[0] - steps[0].known_months[0])
    return Returns(history, {name: one.source for name, one in returns.items()}, units, shown, lag)


def _on_steps(predictor: Series, returns: Series) -> Series:
    """Its values where the returns' steps end. Beside returns of its own frequency, it is dated as they are."""
    if predictor.spacing == returns.spacing:
        return predictor
    ends = last_months(returns)
    values = dict(zip(predictor.months.tolist(), predictor.values.tolist(), strict=True))
    on_dates = returns.keeping(np.isfinite(returns.values)).dates
    return replace(predictor, dates=on_dates, values=np.array([values.get(month, np.nan) for month in ends.tolist()]))


def _named(columns: Iterable[tuple[str, Column]]) -> dict[str, Column]:
    columns, named = list(columns), dict[str, Column]()
    for name, (title, column) in zip(asset_names([title for title, _ in columns]), columns, strict=True):
        for other in (one for known, one in named.items() if plain(known) == plain(name)):
            files = listed(dict.fromkeys([other.table.name, column.table.name]))
            raise InputError(
                f"There are two columns called {title}, in {files}. Choose the assets with {CHOOSE}. "
                f"The columns are: {', '.join(title for title, _ in columns)}."
            )
        named[name] = column
    return named


def _check_names(columns: dict[str, Column], reading: Reading) -> None:
    known = [label for name, column in columns.items() for label in (name, column.title, *column.labels)]
    for key in ("kinds", "maturities", "units"):
        given = getattr(reading.options, key)
        for name in (name for name in given if plain(name) not in map(plain, known)) if isinstance(given, dict) else ():
            message = f"files.{key} names {name}, but the assets are {listed(columns)}.{did_you_mean(name, columns)}"
            if key != "units":  # one table of units may serve several studies
                raise InputError(message)
            reading.say(message)


def _simple_returns(name: str, one: Meaning, reading: Reading) -> Series:
    series = one.series
    if one.kind == "level":
        return changes(series, reading)
    if not one.unit and one.kind != "gross-return":
        raise unclear_unit(series, "never exceeds 1, so it may be in percent or a fraction")
    series = replace(series, values=as_fractions(series, one.unit))
    if one.kind == "yield":
        return _from_yield(name, series, reading)
    values = np.expm1(series.values) if one.kind == "log-return" else series.values - (one.kind == "gross-return")
    for row in np.flatnonzero(values <= -1)[:1]:
        raise InputError(
            f"{series.source} loses 100% or more in {month_name(series.months[row])}. Correct that value, or else "
            f"the unit. {setting('units', 'its unit')}"
        )
    return without_padding(compounded(replace(series, values=values), reading), reading)


def _from_yield(name: str, yields: Series, reading: Reading) -> Series:
    maturity = setting_for(reading.options.maturities, name, yields.title) or maturity_in(yields.words)
    if not maturity:
        advice = setting("maturities", f"the years to maturity, as {name}=10")
        raise InputError(f"{yields.source} is a yield, and a bond's return depends on its maturity. {advice}")
    reading.say(f"{yields.source} is a yield, so {name} earns the return of a par bond of {maturity:.3g} years at it.")
    return holding_returns(at_month_ends(yields, reading), maturity)


def _risk_free(column: Column, files: HistoryFiles) -> Meaning | None:
    beside = (one for one in files.columns if one.table is column.table)
    base = next((one for one in beside if RISK_FREE.fullmatch(plain(without_unit(one.title)))), None)
    found = base and meanings({"excess": column, "rf": base}, files)["rf"]
    return found if found and found.kind in RETURNS else None


def _without_excess(name: str, excess: Meaning, others: dict[str, Meaning]) -> str:
    short = slug(_EXCESS.sub("", words(without_unit(excess.series.title))))
    short = "market" if short in ("mkt", "rm", "") else short
    return name if short in others else short


def _rebuilt(excess: Meaning, base: Meaning, reading: Reading) -> Series:
    own, free = excess.series, base.series
    reading.say(f"{own.source} is a spread, not an asset. The asset is {own.title} + {free.title}.")
    if not excess.unit:
        raise unclear_unit(own, "may be in percent or a fraction")
    total = as_fractions(own, excess.unit) + as_fractions(free, base.unit)
    return _simple_returns("", replace(base, series=replace(own, values=total), unit="fraction"), reading)


def _without_repeats(assets: dict[str, tuple[Meaning, Series]], reading: Reading) -> dict[str, tuple[Meaning, Series]]:
    """An index and its own returns are one asset. The first of the two is kept."""
    kept: dict[str, tuple[Meaning, Series]] = {}
    for name, (one, series) in assets.items():
        twin = next((s for m, s in kept.values() if m.kind != one.kind and _are_same(s, series)), None)
        if twin:
            reading.say(f"{series.source} is {twin.title} in another form, and is left out.")
        else:
            kept[name] = one, series
    return kept


def _are_same(one: Series, other: Series) -> bool:
    months, mine, theirs = np.intersect1d(one.known_months, other.known_months, return_indices=True)
    return len(months) > 5 and np.abs(one.known[mine] - other.known[theirs]).mean() < 0.02 * one.known.std()


def _tell_left_out(left_out: list[Meaning], reading: Reading, is_fatal: bool) -> None:
    if not left_out:
        return
    if is_fatal:
        shown = _unused(one := left_out[0])
        last = f"{shown['last']:.4g}" if one.unit != "percent" else f"{100 * shown['last']:.4g}%"
        raise InputError(
            f"{one.series.source} is {_KINDS[one.kind]}, not an asset's return ({shown['frequency']} data, "
            f"{shown['observations']} values from {shown['from']} to {shown['to']}, the last {last}). "
            + (f"To hold a deposit or a bond at this yield, choose it with {CHOOSE}. " * (one.kind == "yield"))
            + setting("kinds", "return if it is one")
        )
    for kind in dict.fromkeys(one.kind for one in left_out):
        names = sources(one.series for one in left_out if one.kind == kind)
        reading.say(
            f"Left out, since each is {_KINDS[kind]}: {names}. {setting('kinds', 'return for one that is not')}"
        )


def _tell_conversions(assets: list[Meaning], reading: Reading) -> None:
    for kind in ("level", "log-return", "gross-return"):
        if turned := [one.series for one in assets if one.kind == kind and not one.is_stated]:
            income = " Income counts only if they include it." * (kind == "level")
            reading.say(f"Read as {_KINDS[kind]}, and turned into simple returns: {sources(turned)}.{income}")
    for file in dict.fromkeys(one.series.file for one in assets):
        bare = [one for one in assets if one.series.file == file and one.kind in RETURNS and not one.is_stated]
        fractions = [one.series.title for one in bare if one.unit == "fraction"]
        if fractions and any(one.unit == "percent" and not one.series.percent_signs for one in bare):
            reading.say(f"In {file}, {listed(fractions)} is read as fractions, and other returns as percent.")


def _unused(one: Meaning) -> dict[str, Any]:
    series = replace(one.series, values=as_fractions(one.series, one.unit))
    monthly = at_month_ends(series, Reading()) if series.is_fine and one.kind == "yield" else series
    return described(
        monthly if len(monthly.known) > 1 else series, "", one.kind, one.unit, series.frequency, logs=False
    )
