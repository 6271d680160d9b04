"""A table of capital market assumptions: an expected return and a volatility for each asset class."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.ledger import Use
from branchwise.inputs.market.expected_returns import for_a_year, fractions, is_real, says_log, simple, steps_of
from branchwise.inputs.names import asset_names, listed, matching, plain, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.parsing.qualifiers import EVERY
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats, Mask

ASSET = ("asset class", "asset", "name", "class")
_WORDS = {
    "compound": ("compound", "compounded", "geometric", "geo", "geom", "cagr"),
    "arithmetic": ("arithmetic", "arith"),
    "volatility": ("volatility", "vol", "deviation", "std", "stdev", "sd", "risk", "sigma"),
    "unsaid": ("return", "returns", "expected", "mean"),
}
ROLES = ("asset", "compound", "arithmetic", "volatility")
_INFLATION = re.compile(r"\b(?:inflation|cpi|rpi)\b(?!\W*(?:link|protect|index|sensit|swap|bond|hedg))")
_NOT_PRICES = re.compile(r"\b(?:wages?|salar\w+|earnings|pay|medical|health\w*|house|property|rent\w*|tuition)\b")
_NO_ASSET = re.compile(r"\b(?:wage|salary|earnings|pay|gdp) (?:growth|increases?)\b|^(?:total|average|of which\b.*)$")
_NO_ROLE = {"sharpe", "ratio", "premium", "beta"}
_OTHER_RISK = re.compile(r"\b(?:downside|semi|tracking|at risk|risk.free)\b(?!.?annual)")
_YEARS = re.compile(r"(?<![\d.])([1-9]\d?)[- ]?(?:y|yrs?|years?)\b")
_AGREEING = 0.002  # by which rounding may part a compound and an arithmetic return


@dataclass(frozen=True)
class Row:
    title: str
    expected: float
    volatility: float


@dataclass(frozen=True)
class AssumptionsTable:
    assets: dict[str, Row]
    inflation: Row | None
    is_compound: bool
    description: str  # of the returns
    horizon: int | None  # the years over which they are expected, where their header says


def read_assumptions(
    path: str | Path, columns: Mapping[str, str], chosen: Mapping[str, str], reading: Reading
) -> AssumptionsTable:
    """`columns` has headers by role, and `chosen` has rows by the asset's name."""
    if unknown := sorted(set(columns) - set(ROLES)):
        role = unknown[0]
        raise InputError(f"{role} is not a column role. The roles are {listed(ROLES)}.{did_you_mean(role, ROLES)}")
    layout = FileLayout("assumptions", [*columns.values(), *ASSET, *_WORDS["volatility"]])
    table = find_table(path, reading, layout, _with_first_header)
    table = table.without(
        (row for row, (_, cells) in enumerate(table.rows) if filled(cells) < 2), "a name, and no figures"
    )
    named = table.require(columns["asset"]) if "asset" in columns else name_column(table)
    table, assets, has_inflation = _wanted_rows(table, named, chosen)

    risk = _one_column(table, columns, "volatility")
    volatility, risk_unit = fractions(table, risk, "volatility", None)
    _refuse_beyond(table, risk, (volatility < 0) | (volatility > 2), "a volatility")
    role, column = _return_column(table, columns, volatility, risk_unit != "fraction")
    expected, unit = fractions(table, column, role, risk_unit != "fraction")
    steps, is_deflated = steps_of(table, column, risk, expected), is_real(table, column)
    expected, volatility = for_a_year(simple(table, column, expected), volatility, steps)
    _refuse_beyond(table, column, np.abs(expected) > 0.9, "a return")
    if is_deflated:
        expected = _with_inflation(table, column, expected, has_inflation)

    table.use(named, "asset class")
    table.use(
        column, f"{role} return", unit, EVERY[steps[0]], "real, and inflation is added" if is_deflated else "nominal"
    )
    table.use(risk, "volatility", risk_unit, EVERY[steps[1]])
    table.leave_out_others("neither the return nor the volatility that is read")
    found = [Row(*one) for one in zip(table.cells(named), expected.tolist(), volatility.tolist(), strict=True)]
    description = f"{role} returns from {table.header[column]}, and volatility from {table.header[risk]}"
    inflation = found.pop() if has_inflation else None
    years = set(_YEARS.findall(table.said(column)))
    horizon = int(years.pop()) if len(years) == 1 else None
    return AssumptionsTable(dict(zip(assets, found, strict=True)), inflation, role == "compound", description, horizon)


def _with_first_header(blocks: Sequence[Table]) -> list[int]:
    """The table may go on under its header, group by group. What has another header may be the matrix."""
    alike = [i for i, table in enumerate(blocks) if table.header[1:] == blocks[0].header[1:]]
    names = [cells[name_column(blocks[0])] for i in alike for _, cells in blocks[i].rows if filled(cells) > 1]
    return alike if len(set(names)) == len(names) else []


def _wanted_rows(table: Table, named: int, chosen: Mapping[str, str]) -> tuple[Table, list[str], bool]:
    """The table of the assets and then of inflation; the assets' names; and whether it has inflation."""
    titles = table.cells(named)
    indices = [row for row, title in enumerate(titles) if _INFLATION.search(words(title))]
    rows = {name: _row(table, titles, title) for name, title in chosen.items()}
    if not rows:
        others = [row for row, title in enumerate(titles) if row not in indices and _NO_ASSET.search(words(title))]
        held = sorted(set(range(len(titles))) - {*indices, *others})
        rows = dict(zip(_names(table, titles, held), held, strict=True))
        indices += others
    indices = [row for row in indices if row not in rows.values()]
    of_prices = [
        row for row in indices if _INFLATION.search(words(titles[row])) and not _NOT_PRICES.search(words(titles[row]))
    ]
    if left_out := [titles[row] for row in indices if row not in of_prices[:1]]:
        taken = f" Inflation is that of {titles[of_prices[0]]}." if of_prices else ""
        table.reading.warn(f"These rows of {table.name} are no assets, and are left out: {listed(left_out)}.{taken}")
    table.without(set(range(len(titles))) - {*rows.values(), *indices}, "not among the assets that are chosen")
    table.without(set(indices) - set(of_prices[:1]), "neither an asset nor the inflation of prices")
    table.enter_rows(rows.values(), Use("asset class"))
    table.enter_rows(of_prices[:1], Use("inflation"))
    return table.keeping([*rows.values(), *of_prices[:1]]), list(rows), bool(of_prices)


def _refuse_beyond(table: Table, column: int, is_beyond: Mask, what: str) -> None:
    if is_beyond.any():
        row = int(is_beyond.argmax())
        raise table.error(row, f"{table.cells(column)[row]} cannot be {what}. {setting('units', 'its unit')}")


def _with_inflation(table: Table, column: int, real: Floats, has_inflation: bool) -> Floats:
    """The last row is inflation's own."""
    if not has_inflation or not real[-1]:
        raise InputError(
            f"{table.name} says that {table.header[column]} is real, and has no row of inflation to add. Give it one. "
            f"If it is nominal, or the whole study is in real terms: {setting('basis', 'nominal')}"
        )
    return np.append((1 + real[:-1]) * (1 + real[-1]) - 1, real[-1])


def name_column(table: Table) -> int:
    """Of the columns of words, the one that tells most rows apart. Another may hold their groups."""
    text = [i for i in range(len(table.header)) if table.is_names(i)]
    if not text:
        raise InputError(f"{table.name} has no column of asset classes. Name each row in the first column.")
    return max(
        text,
        key=lambda i: (plain(table.header[i]) in map(plain, ASSET) and _is_unique(table, i), len(set(table.cells(i)))),
    )


def _is_unique(table: Table, column: int) -> bool:
    return len(set(table.cells(column))) == len(table.rows)


def _names(table: Table, titles: list[str], rows: list[int]) -> list[str]:
    names, first = asset_names([titles[row] for row in rows]), dict[str, int]()
    for place, (row, name) in enumerate(zip(rows, names, strict=True)):
        if not name or first.setdefault(plain(name), place) != place:
            raise table.error(row, f"{titles[row]} is listed twice." if name else "the asset has no name.")
    return names


def _row(table: Table, titles: list[str], title: str) -> int:
    found = matching(title, titles)
    if len(found) != 1:
        raise InputError(f"{table.name} has {len(found) or 'no'} rows called {title}.{did_you_mean(title, titles)}")
    return found[0]


def _role(table: Table, column: int) -> str | None:
    """The lowest row of the header that names one decides, since a title above may stretch over other columns."""
    said = re.findall(r"[a-z]+", table.said(column))
    if table.is_names(column) or _NO_ROLE & set(said) or _OTHER_RISK.search(table.said(column)):
        return None
    roles = [role for label in reversed(table.labels[column] or (table.header[column],)) if (role := _role_in(label))]
    kinds = [role for role in roles if role != "unsaid"]
    if roles[:1] == ["unsaid"]:
        return (
            "compound" if says_log(table, column) else next((role for role in kinds if role != "volatility"), "unsaid")
        )
    return roles[0] if roles else _role_in(table.header[column])


def _role_in(label: str) -> str | None:
    """A word may be misspelt."""
    said = re.findall(r"[a-z]+", words(label))
    for role, known in _WORDS.items():
        if any(
            word in known or (len(word) > 5 and difflib.get_close_matches(word, known, cutoff=0.85)) for word in said
        ):
            return role
    return None


def _columns(table: Table, role: str) -> list[int]:
    return [i for i in range(len(table.header)) if _role(table, i) == role]


def _one_column(table: Table, columns: Mapping[str, str], role: str) -> int:
    found = [table.require(columns[role])] if role in columns else _columns(table, role)
    if len(found) != 1:
        raise InputError(
            f"{table.name} has {len(found) or 'no'} columns of {role}. Name one with --column {role}=HEADER, or in "
            f"market.columns. Its header is: {', '.join(table.header)}."
        )
    return found[0]


def _return_column(table: Table, columns: Mapping[str, str], volatility: Floats, in_percent: bool) -> tuple[str, int]:
    """The user chooses, unless there is one, or a compound and an arithmetic one that say the same."""
    kinds = ("compound", "arithmetic")
    found = {role: [table.require(columns[role])] for role in kinds if role in columns}
    for role, [column] in found.items():
        if (said := _role(table, column)) in kinds and said != role:
            raise InputError(f"{table.header[column]} holds {said} returns. Choose it as {said}=, not as {role}=.")
    found = found or {role: one for role in (*kinds, "unsaid") if (one := _columns(table, role))}
    if len(found) == 1 and "unsaid" not in found and len(next(iter(found.values()))) == 1:
        return next((role, column) for role, [column] in found.items())
    if {role: len(one) for role, one in found.items()} == dict.fromkeys(kinds, 1):
        compound, arithmetic = (fractions(table, found[role][0], role, in_percent)[0] for role in kinds)
        implied = (1 + arithmetic) / np.sqrt(1 + (volatility / (1 + arithmetic)) ** 2) - 1
        if np.abs(implied - compound).max() < _AGREEING:
            return "compound", found["compound"][0]
    titles = [table.header[i] for one in found.values() for i in one]
    doubt = (
        f"has several columns of expected returns: {listed(titles)}"
        if titles[1:]
        else "does not say whether its returns are compound (geometric) or arithmetic"
    )
    raise InputError(
        f"{table.name} {doubt}. Choose one with --column compound=HEADER or --column arithmetic=HEADER, or in "
        f"market.columns.{'' if titles[1:] else ' Its header is: ' + ', '.join(table.header) + '.'}"
    )
