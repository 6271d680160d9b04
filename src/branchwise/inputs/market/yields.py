"""Yields by maturity: which columns are nominal yields, for how long, in what unit, and quoted in which way."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.continuing import continued
from branchwise.inputs.history.faults import refuse_slips
from branchwise.inputs.history.files import CHOOSE, HistoryFiles
from branchwise.inputs.history.kinds import says_spread
from branchwise.inputs.history.series import Series, at_month_ends, described, sources
from branchwise.inputs.history.units import as_fractions, marked_unit, rate_unit, unclear_unit
from branchwise.inputs.ledger import TableAccount
from branchwise.inputs.market.prices import says_prices
from branchwise.inputs.names import listed, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.maturities import bare_number, maturity_in
from branchwise.inputs.parsing.qualifiers import A_YEAR, Quoted, quotings_in, says_continuous
from branchwise.inputs.reading import Gravity
from branchwise.inputs.tables.basis import real_error
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

LONGEST = 150  # years to maturity
QUOTED: dict[Quoted, str] = {
    "par": "par yield",
    "zero": "zero rate, compounded yearly",
    "continuous": "zero rate, compounded continuously",
    "forward": "one-year forward rate",
}
_HUNDREDTHS = re.compile(r"(?<![\d.])0\d\d ?(?:y|yr)\b")  # as in ZC025YR
_EIOPA = re.compile(r"_LLP_\d+_EXT_\d+_UFR_")  # its code of a curve, below which stand parameters and then 150 years
_NO_YIELD = re.compile(r"\b(?:returns?|prices?|volume|vol|volatility|changes?|chg|discount factors?|duration|coupon)\b")
_OTHER_CURVE = re.compile(r"break.?even|implied inflation|inflation (?:swap|spot|curve)|\bspreads\b|discount factors")
_OTHER_ISSUER = re.compile(r"\b(?:corporate|mortgage|municipal|aaa|aa|baa|bbb)\b")
_HALF_YEARLY = re.compile(r"(?:semi.?annual|half.?year)\w* compound|compound\w* (?:semi.?annual|half.?year)")
_HIGHEST = 1.0  # as a fraction


@dataclass(frozen=True)
class Yields:
    by_maturity: dict[float, Series]  # as fractions, on every date that the files have
    quoted: Literal["par", "zero"]  # zero rates compound yearly
    shown: list[dict[str, Any]]
    real: dict[float, Column]  # those that may give today's real curve, which the caller must use or leave out

    def at_month_ends(self) -> dict[float, Series]:
        ends = {years: at_month_ends(series) for years, series in self.by_maturity.items()}
        return {years: series for years, series in ends.items() if len(series.known)}


def read_yields(files: HistoryFiles, with_real: bool = False) -> Yields:
    """The nominal yields. Without any, the result is empty. `with_real` sets those aside that make a real curve."""
    of_real = [role for role in files.request.columns if role.startswith("real")]
    roles = [role for role in files.request.columns if role not in ("date", "prices", *of_real)]
    for_real = _real_columns(files, of_real) if with_real else {}
    chosen = [(role, files.column(role)) for role in roles] or [(column.title, column) for column in files.columns]
    chosen = [(name, column) for name, column in chosen if roles or column not in for_real.values()]
    pieces, quotings, shown, real = dict[float, list[Series]](), dict[str, Column](), [], []
    longest_first = sorted(_with_maturities(chosen, files, are_named=bool(roles)), key=lambda one: -one[2])
    in_percent = _tables_in_percent((column for _, column, _ in longest_first), files)
    for name, column, years in longest_first:
        if not files.has_values(column.series, 1):
            files.leave_out(column, "no values in the window")
            continue
        series, unit = read_rate(files, name, column, fewest=1, is_percent=column.series.account in in_percent)
        if column.is_real(is_yield=True):
            files.leave_out(column, "a real yield, where the curve is nominal")
            real.append(series)
            shown.append(described(_by_month(series), "", "real yield", unit, series.frequency, logs=False))
            continue
        if not column.stated("kinds", name):
            refuse_other_curves(column.table)
        quoted = quoting(column.table, column.words, otherwise="par")
        if quoted == "forward":
            raise InputError(
                f"{series.source} holds forward rates, which are read only as one day's curve, with a row for each "
                f"year. Give par or zero rates. If these are: {setting('quoted', 'par or zero')}"
            )
        series = replace(series, values=compounded_yearly(series.values, quoted, column.table))
        _refuse_twice(pieces.setdefault(years, []), series)
        pieces[years].append(series)
        quotings.setdefault("par" if quoted == "par" else "zero", column)
        files.use(column, f"{years:.3g}-year {QUOTED[quoted]}", unit, "nominal")
        shown.append(described(_by_month(series), f"{years:.3g} years", "yield", unit, series.frequency, logs=False))
    if real and (roles or not pieces):
        raise real_error(sources(real[::-1]), "a curve")
    if real:
        advice = f" For today's real curve, choose each as real_10y or the like, with {CHOOSE}." if with_real else ""
        left_out = f"Left out, since the curve is nominal and each is a real yield: {sources(real[::-1])}."
        files.reading.warn(left_out + advice)
    if len(quotings) > 1:
        par, zero = quotings["par"].series.source, quotings["zero"].series.source
        raise InputError(f"{par} is a par yield and {zero} a zero rate. Choose those of one kind with {CHOOSE}.")
    by_maturity = {years: continued(pieces[years]) for years in sorted(pieces)}
    return Yields(by_maturity, "zero" if "zero" in quotings else "par", shown[::-1], for_real)


def _real_columns(files: HistoryFiles, roles: Sequence[str]) -> dict[float, Column]:
    """By maturity, the real yields that are chosen as these `roles`, or else those of tables that have nothing else."""
    chosen = [(role.replace("_", " "), files.column(role)) for role in roles]
    if not roles:
        mixed = {column.table.account for column in files.columns if not column.is_real(is_yield=True)}
        chosen = [(column.title, column) for column in files.columns if column.table.account not in mixed]
    by_maturity: dict[float, Column] = {}
    for _, column, years in _with_maturities(chosen, files, are_named=bool(roles)):
        if by_maturity.setdefault(years, column) is not column:
            titles = f"{by_maturity[years].series.source} and {column.series.source}"
            raise InputError(f"{titles} are real yields of one maturity. Choose one as real_{years:g}y, with {CHOOSE}.")
    return dict(sorted(by_maturity.items()))


def compounded_yearly(rates: Floats, quoted: Quoted, table: Table) -> Floats:
    """Zero rates, however a title says that they compound. Par yields stay as they are."""
    if quoted == "zero" and any(map(_HALF_YEARLY.search, table.title_words)):
        return (1 + rates / 2) ** 2 - 1
    return np.expm1(rates) if quoted == "continuous" else rates


def refuse_other_curves(table: Table) -> None:
    """A title may say that the figures under its maturities are no yields at all."""
    titles = [title for title in table.title_words if not re.search(r"\b(?:yields?|nominal)\b", title)]
    other = next(filter(None, map(_OTHER_CURVE.search, titles)), None)
    if other and not any(says_spread(table.said(i)) for i in range(len(table.header))):
        raise InputError(
            f"A title of {table.name} speaks of {other[0]}, but a curve needs nominal yields. Give those. If these "
            f"are: {setting('kinds', 'yield')}"
        )


def _by_month(series: Series) -> Series:
    ends = at_month_ends(series)
    return ends if len(ends.known) else series


def _refuse_twice(others: Sequence[Series], series: Series) -> None:
    """Two files may give one maturity, if the one goes on from the other."""
    for other in others:
        if other.account is series.account:
            raise InputError(f"{other.title} and {series.title} have one maturity. Choose with {CHOOSE}.")


def _with_maturities(
    chosen: Sequence[tuple[str, Column]], files: HistoryFiles, are_named: bool
) -> list[tuple[str, Column, float]]:
    by_table: dict[TableAccount, list[tuple[str, Column]]] = {}
    for name, column in chosen:
        by_table.setdefault(column.table.account, []).append((name, column))
    found = []
    for columns in by_table.values():
        table = columns[0][1].table
        stated_years = {
            column: column.stated("maturities", name) or (are_named and maturity_in(words(name)))
            for name, column in columns
        }
        unknown = {column.title: column.words for column, years in stated_years.items() if not years}
        evident = _of_eiopa(table, files) or maturities_of(table, unknown)
        for name, column in columns:
            stated = stated_years[column]
            years = stated or evident.get(column.title)
            if not years and are_named:
                raise InputError(f"The maturity of {column.title} is not known. {setting('maturities', 'its years')}")
            if (other := _other_than_a_yield(column)) and not (stated or are_named):
                if years and other != "inflation":
                    files.leave_out(column, f"{other}, and no yield", is_spare=bool(column.stated("kinds")))
            elif years and years > LONGEST:
                raise InputError(
                    f"{column.title} in {table.name} would mature in {years:,.0f} years. "
                    + setting("maturities", "the years of each column")
                )
            elif years:
                column.pin("maturities", years)
                found.append((name, column, years))
    return found if are_named else _of_one_issuer(found, files)


def _of_one_issuer(found: list[tuple[str, Column, float]], files: HistoryFiles) -> list[tuple[str, Column, float]]:
    """A mortgage rate or a corporate yield among the others would put a step in the curve."""
    others = [column for _, column, _ in found if _OTHER_ISSUER.search(column.words)]
    if not others or len(others) >= len(found) / 2:
        return found
    for column in others:
        files.leave_out(column, "of another issuer than the rest", is_spare=False)
    names = sources(column.series for column in others)
    files.reading.warn(f"Left out of the curve, since each is of another issuer: {names}. Or choose with {CHOOSE}.")
    return [one for one in found if one[1] not in others]


def _other_than_a_yield(column: Column) -> str:
    kind = column.stated("kinds")
    if kind:
        return "" if kind == "yield" else "inflation" if kind == "inflation" else f"stated to be {kind}"
    if says_spread(column.words):
        return "a spread"
    if says_prices(column.words):
        return "inflation"
    other = _NO_YIELD.search(words(column.title))
    return f"headed {other[0]}" if other and not re.search(r"yield|zero", column.words) else ""


def _of_eiopa(table: Table, files: HistoryFiles) -> dict[str, float]:
    """Its sheets of past curves name no maturities."""
    if not any(map(_EIOPA.search, table.rows[0][1])) or not table.header[-1].startswith("line "):
        return {}
    columns = [column for column in files.columns if column.table.account is table.account]
    if len(columns) < LONGEST:
        return {}
    for column in columns[:-LONGEST]:
        files.leave_out(column, "a parameter of EIOPA's extrapolation")
    table.note(f"The last {LONGEST} rows are EIOPA's rates for 1 to {LONGEST} years.")
    return {column.title: years + 1.0 for years, column in enumerate(columns[-LONGEST:])}


def maturities_of(table: Table, labels: Mapping[str, str]) -> dict[str, float]:
    """The years of those labels that give a maturity. Each is a title, with all the words that describe it."""
    bare = {title: number for title in labels if (number := bare_number(title))}
    named = {title: years for title, said in labels.items() if title not in bare and (years := maturity_in(said))}
    if any(map(_HUNDREDTHS.search, labels.values())) and max(named.values(), default=0) > LONGEST:
        table.note("The maturities are in hundredths of a year.")
        named = {title: years / 100 for title, years in named.items()}
    if len(bare) < 2:
        return named
    a_year = _units_in_a_year(table, sorted(bare.values()), [labels[title] for title in bare])
    return named | {title: number / a_year for title, number in bare.items()}


def _units_in_a_year(table: Table, numbers: list[float], labels: list[str]) -> int:
    """Bare numbers are years, unless the words around them say months, or they are spaced as months are."""
    if stated := table.stated("step"):
        return A_YEAR[stated]
    for texts in (
        [labels[0], *(table.said(i) for i, title in enumerate(table.header) if not bare_number(title))],
        table.title_words,
    ):
        units = set(re.findall(r"\b(year|month)s\b|\(in (year|month)|\((year|month)", " ".join(texts)))
        if len(said := {"".join(unit) for unit in units}) == 1:
            return 12 if said == {"month"} else 1
    has_fractions = any(number % 1 for number in numbers)
    is_like_months = {6, 12} <= set(numbers) and not {5, 10} <= set(numbers)
    is_beyond_years = numbers[-1] > 60 and (numbers[-1] % 12 == 0 or numbers[-1] > LONGEST)
    if not has_fractions and (is_like_months or is_beyond_years or numbers == list(range(1, 13))):
        raise InputError(
            f"The maturities in {table.name} run from {numbers[0]:g} to {numbers[-1]:g}, and may be years or months. "
            + setting("step", "year or month")
        )
    table.note("The maturities are bare numbers, and are taken for years.")
    table.pin("step", "year", "history")
    return 1


def quoting(table: Table, header: str, otherwise: Quoted | None) -> Quoted:
    """As the user states it, or as the header says, or a title, or the file's name."""
    titles = " | ".join(table.title_words)
    name = words(Path(table.name).stem).replace("-", " ")
    said = quotings_in(header) or quotings_in(titles) or quotings_in(name)
    said = {"continuous"} if said == {"zero"} and says_continuous(titles) else said
    stated: Quoted | None = table.stated("quoted")
    if stated and len(said) == 1 and stated not in said and {stated, *said} != {"zero", "continuous"}:
        warning = f"{table.name} speaks of a {QUOTED[min(said)]}, but files.quoted makes it a {QUOTED[stated]}."
        table.reading.warn(warning, Gravity.IMPLAUSIBLE)
    if stated or len(said) == 1:
        return stated or said.pop()
    if said or not otherwise or says_continuous(f"{header} {titles}"):
        doubt = f"speaks of {listed(sorted(said))} rates" if said else "does not say how its rates are quoted"
        raise InputError(f"{table.name} {doubt}. {setting('quoted', 'par, zero, continuous or forward')}")
    table.note(f"Nothing says how the yields are quoted, so each is taken for a {QUOTED[otherwise]}.")
    table.pin("quoted", otherwise)
    return otherwise


def read_rate(
    files: HistoryFiles, name: str, column: Column, fewest: int = 3, is_percent: bool = False
) -> tuple[Series, str]:
    """A column of rates as fractions, and the unit that the file has them in. `is_percent` is what its table shows."""
    series = files.read(column, fewest)
    evident = marked_unit(series) or ("percent" if is_percent and np.median(series.known) < 50 else rate_unit(series))
    unit = "percent" if series.percent_signs else column.stated("units", name) or evident
    if not series.percent_signs:
        column.table.doubt_pinned_unit(column.title, evident)
    if not unit:
        raise unclear_unit(series, "never exceeds 1, so it may be in percent or a fraction")
    if not series.percent_signs and unit in ("percent", "fraction"):
        column.pin("units", unit)
    refuse_slips(at_month_ends(series), is_price=False)
    fractions: Floats = as_fractions(series, unit)
    if (is_high := np.abs(np.nan_to_num(fractions)) >= _HIGHEST).any():
        raise InputError(
            f"{series.source} is {fractions[is_high][0]:.0%} on {series.dates[is_high][0]}, which is no rate. "
            + setting("units", "its unit")
        )
    return replace(series, values=fractions, percent_signs=False), unit


def _tables_in_percent(columns: Iterable[Column], files: HistoryFiles) -> set[TableAccount]:
    """A short rate may stay near zero for years, but the yields of one table have one unit."""
    known = (files.within(column.series, 1) for column in columns if files.has_values(column.series, 1))
    return {series.account for series in known if not series.percent_signs and np.median(np.abs(series.known)) > 0.5}
