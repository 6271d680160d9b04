"""Columns of money, in whole units of one currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.names import listed, plain
from branchwise.inputs.parsing.money import currencies, one_currency, scales_in, split_suffix
from branchwise.inputs.parsing.numbers import CURRENCY, is_missing
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_NIL = {"-", "--", "\u2013", "\u2014", "nil"}
_SCALES = {1e3: "thousands", 1e6: "millions", 1e9: "billions"}
CONVERT = "Convert them to the fund's own."


@dataclass(frozen=True, eq=False)
class Amounts:
    values: Floats  # (rows, columns); NaN where a cell is empty
    rounding: Floats  # (columns,): the most by which one value may have been rounded
    currency: str | None
    units: list[str]  # of each column, in words


def read_amounts(table: Table, columns: Sequence[int], corner: str = "") -> Amounts:
    """A cell's own scale comes before its header's, and that before a title's. The `corner` counts as a title."""
    if table.has_doubtful_commas:
        table.note("A comma in an amount is read as parting thousands.")
        table = replace(table, decimal=".")
    scales, titles = _scales(table, columns, corner), [*table.titles, corner]
    read = [_column(table, column, scale) for column, scale in zip(columns, scales, strict=True)]
    found = {code for column in columns for code in currencies(_label(table, column), *set(table.cells(column)))}
    currency = one_currency(found, f"The amounts in {table.name}", CONVERT)
    if not currency and len(in_titles := currencies(*titles)) == 1:
        [currency] = in_titles
    units = [" of ".join(filter(None, (_scale_name(scale), currency))) or "money" for scale in scales]
    return Amounts(np.column_stack([one[0] for one in read]), np.array([one[1] for one in read]), currency, units)


def _scale_name(scale: float) -> str:
    return "" if scale == 1 else _SCALES.get(scale, f"units of {scale:,.10g}")


def is_blank(cell: str) -> bool:
    return not CURRENCY.sub("", cell).strip()


def _label(table: Table, column: int) -> str:
    return " ".join(dict.fromkeys([table.header[column], *table.labels[column]]))


def _column(table: Table, column: int, scale: float) -> tuple[Floats, float]:
    values, title, step = np.full(len(table.rows), np.nan), table.header[column], np.inf
    table.pin_decimal(column)
    for row, cell in enumerate(table.cells(column)):
        text, own_scale = split_suffix(cell)
        if "%" in cell:
            raise table.error(row, f"{cell} is a share, but {title} needs amounts of money.")
        if CURRENCY.sub("", cell).strip().lower() in _NIL:
            values[row] = 0.0
            table.note("A dash is read as nil.")
        elif not is_blank(cell):
            if is_missing(cell):
                raise table.error(row, f"{cell!r} under {title} is not a number. Write 0 if there is nothing.")
            number = table.number(row, column, text)
            values[row] = float(f"{number * (own_scale or scale):.15g}") if own_scale or scale != 1 else number
            decimals = next((d for d in range(4) if round(number, d) == number), 4)
            step = min(step, 10.0**-decimals * (own_scale or scale))
            if own_scale:
                table.note("A scale in a cell, such as k or m, multiplies its amount.")
    return values, step / 2 if np.isfinite(step) else 0.0


def _scales(table: Table, columns: Sequence[int], corner: str) -> list[float]:
    if stated := table.stated("scale"):
        return [stated] * len(columns)
    has_sexes = any("(f)" in title.lower() for title in table.header)  # then (m) is not millions
    labels = [_label(table, column) for column in columns]
    labels = [label.replace("(m)", "").replace("(M)", "") if has_sexes else label for label in labels]
    general = scales_in(corner).union(*map(scales_in, table.titles), *map(scales_in, _unit_cells(table)))
    own = [scales_in(label) or general for label in labels]
    advice = "Set files.scale to what all the amounts are multiplied by, or mark each column."
    for column, label, found in zip(columns, labels, own, strict=True):
        if len(found) > 1:
            both = listed(_SCALES.get(scale, f"{scale:g}") for scale in sorted(found))
            raise InputError(f"{table.name} gives {table.header[column]} more than one scale: {both}. {advice}")
        if not found and any(own) and not currencies(label):
            raise InputError(f"{table.name} gives some columns a scale, but not {table.header[column]}. {advice}")
    return [min(found, default=1.0) for found in own]


def _unit_cells(table: Table) -> set[str]:
    """Of a column that gives each row's unit."""
    columns = (i for i, title in enumerate(table.header) if plain(title) in ("unit", "units", "scale"))
    return {cell for i in columns for cell in table.cells(i) if not cell.isdigit()}


def is_sum(total: Floats | float, parts: Floats, rounding: float) -> bool:
    """`parts` are along the last axis, and each of them and the total may have been rounded."""
    return is_near_sum(total, parts.sum(axis=-1), parts.shape[-1], rounding)


def is_near_sum(total: Floats | float, summed: Floats | float, count: int, rounding: float) -> bool:
    allowed = rounding * (count + 1) + 1e-9 * np.abs(total)
    return bool((np.abs(summed - total) <= np.minimum(allowed, 0.02 * np.abs(total) + 2 * rounding)).all())
