"""What every format of file is read into: rows of text."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from branchwise.errors import InputError

MAX_ROWS, MAX_CELLS = 1_000_000, 5_000_000

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Exact(str):
    """A number that the file stored as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()


def as_text(value: Any, percent: bool = False) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return Exact(f"{Decimal(str(value)) * 100}%" if percent else str(value).removesuffix(".0"))
    return str(value).strip()


def too_large(name: str) -> InputError:
    return InputError(f"{name} has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Keep only the data needed.")


def collect(rows: Iterable[Row], name: str) -> list[Row]:
    """Those that are not blank."""
    kept, count = [], 0
    for number, cells in rows:
        count += len(cells)
        if any(cells):
            kept.append((number, cells))
        if len(kept) > MAX_ROWS or count > MAX_CELLS:
            raise too_large(name)
    return kept


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def filled_rightwards(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    spread, last = [], ""
    for cell in cells:
        spread.append(last := cell or last)
    return spread


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
