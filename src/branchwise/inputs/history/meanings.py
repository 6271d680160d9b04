"""Settle each column's kind and unit: as the user states them, or from the column and the company that it keeps."""

from collections.abc import Mapping
from dataclasses import dataclass

from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.files import HistoryFiles
from branchwise.inputs.history.kinds import (
    RETURNS,
    Company,
    Content,
    evident_kind,
    is_like_a_rate,
    smooth_kind,
    start_from_one_base,
)
from branchwise.inputs.history.series import Series
from branchwise.inputs.history.traits import Traits
from branchwise.inputs.history.units import evident_unit, marked_unit, rate_unit, return_unit, usual_unit
from branchwise.inputs.options import setting, setting_for


@dataclass(frozen=True, eq=False)
class Meaning:
    series: Series  # within the window, which is all that a guess may rest on
    kind: Content
    unit: str  # empty where there is none, or it cannot be told
    is_stated: bool  # the kind
    has_maturity: bool


def meanings(columns: Mapping[str, Column], files: HistoryFiles) -> dict[str, Meaning]:
    options, series = files.reading.options, {name: files.within(one.series) for name, one in columns.items()}
    labels = {name: (name, one.title, *one.labels) for name, one in columns.items()}
    stated: dict[str, Content | None] = {name: setting_for(options.kinds, *labels[name]) for name in series}
    dated = {name for name in series if setting_for(options.maturities, *labels[name])}
    evident = {
        name: stated[name] or ("yield" if name in dated else evident_kind(one, list(series.values())))
        for name, one in series.items()
    }
    companies = {file: _company(file, series, evident) for file in {one.file for one in series.values()}}

    found = {}
    for name, one in series.items():
        company, unit = companies[one.file], setting_for(options.units, *labels[name])
        kind = evident[name] or smooth_kind(one, company, unit)
        if kind in RETURNS and not evident[name] and is_like_a_rate(one):
            advice = setting("kinds", "yield if it is one")
            files.reading.say(f"{one.source} is read as a {one.frequency} return, not a rate for a year. {advice}")
        found[name] = Meaning(one, kind, _unit(one, kind, unit, company), bool(stated[name]), name in dated)
    return found


def _company(file: str, series: Mapping[str, Series], evident: Mapping[str, Content | None]) -> Company:
    """The columns of the same file, or of all files where none of those is evident."""
    own = [name for name, one in series.items() if one.file == file]
    names = own if any(evident[name] for name in own) else list(series)
    returns = [series[name] for name in names if evident[name] in RETURNS or _is_factor(series[name], evident[name])]
    if not any(evident[name] for name in own) and start_from_one_base([series[name] for name in own]):
        return Company(False, None, has_levels=True, has_one_base=True)
    return Company(bool(returns), usual_unit(returns), any(evident[name] == "level" for name in names))


def _is_factor(series: Series, kind: Content | None) -> bool:
    """A spread between returns, as against one between yields."""
    return kind == "spread" and Traits.of(series).is_jumpy


def _unit(series: Series, kind: Content, stated: str | None, company: Company) -> str:
    if kind in ("level", "gross-return", "other"):
        return ""
    if series.percent_signs or stated:
        return "percent" if series.percent_signs else str(stated)
    if kind in RETURNS:
        return return_unit(series, company.unit)
    if _is_factor(series, kind):
        return marked_unit(series) or evident_unit(series) or company.unit or ""
    return rate_unit(series) or ""
