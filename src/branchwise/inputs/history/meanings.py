"""Settle each column's kind and unit: as the user states them, or from the column and the company that it keeps."""

from collections.abc import Mapping
from dataclasses import dataclass

from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.files import HistoryFiles
from branchwise.inputs.history.kinds import (
    RETURNS,
    Company,
    evident_kind,
    is_like_a_rate,
    smooth_kind,
    start_from_one_base,
)
from branchwise.inputs.history.series import Series
from branchwise.inputs.history.traits import Traits
from branchwise.inputs.history.units import evident_unit, marked_unit, rate_unit, return_unit, usual_unit
from branchwise.inputs.options import Kind, setting


@dataclass(frozen=True, eq=False)
class Meaning:
    column: Column
    series: Series  # within the window, which is all that a guess may rest on
    kind: Kind
    unit: str  # empty where there is none, or it cannot be told
    is_stated: bool  # the kind
    has_maturity: bool


def meanings(columns: Mapping[str, Column], files: HistoryFiles) -> dict[str, Meaning]:
    series = {name: files.read(column) for name, column in columns.items()}
    stated: dict[str, Kind | None] = {name: column.stated("kinds", name) for name, column in columns.items()}
    dated = {name for name, column in columns.items() if column.stated("maturities", name)}
    evident = {
        name: stated[name] or ("yield" if name in dated else evident_kind(one, list(series.values())))
        for name, one in series.items()
    }
    companies = {file: _company(file, series, evident) for file in {one.file for one in series.values()}}

    found = {}
    for name, one in series.items():
        column, company = columns[name], companies[one.file]
        stated_unit = column.stated("units", name)
        kind = evident[name] or smooth_kind(one, company, stated_unit)
        if kind in RETURNS and not evident[name] and is_like_a_rate(one):
            advice = setting("kinds", "yield if it is one")
            files.reading.warn(f"{one.source} is read as a {one.frequency} return, not a rate for a year. {advice}")
        unit = _unit(one, kind, stated_unit, company)
        column.pin("kinds", kind)
        if unit in ("percent", "fraction") and not one.percent_signs:
            column.pin("units", unit)
        found[name] = Meaning(column, one, kind, unit, bool(stated[name]), name in dated)
    return found


def _company(file: str, series: Mapping[str, Series], evident: Mapping[str, Kind | None]) -> Company:
    """The columns of the same file, or of all files where none of those is evident."""
    own = [name for name, one in series.items() if one.file == file]
    names = own if any(evident[name] for name in own) else list(series)
    returns = [series[name] for name in names if evident[name] in RETURNS or _is_factor(series[name], evident[name])]
    if not any(evident[name] for name in own) and start_from_one_base([series[name] for name in own]):
        return Company(False, None, has_levels=True, has_one_base=True)
    return Company(bool(returns), usual_unit(returns), any(evident[name] == "level" for name in names))


def _is_factor(series: Series, kind: Kind | None) -> bool:
    """A spread between returns, as against one between yields."""
    return kind == "spread" and Traits.of(series).is_jumpy


def _unit(series: Series, kind: Kind, stated: str | None, company: Company) -> str:
    if kind in ("level", "gross-return", "other", "inflation"):
        return ""
    if series.percent_signs or stated:
        return "percent" if series.percent_signs else str(stated)
    if kind in RETURNS:
        return return_unit(series, company.unit)
    if _is_factor(series, kind):
        return marked_unit(series) or evident_unit(series) or company.unit or ""
    return rate_unit(series) or ""
