"""Stated returns and volatilities as fractions for a year in nominal terms, whatever a table has them in."""

import re

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.units import BASIS_POINTS, marked_in
from branchwise.inputs.options import setting
from branchwise.inputs.parsing import qualifiers
from branchwise.inputs.parsing.qualifiers import A_YEAR, EVERY, Step
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_OF_FIGURES = re.compile(r"(?:monthly|quarterly) (?:\w+ ){0,2}(?:returns|means|moments|figures)|per (?:month|quarter)")
_SUMMED = re.compile(r"\b(?:cumulative|holding.period)\b")
_LOG = re.compile(r"\b(?:log|ln|logarithmic|continuous(?:ly)?)\b")
_HIGHEST, _USUAL = 0.3, 0.04  # a year: more than any class's expected return, and less than the best class's


def fractions(table: Table, column: int, role: str, beside_percent: bool | None) -> tuple[Floats, str]:
    """Also the unit that the file has them in. No return reaches 50% a year, and no volatility 150%."""
    values = table.numbers(column, required=True)
    if table.percent_signs(column):
        return values, "percent"
    largest, marked = np.abs(values).max(), marked_in(table.said(column), " ".join(table.title_words))
    is_short = qualifiers.step_in(table.said(column)) not in (None, "year")
    if beside_percent is None:
        is_percent = largest > (0.3 if is_short and marked else 1.5)
    else:
        is_percent = largest > 0.5 or (beside_percent and largest > (0.03 if is_short else 0.25))
    evident = BASIS_POINTS if marked == BASIS_POINTS else "percent" if is_percent else "fraction"
    unit: str = table.stated("units", role, table.header[column]) or evident
    table.doubt_pinned_unit(table.header[column], evident)
    if unit != BASIS_POINTS:
        table.pin("units", unit, table.header[column])
    return values / {"fraction": 1, "percent": 100, BASIS_POINTS: 10_000}[unit], unit


def steps_of(table: Table, returned: int, risk: int, expected: Floats) -> tuple[Step, Step]:
    """The time that the returns are for, and the volatilities. Words of a shorter one need figures that agree."""
    if stated := table.stated("step"):
        return stated, stated
    own, of_risk = (qualifiers.step_in(table.said(column)) for column in (returned, risk))
    phrases = [title for title in table.title_words if _OF_FIGURES.search(title)]
    titled = next(filter(None, map(qualifiers.step_in, phrases)), None)
    largest = float(np.abs(expected).max())
    if titled and largest * A_YEAR[titled] > _HIGHEST / (1 + (titled != "month")):  # they only came from such data
        titled = None
    if any(re.search(r"\b(?:daily|weekly)\b", table.said(column)) for column in (returned, risk)) and not own:
        raise InputError(
            f"{table.name} has daily or weekly figures. Give a year's. If they are: {setting('step', 'year')}"
        )
    if not (own or titled) and (doubt := _unlike_a_year(table, expected)):
        raise InputError(
            f"{table.name} {doubt}, so its figures may be monthly. {setting('step', 'month, quarter or year')}"
        )
    step, risk_step = own or titled or "year", of_risk or titled or "year"
    is_half_said = (step != "year" and not (of_risk or titled)) or (
        risk_step != "year" and not own and largest < _USUAL
    )
    is_title_alone = not own and step != "year" and largest > _USUAL / 2 and step != "month"
    if is_half_said or is_title_alone or largest * A_YEAR[step] > _HIGHEST > largest:
        shorter = EVERY[max(step, risk_step, key=A_YEAR.__getitem__)]
        raise InputError(
            f"{table.name} speaks of {shorter} figures, but {table.header[returned]} and {table.header[risk]} may be "
            f"for a year. {setting('step', 'month, quarter or year')}"
        )
    return step, risk_step


def _unlike_a_year(table: Table, expected: Floats) -> str:
    """What speaks against returns for a year, where no header says what they are for."""
    if np.abs(expected).max() > _USUAL / 2:
        return ""
    if any(qualifiers.step_in(title) not in (None, "year") for title in table.title_words):
        return "has small returns, and a title speaks of months or quarters"
    has_shares = any(re.search(r"equit|stock|share", " ".join(cells).lower()) for _, cells in table.rows)
    return "has shares that return under 1.2%" if has_shares and 0 < expected.max() < 0.012 else ""


def simple(table: Table, column: int, expected: Floats) -> Floats:
    """A mean log return is a compound return by another name."""
    if _SUMMED.search(table.said(column)) and not table.stated("step"):
        advice = setting("step", "year")
        raise InputError(f"{table.header[column]} in {table.name} is cumulative. Give a year's. If it is: {advice}")
    return np.expm1(expected) if says_log(table, column) else expected


def says_log(table: Table, column: int) -> bool:
    return bool(_LOG.search(table.said(column)))


def for_a_year(expected: Floats, volatility: Floats, steps: tuple[Step, Step]) -> tuple[Floats, Floats]:
    """Returns compound, and the variances of independent log returns add up."""
    growth, count = (1 + expected) ** A_YEAR[steps[0]], A_YEAR[steps[1]]
    if count == 1:
        return (expected if steps[0] == "year" else growth - 1), volatility
    variance = count * np.log1p((volatility / growth ** (1 / count)) ** 2)
    return growth - 1, growth * np.sqrt(np.expm1(variance))


def is_real(table: Table, column: int) -> bool:
    """Whether inflation must be added. Returns over cash are refused, since the table cannot say what cash earns."""
    said, title = table.said(column), table.header[column]
    if stated := table.stated("basis", title):
        return bool(stated == "real")
    others = [table.said(i) for i in range(len(table.header)) if i != column]
    is_excess_titled = any(map(qualifiers.title_says_excess, table.title_words)) and not any(
        map(qualifiers.says_excess, others)
    )
    if qualifiers.says_excess(said) or is_excess_titled:
        raise InputError(
            f"{table.name} says that {title} is an excess return, over cash. Add the return on cash to it. If it is "
            f"the whole return: {setting('basis', 'nominal')}"
        )
    if qualifiers.says_real(said) or qualifiers.says_nominal(said):
        return not qualifiers.says_nominal(said)
    doubts = [any(map(qualifiers.says_real, others)), any(map(qualifiers.says_nominal, table.title_words))]
    if all(doubts) or not any(map(qualifiers.title_says_real, table.title_words)):
        return False
    if any(doubts):
        raise InputError(
            f"{table.name} speaks of real returns, but not clearly of these. "
            f"{setting('basis', f'real or nominal, as {title} is')}"
        )
    return True
