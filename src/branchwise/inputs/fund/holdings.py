"""Holdings by asset class, from a list of two columns or a custodian's export."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import CONVERT, read_amounts
from branchwise.inputs.fund.positions import without_subtotals
from branchwise.inputs.names import listed, plain, words
from branchwise.inputs.options import Reading
from branchwise.inputs.parsing.money import currencies, one_currency, without_money_unit
from branchwise.inputs.tables.table import Table, read_table

_ASSET = (
    "asset",
    "asset class",
    "name",
    "class",
    "asset type",
    "asset category",
    "category",
    "security",
    "description",
)
_BY_CLASS = ("asset class", "class", "asset type", "asset category", "category", *_ASSET)
_AMOUNTS = (  # the likeliest first
    r"\b(?:market val\w*|mkt\.? val\w*|mv|fair value|current value|marktwert|kurswert)\b",
    r"\b(?:amount|value|valuation|balance|nav|betrag|wert)\b",
    r"\bholdings?\b|^$",
)
_NO_AMOUNT = re.compile(
    r"\b(?:book|cost|par|nominal|face|notional|price|gain|loss|change|date|per|units|shares|quantity|qty|prior"
    r"|previous|opening|beginning|start)\b|^accrued"
)
_SHARE = re.compile(r"%|\b(?:percent\w*|pct|weights?|share|allocation|proportion)\b")
_BASE, _LOCAL = re.compile(r"\b(?:base|reporting|portfolio|fund)\b"), re.compile(r"\b(?:local|native|original|lcl)\b")
_AS_OF = ("date", "as of", "as at", "as of date", "valuation date", "report date", "position date")
_CHOOSE = "Set files.holding_columns.amount to the column of market values, in the fund's currency."


@dataclass(frozen=True)
class Holdings:
    by_asset: dict[str, float]
    currency: str | None


def read_holdings(path: str | Path, reading: Reading, assets: Sequence[str] = ()) -> Holdings:
    """Of several columns of names, the one that has the market's `assets` is used."""
    chosen = reading.options.holding_columns or {}
    table = read_table(path, reading, "holdings", [*chosen.values(), *_ASSET])
    valued = table.require(chosen["amount"]) if "amount" in chosen else _amount_column(table)
    text = [i for i in range(len(table.header)) if i != valued and table.is_names(i)]
    named = table.require(chosen["asset"]) if "asset" in chosen else _asset_column(table, text, assets)
    _check_one_date(table)
    amounts = read_amounts(table, [valued], "holdings", table.header[named])
    values = amounts.values[:, 0]
    classes = without_subtotals(table, named, text, values, amounts.rounding[0], assets)

    by_asset, spelling = dict[str, float](), dict[str, str]()
    for row, name in classes.items():
        name = spelling.setdefault(plain(name), name)
        by_asset[name] = by_asset.get(name, 0.0) + float(values[row])
    if len(by_asset) < len(classes):
        by = table.header[named] or "asset"
        reading.say(f"The {len(classes)} rows of {table.name} are added up by {by}, into {listed(by_asset)}.")
    _tell_repeats(table, list(classes))
    total, is_titled = sum(by_asset.values()), re.search(r"\(%\)|in (?:%|per ?cent)", words(*table.titles))
    if is_titled and (abs(total - 100) < 1 or abs(total - 1) < 0.01):
        raise _shares_error(table, valued)
    if abs(total - 1) < 0.01:
        reading.say(f"The amounts in {table.name} add up to 1, as shares do. They are read as money.")
    for name in (name for name, amount in by_asset.items() if amount < 0):
        raise InputError(f"{name} in {table.name} comes to {by_asset[name]:,.2f}. Net it against another asset.")
    return Holdings(by_asset, _currency(table.keeping(classes), valued, amounts.currency))


def _said(table: Table, column: int) -> str:
    return words(*dict.fromkeys([table.header[column], *table.labels[column]]))


def _shares_error(table: Table, column: int) -> InputError:
    return InputError(
        f"{table.header[column]} in {table.name} holds shares of the fund, but holdings need amounts of money. "
        "Multiply them by the fund's value, under the header Amount."
    )


def _amount_column(table: Table) -> int:
    numeric = [i for i, title in enumerate(table.header) if title and not table.is_names(i)]
    shares = [i for i in numeric if _SHARE.search(words(table.header[i]))]
    bare = {i: without_money_unit(words(table.header[i])).strip("()[] ") for i in numeric if i not in shares}
    ranks = [[i for i in bare if re.search(name, bare[i]) and not _NO_AMOUNT.search(bare[i])] for name in _AMOUNTS]
    if not any(ranks):
        if shares:
            raise _shares_error(table, shares[0])
        if (column := table.find(["amount", "value", "market value"])) is not None:
            return column  # it has no number, which is then refused by its line
        raise InputError(f"{table.name} has no column of amounts. Its header is: {', '.join(table.header)}. {_CHOOSE}")
    found = next(filter(None, ranks))
    if found is ranks[-1] and (price := table.find(["price", "unit price"])) is not None:
        raise InputError(f"{table.name} has {table.header[price]}, so {table.header[found[0]]} may be units. {_CHOOSE}")
    in_base = [i for i in found if _BASE.search(_said(table, i))]
    found = in_base or [i for i in found if not _LOCAL.search(_said(table, i))] or found
    if len(found) > 1:
        raise InputError(
            f"The amounts in {table.name} may be {listed((table.header[i] for i in found), 'or')}. {_CHOOSE}"
        )
    if others := [table.header[i] for i in numeric if i not in found]:
        table.reading.say(f"The amounts in {table.name} are its {table.header[found[0]]}, not {listed(others, 'or')}.")
    return found[0]


def _asset_column(table: Table, text: list[int], assets: Sequence[str]) -> int:
    known = set(map(plain, assets))
    matches = {i: sum(plain(cell) in known for cell in table.cells(i)) for i in text}
    usual = table.find(_BY_CLASS)
    if any(matches.values()):
        return max(text, key=lambda i: (matches[i], i == usual))
    if usual is None and len(text) == 1:
        return text[0]
    return table.require(*_BY_CLASS, advice="Set files.holding_columns.asset to the column of asset classes.")


def _check_one_date(table: Table) -> None:
    if (column := table.find(_AS_OF)) is not None:
        dates = [cell for cell in dict.fromkeys(table.cells(column)) if re.search(r"\d", cell)]
        if len(dates) > 1:
            raise InputError(
                f"{table.header[column]} in {table.name} has {listed(dates)}, and holdings of different dates cannot "
                "be added. Set files.select to one of them, or rename the column if it is not the valuation's date."
            )


def _tell_repeats(table: Table, rows: list[int]) -> None:
    _, first = np.unique(["\n".join(table.rows[row][1]) for row in rows], return_index=True)
    if repeats := [row for place, row in enumerate(rows) if place not in first]:
        table.reading.say(
            f"{table.name} repeats a row on {table.places(repeats)}. Each is counted: delete any that is wrong."
        )


def _currency(table: Table, valued: int, found: str | None) -> str | None:
    """A column of currencies describes the amounts, unless the header says that they have been converted."""
    said, everything = _said(table, valued), range(len(table.header))
    has_local = any(_LOCAL.search(_said(table, i)) and not table.is_remarks(i) for i in everything if i != valued)
    if not _LOCAL.search(said) and (currencies(table.header[valued]) or _BASE.search(said) or has_local):
        return found
    columns = (i for i in everything if re.search(r"\b(?:currency|ccy|curr?|währung)\b", words(table.header[i])))
    codes = {
        next(iter(currencies(cell)), cell.upper())
        for i in columns
        if table.is_remarks(i) and not _BASE.search(words(table.header[i]))
        for cell in table.cells(i)
    }
    advice = f"{CONVERT} If they are in it already, name it in the header, as in {table.header[valued]} (USD)."
    return one_currency(codes, f"The rows of {table.name}", advice) or found
