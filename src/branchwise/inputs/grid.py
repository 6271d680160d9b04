"""The cells of a CSV, Excel or Parquet file as text, before any meaning is given to them."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.inputs.options import FileOptions, setting
from branchwise.inputs.text import MAX_BYTES, decode, read_bytes

MAX_ROWS, MAX_CELLS = 200_000, 2_000_000

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Exact(str):
    """A number that the file stored as a number, so that its decimal mark is not in doubt."""


@dataclass(frozen=True)
class Grid:
    rows: list[Row]  # without blank ones
    delimiter: str = ""


def read_grid(path: Path, options: FileOptions) -> Grid:
    """The content decides the format, not the file's name."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or protected Excel file. Save it as .xlsx or CSV.")
    try:
        if data.startswith(b"PAR1"):
            return Grid(_collect(_parquet(data, path.name), path.name))
        if data.startswith(b"PK\x03\x04"):
            return Grid(_excel(data, path.name, options))
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(f"{path.name} is damaged and cannot be read ({error}). Export it again.") from error
    advice = "Or set files.encoding (--encoding for calibrate) to its code page."
    return _delimited(decode(data, path.name, options.encoding, advice), path.name)


def _too_large(name: str) -> InputError:
    return InputError(f"{name} has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Keep only the data needed.")


def _collect(rows: Iterable[Row], name: str) -> list[Row]:
    kept, count = [], 0
    for number, cells in rows:
        count += len(cells)
        if any(cells):
            kept.append((number, cells))
        if len(kept) > MAX_ROWS or count > MAX_CELLS:
            raise _too_large(name)
    return kept


def _text(value: Any, percent: bool = False) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return Exact(f"{Decimal(str(value)) * 100}%" if percent else str(value).removesuffix(".0"))
    return str(value).strip()


def _parquet(data: bytes, name: str) -> Iterable[Row]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows > MAX_ROWS or file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise _too_large(name)
    frame = file.read().to_pandas()
    if frame.index.name or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=frame.index.name or "date")
    yield 0, [str(column) for column in frame.columns]
    for number, values in enumerate(frame.astype(object).where(frame.notna(), None).to_numpy(), 1):
        yield number, [_text(value) for value in values]


def _excel(data: bytes, name: str, options: FileOptions) -> list[Row]:
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_BYTES:
        raise _too_large(name)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        if sheet.title == options.sheet or (options.sheet not in book.sheetnames and sheet.sheet_state == "visible"):
            sheet.reset_dimensions()
            cells = ([_text(c.value, "%" in (c.number_format or "")) for c in row] for row in sheet.iter_rows())
            sheets[sheet.title] = _collect(enumerate(cells, 1), name)
    tables = {title: rows for title, rows in sheets.items() if sum(sum(map(bool, c)) > 1 for _, c in rows) > 1}
    if len(tables) > 1:
        raise InputError(f"{name} has several sheets with data. {setting('sheet', ' or '.join(tables))}")
    return next(iter((tables or sheets).values()), [])


def _delimited(text: str, name: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]

    def rows(delimiter: str) -> Iterable[Row]:
        source = text.replace("\t", " ") if delimiter == " " else text
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            if not (cells and cells[0].startswith(("# ", "```"))):
                yield reader.line_num, [_unguard(cell.strip()) for cell in cells]

    def regular_rows(delimiter: str) -> int:
        widths = Counter(len(cells) for _, cells in itertools.islice(rows(delimiter), 300) if len(cells) > 1)
        return max(widths.values(), default=0)

    try:
        # A comma or a space may also stand inside numbers, so the others win a tie.
        delimiter = declared[1] if declared else max("\t;|,", key=regular_rows)
        delimiter = delimiter if regular_rows(delimiter) else " "
        return Grid(_collect(rows(delimiter), name), delimiter)
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Look for a quotation mark that is not closed.") from error


def _unguard(cell: str) -> str:
    """Remove what spreadsheets put around a value to keep it text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
