"""The assets' simple returns, from whatever the history's columns hold."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.conversions import changes, holding_returns, without_padding
from branchwise.inputs.history.faults import refuse_slips
from branchwise.inputs.history.files import CHOOSE, HistoryFiles, HistoryRequest
from branchwise.inputs.history.joining import History
from branchwise.inputs.history.kinds import RETURNS, RISK_FREE
from branchwise.inputs.history.meanings import Meaning, meanings
from branchwise.inputs.history.oddities import warn_of_oddities
from branchwise.inputs.history.predictors import read_predictor, terms
from branchwise.inputs.history.series import (
    Series,
    at_month_ends,
    compounded,
    described,
    last_months,
    on_common_steps,
    sources,
)
from branchwise.inputs.history.units import as_fractions, unclear_unit
from branchwise.inputs.history.wording import refuse_other_steps
from branchwise.inputs.ledger import TableAccount
from branchwise.inputs.names import asset_names, listed, plain, slug, without_unit, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.parsing.maturities import maturity_in
from branchwise.inputs.parsing.qualifiers import quotings_in
from branchwise.inputs.reading import Gravity, Reading
from branchwise.inputs.tables.basis import real_error

_KINDS = {
    "return": "simple returns",
    "log-return": "log returns",
    "gross-return": "gross returns",
    "level": "prices or index levels",
    "yield": "a yield or a rate",
    "spread": "a spread between returns or rates",
    "inflation": "a rate of inflation",
    "other": "no asset's price",
}
_EXCESS = re.compile(r"(?:\s*(?:-|minus|less)\s*|(?<=mkt))rf\b|\bexcess(?: returns?)?\b")
Assets = dict[str, tuple[Meaning, Series]]  # each with its simple returns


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
    assets, left_out = _assets(meanings(columns, files), files, are_chosen=bool(chosen))
    _tell_conversions([one for one, _ in assets.values()], reading)

    returns = {name: files.within(series) for name, (_, series) in assets.items()}
    steps = on_common_steps(list(returns.values()), {None: 0, "quarter": 3, "year": 12}[request.every])
    predictors = {name: read_predictor(files, name, formula) for name, formula in request.predictors.items()}
    history = files.join([*steps, *(_on_steps(one, steps[0]) for one in predictors.values())])
    warn_of_oddities(returns, replace(history, values=history.values[:, : len(returns)]), reading)
    lag = int(last_months(steps[0])[0] - steps[0].known_months[0])
    has_levels = any(one.kind in ("level", "yield") for one, _ in assets.values())
    files.close("not chosen", "" if chosen else "an asset", _months_used(history, lag, has_levels))

    shown = [described(returns[n], n, m.kind, m.unit, m.series.frequency, logs=True) for n, (m, _) in assets.items()]
    shown += [described(one, name, "predictor", "", one.frequency, logs=False) for name, one in predictors.items()]
    units = {
        n: f"{', '.join(filter(None, (_KINDS[m.kind], m.unit)))} ({m.series.source})" for n, (m, _) in assets.items()
    }
    sources_of = {name: one.source for name, one in returns.items()}
    return Returns(history, sources_of, units, shown + [_unused(one) for one in left_out], lag)


def _months_used(history: History, lag: int, has_levels: bool) -> tuple[int, int]:
    """The first and the last month whose rows count. A return from levels needs the row before its step too."""
    first_step = history.months[0] + lag - history.spacing + 1
    return (history.months[0] - history.spacing if has_levels else first_step), history.months[-1] + lag


def _assets(found: dict[str, Meaning], files: HistoryFiles, are_chosen: bool) -> tuple[Assets, list[Meaning]]:
    """Those columns that are assets, each with its returns; and the others."""
    assets, left_out, real, reading = Assets(), [], [], files.reading
    are_all_yields = all(one.is_stated and one.kind == "yield" for one in found.values())
    for name, one in found.items():
        base = _risk_free(one.column, files) if one.kind == "spread" and _EXCESS.search(one.series.words) else None
        is_wanted = are_chosen or one.has_maturity or are_all_yields
        if not base and (one.kind in ("spread", "other", "inflation") or (one.kind == "yield" and not is_wanted)):
            left_out.append(one)
        elif one.column.is_real(one.kind == "yield"):
            real.append(one)
        elif base:
            assets[name if are_chosen else _without_excess(name, one, found)] = one, _rebuilt(one, base, reading)
            files.use(base.column, f"cash, which is added to {one.series.title}", base.unit, "nominal")
        else:
            if one.kind not in ("level", "yield"):
                refuse_other_steps(one.column, one.series)
            assets[name] = one, _simple_returns(name, one, reading)
    if real and (are_chosen or not assets):
        raise real_error(sources(one.series for one in real), "an asset's returns")
    if real:
        advice = setting("basis", "nominal for one that is not")
        reading.warn(f"Left out, since each is real: {sources(one.series for one in real)}. {advice}")
    _tell_left_out(left_out, reading, is_fatal=are_chosen or not assets)
    assets = assets if are_chosen else _without_repeats(assets, files)
    for name, (one, _) in assets.items():
        files.use(
            one.column, f"{_KINDS[one.kind]} of {name}", one.unit, "excess" if one.kind == "spread" else "nominal"
        )
    for one in [*real, *left_out]:
        reason = "real, where the assets are nominal" if one in real else _KINDS[one.kind]
        files.leave_out(one.column, reason, is_spare=one.is_stated)
    return assets, left_out


def _on_steps(predictor: Series, returns: Series) -> Series:
    """Its values where the returns' steps end. Beside returns of its own frequency, it is dated as they are."""
    if predictor.spacing == returns.spacing:
        return predictor
    ends = last_months(returns)
    values = dict(zip(predictor.months.tolist(), predictor.values.tolist(), strict=True))
    on_dates = returns.keeping(np.isfinite(returns.values)).dates
    return replace(predictor, dates=on_dates, values=np.array([values.get(month, np.nan) for month in ends.tolist()]))


def _named(columns: Iterable[tuple[str, Column]]) -> dict[str, Column]:
    columns, named, by_plain_name = list(columns), dict[str, Column](), dict[str, Column]()
    for name, (title, column) in zip(asset_names([title for title, _ in columns]), columns, strict=True):
        if (other := by_plain_name.setdefault(plain(name), column)) is not column or name in named:
            files = listed(dict.fromkeys([other.table.name, column.table.name]))
            raise InputError(
                f"There are two columns called {title}, in {files}. Choose the assets with {CHOOSE}. "
                f"The columns are: {', '.join(title for title, _ in columns)}."
            )
        named[name] = column
    return named


def _check_names(columns: dict[str, Column], reading: Reading) -> None:
    known = {plain(label) for name, column in columns.items() for label in (name, column.title, *column.labels)}
    for key in ("kinds", "maturities", "units"):
        given = getattr(reading.options, key)
        unknown = [name for name in given if plain(name) not in known] if isinstance(given, dict) else []
        for name in unknown:
            message = f"files.{key} names {name}, but the assets are {listed(columns)}.{did_you_mean(name, columns)}"
            if key != "units":  # one table of units may serve several studies
                raise InputError(message)
            reading.warn(message)


def _simple_returns(name: str, one: Meaning, reading: Reading) -> Series:
    series = one.series
    if one.kind == "level":
        return changes(series, reading)
    if not one.unit and one.kind != "gross-return":
        raise unclear_unit(series, "never exceeds 1, so it may be in percent or a fraction")
    series = replace(series, values=as_fractions(series, one.unit))
    if one.kind == "yield":
        return _from_yield(name, one.column, series)
    values = np.expm1(series.values) if one.kind == "log-return" else series.values - (one.kind == "gross-return")
    if (values <= -1).any():
        row = int((values <= -1).argmax())
        raise InputError(
            f"{series.source} loses 100% or more in {month_name(series.months[row])}. Correct that value, or else "
            f"the unit. {setting('units', 'its unit')}"
        )
    return without_padding(compounded(replace(series, values=values)), reading)


def _from_yield(name: str, column: Column, yields: Series) -> Series:
    maturity = column.stated("maturities", name) or maturity_in(yields.words)
    if not maturity:
        advice = setting("maturities", f"the years to maturity, as {name}=10")
        raise InputError(f"{yields.source} is a yield, and a bond's return depends on its maturity. {advice}")
    said = quotings_in(yields.words) or quotings_in(yields.titles)
    quoted = column.stated("quoted") or (min(said) if len(said) == 1 else "par")
    if quoted == "forward":
        raise InputError(f"{yields.source} is a forward rate, at which no bond is held. Give a par or a zero rate.")
    bond = "par" if quoted == "par" else "zero-coupon"
    yields.note(
        f"{yields.title} is a yield, so {name} earns the return of a {bond} bond of {maturity:.3g} years at it."
    )
    column.pin("maturities", maturity)
    ends = at_month_ends(yields)
    refuse_slips(ends, is_price=False)
    return holding_returns(ends, maturity, quoted)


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
    reading.warn(f"{own.source} is a spread, not an asset. The asset is {own.title} + {free.title}.")
    if not excess.unit:
        raise unclear_unit(own, "may be in percent or a fraction")
    total = as_fractions(own, excess.unit) + as_fractions(free, base.unit)
    return _simple_returns("", replace(base, series=replace(own, values=total), unit="fraction"), reading)


def _without_repeats(assets: Assets, files: HistoryFiles) -> Assets:
    """An index and its own returns are one asset. The first of the two is kept."""
    kept = Assets()
    for name, (one, series) in assets.items():
        twin = next((s for m, s in kept.values() if m.kind != one.kind and _are_same(s, series)), None)
        if twin:
            files.leave_out(one.column, f"{twin.title} in another form")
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
    guessed = [one for one in left_out if not one.is_stated]
    for kind in dict.fromkeys(one.kind for one in guessed):
        names = sources(one.series for one in guessed if one.kind == kind)
        reading.warn(
            f"Left out, since each is {_KINDS[kind]}: {names}. {setting('kinds', 'return for one that is not')}"
        )


def _tell_conversions(assets: list[Meaning], reading: Reading) -> None:
    for one in assets:
        if one.kind == "level":
            one.series.note("Prices and index levels give returns with income only if they include it.")
    for file in dict.fromkeys(one.series.file for one in assets):
        bare = [one for one in assets if one.series.file == file and one.kind in RETURNS and not one.is_stated]
        fractions = [one.series.title for one in bare if one.unit == "fraction"]
        if fractions and any(one.unit == "percent" and not one.series.percent_signs for one in bare):
            warning = f"In {file}, {listed(fractions)} is read as fractions, and other returns as percent."
            reading.warn(warning, Gravity.IMPLAUSIBLE)


def _unused(one: Meaning) -> dict[str, Any]:
    series = replace(one.series, values=as_fractions(one.series, one.unit))
    monthly = (
        at_month_ends(replace(series, account=TableAccount(series.file, None, "")))
        if series.is_fine and one.kind == "yield"
        else series
    )
    return described(
        monthly if len(monthly.known) > 1 else series, "", one.kind, one.unit, series.frequency, logs=False
    )
