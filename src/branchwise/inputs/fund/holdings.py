"""Holdings by asset class, from a list of two columns or a custodian's export."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import CONVERT, read_amounts
from branchwise.inputs.fund.positions import counted, positions
from branchwise.inputs.names import is_total, listed, plain, words
from branchwise.inputs.parsing.money import currencies, one_currency, without_money_unit
from branchwise.inputs.parsing.numbers import parse_number
from branchwise.inputs.reading import Gravity, Reading
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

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
_SIDE = re.compile(r"side|direction|position(?: type)?|payoff(?: profile)?|l(?:ong)?\W+(?:or )?s(?:hort)?(?: \w+)?")
_SHORT_SIDE, _SHORT_SALE = (
    re.compile(r"^(?:short|s|sell|sold)$"),
    re.compile(r"\bshort (?:positions?|sales?)\b|\bsold short\b"),
)
_MAY_BE_SHORT = re.compile(
    r"\(short\)|\bshort\s*(?::|$)|\bshort (?:\w+ )?(?:futures?|book|leg|exposure|equit\w+|shares)"
)
_OF_BONDS = re.compile(r"term|dated|duration|maturit|tenor|gilt|bond|credit|treasur|fixed|linke|cash|money|debt|note")
_FINANCING = re.compile(r"\b(?:cash|deposits?|repos?|financing|borrowings?|leverage)\b")
_PAGE = re.compile(r"\b(?:page|seite|continued|cont\.?d)\b")
_ROUNDED_WEIGHTS = 0.03  # by which shares may miss 100%, or two views of one fund each other
_CHOOSE = "Set files.holding_columns.amount to the column of market values, in the fund's currency."


@dataclass(frozen=True)
class Holdings:
    by_asset: dict[str, float]
    currency: str | None


def read_holdings(path: str | Path, reading: Reading, assets: Sequence[str] = (), may_borrow: bool = False) -> Holdings:
    """Of several columns of names, the one that has the market's `assets` is used.

    A fund that `may_borrow` can show cash below zero.
    """
    chosen = reading.stated_table(Path(path).name, "holding_columns")
    layout = FileLayout("holdings", [*chosen.values(), *_ASSET])
    table = find_table(path, reading, layout, partial(_of_one_fund, assets=assets))
    holdings = _holdings(table, assets)
    short = [name for name, amount in holdings.by_asset.items() if amount < 0]
    if short and not (may_borrow and len(short) == 1 and is_financing(short[0])):
        name = next((name for name in short if not is_financing(name)), short[0])
        raise InputError(
            f"{name} in {table.name} comes to {holdings.by_asset[name]:,.2f}. Net it against another asset."
        )
    return holdings


def is_financing(name: str) -> bool:
    """Whether a holding of this name, if it is below zero, is what a levered fund has borrowed."""
    return bool(_FINANCING.search(words(name)))


def _holdings(table: Table, assets: Sequence[str]) -> Holdings:
    chosen = table.reading.stated_table(table.name, "holding_columns")
    valued = table.require(chosen["amount"]) if "amount" in chosen else _amount_column(table)
    text = [i for i in range(len(table.header)) if i != valued and table.is_names(i)]
    named = table.require(chosen["asset"]) if "asset" in chosen else _asset_column(table, text, assets)
    _check_one_date(table)
    amounts = read_amounts(table, [valued], table.header[named])
    values = _with_short_sales(table, text, amounts.values[:, 0])
    classes = positions(table, named, text, values, amounts.rounding[0], assets)

    by_asset, spelling = dict[str, float](), dict[str, str]()
    for row, name in classes.items():
        name = spelling.setdefault(plain(name), name)
        by_asset[name] = by_asset.get(name, 0.0) + float(values[row])
    if len(by_asset) < len(classes):
        table.note(
            f"The {len(classes)} positions are added up by {table.header[named] or 'asset'}, into {listed(by_asset)}."
        )
    _tell_repeats(table, list(classes))
    _refuse_shares(table, valued, sum(by_asset.values()))
    table.use(named, "asset")
    table.use(valued, "market value", amounts.units[0])
    if table.header[named] and table.header[valued]:
        table.pin("holding_columns", {"asset": table.header[named], "amount": table.header[valued]})
    currency = _currency(table.keeping(classes), valued, amounts.currency)
    table.leave_out_others("not the market value")
    return Holdings(by_asset, currency)


def _of_one_fund(blocks: Sequence[Table], assets: Sequence[str]) -> list[int]:
    """Tables under one header are pages of a list, unless the first is the whole fund, and the next another view."""
    try:
        totals = [sum(_holdings(table, assets).by_asset.values()) for table in blocks[:2]]
    except InputError:
        totals = []
    shares = [_weights(table) for table in blocks]
    if abs(sum(shares) - 1) < _ROUNDED_WEIGHTS and all(shares):
        return list(range(len(blocks)))
    is_alike = len(totals) == 2 and abs(totals[1] - totals[0]) <= _ROUNDED_WEIGHTS * abs(totals[0])
    if abs(shares[0] - 1) < _ROUNDED_WEIGHTS:
        return [0] if is_alike else []
    is_same = len(totals) == 2 and abs(totals[1] - totals[0]) <= 1e-4 * abs(totals[0])
    are_pages = all(_PAGE.search(words(title)) for table in blocks[1:] for title in table.titles[-1:])
    return list(range(len(blocks))) if are_pages and not is_same else []


def _weights(table: Table) -> float:
    """What the rows' shares of the fund add up to, as a fraction, or 0 without any."""
    columns = [i for i, title in enumerate(table.header) if _SHARE.search(words(title)) and not table.is_names(i)]
    rows = [cells for _, cells in table.rows if not any(map(is_total, cells))]
    shares = [parse_number(cells[columns[0]].replace(",", "."), ".") or 0.0 for cells in rows] if columns else []
    is_percent = any(share > 1 for share in shares)
    return sum(shares) / (100 if is_percent else 1)


def _with_short_sales(table: Table, text: Sequence[int], values: Floats) -> Floats:
    """A short position counts against its class, though a custodian may write its value without a sign."""
    sides = [i for i in text if _is_side(table, i)]
    is_short = np.zeros(len(values), bool)
    for column in text:
        pattern = _SHORT_SIDE if column in sides else _SHORT_SALE
        is_short |= [bool(pattern.search(cell.lower())) for cell in table.cells(column)]
    for column in sides:
        table.use(column, "long or short")
    for row in np.flatnonzero(~is_short & (values > 0)).tolist():
        said = " ".join(table.rows[row][1][i] for i in text).lower()
        if _MAY_BE_SHORT.search(said) and not _OF_BONDS.search(said) and row not in counted(table):
            line = table.rows[row][0]
            advice = f'Give it a minus sign if it is. If not, set files.rows to {{ "line {line}" = "use" }}.'
            raise table.error(row, f"this may be a short position, but its amount is positive. {advice}")
    if (is_unsigned := is_short & (values > 0)).any():
        table.note(f"What is sold short counts as negative: {table.places(np.flatnonzero(is_unsigned).tolist())}.")
    return np.where(is_unsigned, -values, values)


def _is_side(table: Table, column: int) -> bool:
    has_sides = {"long", "short"} == {cell.lower() for cell in table.cells(column) if cell}
    return bool(
        _SIDE.fullmatch(words(table.header[column])) or (has_sides and not _OF_BONDS.search(table.said(column)))
    )


def _refuse_shares(table: Table, valued: int, total: float) -> None:
    is_titled = re.search(r"\(%\)|in (?:%|per ?cent)", words(*table.titles))
    if is_titled and (abs(total - 100) < 1 or abs(total - 1) < 0.01):
        raise _shares_error(table, valued)
    if abs(total - 1) < 0.01:
        warning = f"The amounts in {table.name} add up to 1, as shares do. They are read as money."
        table.reading.warn(warning, Gravity.IMPLAUSIBLE)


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
    in_base = [i for i in found if _BASE.search(table.said(i))]
    found = in_base or [i for i in found if not _LOCAL.search(table.said(i))] or found
    if len(found) > 1:
        raise InputError(
            f"The amounts in {table.name} may be {listed((table.header[i] for i in found), 'or')}. {_CHOOSE}"
        )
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
    first: dict[tuple[str, ...], int] = {}
    if repeats := [row for row in rows if first.setdefault(tuple(table.rows[row][1]), row) != row]:
        warning = f"{table.name} repeats a row on {table.places(repeats)}. Each is counted: delete any that is wrong."
        table.reading.warn(warning, Gravity.IMPLAUSIBLE)


def _currency(table: Table, valued: int, found: str | None) -> str | None:
    """A column of currencies describes the amounts, unless the header says that they have been converted."""
    said, everything = table.said(valued), range(len(table.header))
    has_local = any(_LOCAL.search(table.said(i)) and not table.is_remarks(i) for i in everything if i != valued)
    if not _LOCAL.search(said) and (currencies(table.header[valued]) or _BASE.search(said) or has_local):
        return found
    columns = [i for i in everything if re.search(r"\b(?:currency|ccy|curr?|währung)\b", words(table.header[i]))]
    for column in filter(table.is_remarks, columns):
        table.use(column, "currency")
    codes = {
        next(iter(currencies(cell)), cell.upper())
        for i in columns
        if table.is_remarks(i) and not _BASE.search(words(table.header[i]))
        for cell in table.cells(i)
    }
    advice = f"{CONVERT} If they are in it already, name it in the header, as in {table.header[valued]} (USD)."
    return one_currency(codes, f"The rows of {table.name}", advice) or found
