"""An index of prices, from the index itself or from its rate of change."""

import re
from dataclasses import replace

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.faults import refuse_slips
from branchwise.inputs.history.files import CHOOSE, HistoryFiles
from branchwise.inputs.history.series import Series, at_month_ends
from branchwise.inputs.history.traits import Traits
from branchwise.inputs.history.units import as_fractions, marked_unit, unclear_unit
from branchwise.inputs.names import listed, plain, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.dates import first_days, month_name
from branchwise.inputs.reading import Gravity
from branchwise.numerics.arrays import Floats

_USUAL_NAME = re.compile(r"cpi\w*|rpi|hicp|index|prices|priceindex|consumerpriceindex")
_PRICES = re.compile(
    r"\b(?:cpi\w*|rpi[xj]?|hicp|hvpi|vpi|ipch?|pcepi|deflator|(?:consumer|retail) prices?|price (?:index|level)"
    r"|cost of living|inflation(?!\W*(?:link|index|protect|adjust|swap|expect)))\b"
)
_NOT_OF_ALL = re.compile(
    r"\b(?:wages?|earnings|salar\w+|house|property|shares?|stocks?|equit\w+|expect\w+|forecast|implied|log|ln)\b"
)
_TWELVE_MONTHS = re.compile(
    r"\b(?:12|twelve).?m(?:onths?)?\b|\byear.(?:on|over).year\b|\by[/o]y\b|\ba year (?:ago|earlier)\b|\bpc1\b"
    r"|\b(?:annual|yearly) (?:\w+ )?(?:rate|change|inflation|growth)|same (?:month|period|quarter)"
)
_ONE_STEP = re.compile(
    r"\b(?:1|one).?month\b|\b(?:month.(?:on|over).month|quarter.on.quarter|m[/o]m|q[/o]q|pch)\b"
    r"|\b(?:monthly|quarterly) (?:% )?(?:rate|change)|previous (?:month|quarter|period)"
)
_RATE = re.compile(r"\b(?:rate|change|inflation|growth)\b|%")
_YEARLY_RISE = (-0.1, 0.5)  # the least and the most by which prices usually rise in a year, as a logarithm
_ROUGHEST = 0.06  # the volatility of prices in a year. That of shares is far higher.


def says_prices(said: str) -> bool:
    return bool(_PRICES.search(said))


def read_prices(files: HistoryFiles) -> Series | None:
    """From the column that the user names as prices, or that says it is of them."""
    column = _column(files)
    return index_of_prices(files, column) if column else None


def index_of_prices(files: HistoryFiles, column: Column) -> Series:
    """At the months' ends. An index that is made from a rate has only its ratios over twelve months right."""
    series = at_month_ends(files.within(column.series))
    stated = column.stated("kinds", "prices")
    if stated == "level" or (not stated and _is_index(series)):
        index = series.missing(series.values <= 0)
        refuse_slips(index, is_price=True)
        if (doubt := _unlike_prices(index)) and not stated:
            raise _doubt(index, doubt)
        if doubt:
            files.reading.warn(f"{index.source} {doubt}.", Gravity.IMPLAUSIBLE)
        files.use(column, "index of prices")
        column.pin("kinds", "level")
        return index
    months = {"inflation": 12, "return": series.spacing}.get(stated) or _months_of_rate(column, series)
    unit = _unit(column, series, months)
    rates = np.log1p(as_fractions(series, unit)[np.isfinite(series.values)])
    if not _YEARLY_RISE[0] < (usual := float(np.median(rates)) * 12 / months) < _YEARLY_RISE[1] / (1 + (months < 12)):
        raise _doubt(series, f"would have prices rise by {np.expm1(usual):.0%} in a usual year")
    files.use(column, f"inflation over {months} month{'s' * (months > 1)}", unit)
    column.pin("kinds", "inflation" if months == 12 else "return")
    return _index_of(series.keeping(np.isfinite(series.values)), rates, months)


def _column(files: HistoryFiles) -> Column | None:
    """An index comes before a rate. Of several, the first with a usual name is taken."""
    if "prices" in files.request.columns:
        return files.column("prices")
    stated = [column for column in files.columns if column.stated("kinds") == "inflation"]
    free = [column for column in files.columns if not files.has_entry(column) and column.stated("kinds") != "other"]
    usual = [column for column in free if _USUAL_NAME.fullmatch(plain(column.title))]
    usual = [column for column in usual if not _NOT_OF_ALL.search(words(column.title))]
    worded = [column for column in free if says_prices(column.words) and not _NOT_OF_ALL.search(column.words)]
    has_yields = {column.table.account for column in files.columns if files.has_entry(column)}
    titled = [column for column in free if column.table.account not in has_yields and says_prices(column.series.titles)]
    found = stated or usual or worded or titled
    if len(found) > 1 and found is not usual:
        found = [column for column in found if not _RATE.search(column.words) and found is not titled] or found
    if len(found) > 1 and found is not usual:
        titles = listed((column.title for column in found), "or")
        raise InputError(f"Inflation may be {titles} in {found[0].table.name}. Choose one as prices, with {CHOOSE}.")
    if others := [column.title for column in found[1:]]:
        advice = f"Choose another as prices, with {CHOOSE}."
        files.reading.warn(f"Inflation is taken from {found[0].title}, and not from {listed(others, 'or')}. {advice}")
    return next(iter(found), None)


def _is_index(series: Series) -> bool:
    """No rate stays above 10 and moves by so little of itself, nor starts from 1 and rises on and on."""
    values = series.known[series.known != 0]
    if series.percent_signs or len(values) < 3 or values.min() <= 0:
        return False
    moves = np.diff(np.log(values))
    is_steady = np.quantile(np.abs(moves), 0.8) < _ROUGHEST * np.sqrt(series.step) + 0.1 * series.step
    return bool(np.median(values) > 30 or (is_steady and (moves >= 0).mean() > 0.7 and values[-1] > values[0]))


def _unlike_prices(index: Series) -> str:
    """How an index differs from one of prices, or nothing."""
    moves = np.diff(np.log(index.known))
    rise = moves.mean() / index.step
    roughness = 1.5 * np.median(np.abs(moves - np.median(moves))) / np.sqrt(index.step)
    if not _YEARLY_RISE[0] < rise < _YEARLY_RISE[1] or roughness > _ROUGHEST:
        return f"does not move as prices do: it rises by {rise:.1%} a year, with a volatility of {roughness:.1%}"
    if len(moves) * index.step > 5 and (moves**2).mean() > 1.5 * index.step * np.log(index.known).var():
        return "keeps coming back to one level, as an index with the period before as its base does"
    row = int(np.abs(moves).argmax())
    if abs(moves[row]) > 0.15 + 3 * abs(rise) * index.step + 5 * roughness * np.sqrt(index.step):
        month = month_name(index.known_months[row + 1])
        return f"changes by {np.expm1(moves[row]):+.0%} in {month}, as if its base had changed"
    return ""


def _months_of_rate(column: Column, series: Series) -> int:
    """A rate over twelve months moves slowly, and one over a single step jumps about. The words must agree."""
    if series.spacing >= 12:
        return 12
    jumpiness = Traits.of(series).jumpiness
    evident = 12 if jumpiness < 0.12 * series.spacing + 0.4 else series.spacing if jumpiness > 0.8 else None
    for text in (column.words, series.titles):
        if re.search(r"annuali[sz]ed", text):
            raise _doubt(series, "is annualised")
        if said := 12 if _TWELVE_MONTHS.search(text) else series.spacing if _ONE_STEP.search(text) else None:
            if said != 12 and jumpiness < 0.25:
                raise _doubt(series, "moves as slowly as a rate over twelve months, but is headed as a shorter one")
            return said
    if not (evident and _RATE.search(f"{column.words} {series.titles}")):
        span = f"{series.known.min():.4g} to {series.known.max():.4g}"
        raise _doubt(series, f"runs from {span}, as a rate does, and nothing says over what time")
    return evident


def _unit(column: Column, series: Series, months: int) -> str:
    """Prices usually rise by between 0.4% and 25% a year, which is less than a factor of 100."""
    if series.percent_signs:
        return "percent"
    yearly = abs(float(np.mean(series.known))) * 12 / months
    evident = "percent" if yearly > 0.4 else "fraction" if 0.004 < yearly < 0.15 else None
    unit = column.stated("units", "prices") or evident or marked_unit(series)
    if not unit:
        raise unclear_unit(series, "may be in percent or a fraction")
    column.table.doubt_pinned_unit(column.title, evident)
    column.pin("units", unit)
    return str(unit)


def _index_of(series: Series, rates: Floats, months: int) -> Series:
    """Each rate leads from the index `months` before. Across a gap, the index is known only if that one is."""
    logs: dict[int, float] = {}
    first = int(series.months[0])
    for month, rate in zip(series.months.tolist(), rates.tolist(), strict=True):
        if month - months < first:
            logs[month - months] = rates[0] * (month - first) / months
        if month - months not in logs:
            raise InputError(
                f"{series.source} has no value for {month_name(month - months)}, so no index can be made of it. "
                "Fill the gap, or start the window after it."
            )
        logs[month] = logs[month - months] + rate
    known = np.array(sorted(logs))
    return replace(
        series,
        dates=first_days(known),
        values=100 * np.exp([logs[month] for month in known.tolist()]),
        percent_signs=False,
    )


def _doubt(series: Series, doubt: str) -> InputError:
    kinds = "level for an index, inflation for the rise over twelve months, or return for the rise over one row"
    return InputError(f"{series.source} {doubt}. {setting('kinds', kinds)} Or choose other prices with {CHOOSE}.")
