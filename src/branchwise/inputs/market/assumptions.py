"""A table of capital market assumptions: an expected return and a volatility for each asset class."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import asset_names, listed, matching, plain, words
from branchwise.inputs.options import Reading, setting, setting_for
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.tables.table import Table, read_table
from branchwise.numerics.arrays import Floats

ASSET = ("asset class", "asset", "name", "class")
_WORDS = {
    "compound": ("compound", "compounded", "geometric", "geo", "geom", "cagr"),
    "arithmetic": ("arithmetic", "arith"),
    "volatility": ("volatility", "vol", "deviation", "std", "stdev", "sd", "risk", "sigma"),
    "unsaid": ("return", "returns", "expected", "mean"),
}
ROLES = ("asset", "compound", "arithmetic", "volatility")
_INFLATION = re.compile(r"\b(?:inflation|cpi|rpi)\b(?!\W*(?:link|protect|index|sensit|swap|bond|hedg))")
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
    for role in set(columns) - set(ROLES):
        raise InputError(f"{role} is not a column role. The roles are {listed(ROLES)}.{did_you_mean(role, ROLES)}")
    table = read_table(path, reading, "assumptions", [*columns.values(), *ASSET, *_WORDS["volatility"]])
    table = table.keeping(row for row, (_, cells) in enumerate(table.rows) if filled(cells) > 1)  # no group's heading
    named = table.require(columns["asset"]) if "asset" in columns else name_column(table)
    titles = table.cells(named)
    indices = [row for row, title in enumerate(titles) if _INFLATION.search(words(title))]
    rows = {name: _row(table, titles, title) for name, title in chosen.items()}
    if not rows:
        held = [row for row in range(len(titles)) if row not in indices]
        rows = dict(zip(_names(table, titles, held), held, strict=True))
    index = next((row for row in indices if row not in rows.values()), None)
    if index is not None:
        reading.say(f"{titles[index]} in {table.name} is taken for inflation, and is no asset.")
    table = table.keeping([*rows.values(), *([] if index is None else [index])])

    risk = _one_column(table, columns, "volatility")
    volatility, in_percent = _fractions(table, risk, "volatility", None)
    for row in np.flatnonzero((volatility < 0) | (volatility > 2))[:1]:
        raise table.error(int(row), f"{table.cells(risk)[row]} cannot be a volatility. {setting('units', 'its unit')}")
    role, column = _return_column(table, columns, volatility, in_percent)
    expected, _ = _fractions(table, column, role, in_percent)
    for row in np.flatnonzero(np.abs(expected) > 0.9)[:1]:
        raise table.error(int(row), f"{table.cells(column)[row]} cannot be a return. {setting('units', 'its unit')}")
    found = [Row(*one) for one in zip(table.cells(named), expected.tolist(), volatility.tolist(), strict=True)]
    description = f"{role} returns from {table.header[column]}, and volatility from {table.header[risk]}"
    inflation = None if index is None else found.pop()
    years = set(_YEARS.findall(words(table.header[column], *table.labels[column])))
    horizon = int(years.pop()) if len(years) == 1 else None
    return AssumptionsTable(dict(zip(rows, found, strict=True)), inflation, role == "compound", description, horizon)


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
    names = asset_names([titles[row] for row in rows])
    for place, (row, name) in enumerate(zip(rows, names, strict=True)):
        if not name or plain(name) in map(plain, names[:place]):
            raise table.error(row, f"{titles[row]} is listed twice." if name else "the asset has no name.")
    return names


def _row(table: Table, titles: list[str], title: str) -> int:
    found = matching(title, titles)
    if len(found) != 1:
        raise InputError(f"{table.name} has {len(found) or 'no'} rows called {title}.{did_you_mean(title, titles)}")
    return found[0]


def _role(table: Table, column: int) -> str | None:
    """A word may be misspelt."""
    said = re.findall(r"[a-z]+", words(table.header[column], *table.labels[column]))
    if table.is_names(column) or {"sharpe", "ratio", "premium", "beta"} & set(said):
        return None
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
        compound, arithmetic = (_fractions(table, found[role][0], role, in_percent)[0] for role in kinds)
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


def _fractions(table: Table, column: int, role: str, beside_percent: bool | None) -> tuple[Floats, bool]:
    """Also whether the file has them in percent. No return reaches 50% a year, and no volatility 150%."""
    values, signs = table.numbers(column, required=True), ["%" in cell for cell in table.cells(column)]
    if any(signs):
        for row in (row for row, has_sign in enumerate(signs) if not has_sign and values[row]):
            raise table.error(row, f"only some values under {table.header[column]} have a percent sign.")
        return values, True
    stated = setting_for(table.reading.options.units, role, table.header[column])
    is_large = np.abs(values).max() > (1.5 if beside_percent is None else 0.5)
    in_percent = stated == "percent" if stated else bool(is_large or (beside_percent and np.abs(values).max() > 0.25))
    return values / (100 if in_percent else 1), in_percent
