"""The cells of a text, workbook or Parquet file, before any meaning is given to them."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from branchwise.errors import InputError
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.cells import MAX_CELLS, MAX_ROWS, Row, as_text, collect, filled, too_large
from branchwise.inputs.parsing.dates import is_date
from branchwise.inputs.parsing.numbers import is_number
from branchwise.inputs.parsing.text import MAX_BYTES, decode, read_bytes
from branchwise.inputs.parsing.workbooks import Sheet, ods_sheets, xls_sheets, xlsx_sheets

_COMMENT = ("# ", "```")
_SAMPLE = 2**20  # characters, in which the delimiter must show


@dataclass(frozen=True)
class Grid:
    rows: list[Row]  # without blank ones
    delimiter: str = ""
    comments: tuple[Row, ...] = ()
    sheet: str | None = None
    other_sheets: Mapping[str, str] = field(default_factory=dict)  # why each was not read


def read_grid(path: Path, encoding: str | None, sheet: str | None) -> Grid:
    """The content decides the format, not the file's name."""
    data, name = read_bytes(path), path.name
    try:
        if data.startswith(b"PAR1"):
            return Grid(collect(_parquet(data, name), name))
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return _of_workbook(xls_sheets(data), name, sheet)
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = archive.namelist()
            if sum(entry.file_size for entry in archive.infolist()) > (4 if len(members) > 1 else 1) * MAX_BYTES:
                raise too_large(name)
            _refuse_a_large_sheet(archive, name, sheet)
            if len(members) > 1:
                return _of_workbook((ods_sheets if "content.xml" in members else xlsx_sheets)(data), name, sheet)
            data = archive.read(members[0])
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(f"{name} is damaged or protected, and cannot be read ({error}). Export it again.") from error
    text = decode(data, name, encoding, "Or set files.encoding (--encoding for calibrate) to its code page.")
    if re.match(r"\s*<(?:\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML. Open it in a spreadsheet, and save it as .xlsx or CSV.")
    return _delimited(text, name)


def _refuse_a_large_sheet(archive: zipfile.ZipFile, name: str, wanted: str | None) -> None:
    """Counting the values of an .xlsx file is a hundred times faster than reading them."""
    sheets = [entry for entry in archive.infolist() if entry.filename.startswith("xl/worksheets/sheet")]
    for entry in sheets if len(sheets) == 1 or not wanted else ():
        if entry.file_size > 10 * MAX_CELLS and archive.read(entry).count(b"</c>") > MAX_CELLS:
            raise too_large(name)


def _of_workbook(sheets: Iterable[Sheet], name: str, wanted: str | None) -> Grid:
    """The `wanted` sheet, or else the only visible one that holds a table."""
    sheets = list(sheets)
    named = [sheet for sheet in sheets if sheet.title == wanted]
    read = {sheet.title: collect(sheet.rows, name) for sheet in named or sheets if named or sheet.visible}
    tables = [title for title, rows in read.items() if sum(filled(cells) > 1 for _, cells in rows) > 1]
    if len(tables) > 1:
        raise InputError(f"{name} has several sheets with data. {setting('sheet', ' or '.join(tables))}")
    chosen = next(iter(tables or read), None)
    reasons = {
        sheet.title: "another sheet is chosen" if named else "it holds no table" if sheet.visible else "it is hidden"
        for sheet in sheets
        if sheet.title != chosen
    }
    return Grid(read[chosen] if chosen else [], sheet=chosen, other_sheets=reasons)


def _parquet(data: bytes, name: str) -> Iterable[Row]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows > MAX_ROWS or file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise too_large(name)
    frame = file.read().to_pandas()
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "date" for name in frame.index.names])
    for level in range(frame.columns.nlevels):
        yield level + 1 - frame.columns.nlevels, [str(column) for column in frame.columns.get_level_values(level)]
    for number, values in enumerate(frame.astype(object).where(frame.notna(), None).to_numpy(), 1):
        yield number, [as_text(value) for value in values]


def _delimited(text: str, name: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    comments = {1: [declared[0].strip()]} if declared else {}
    if declared:
        text = text[declared.end() - 1 :]

    def rows(delimiter: str, length: int | None = None) -> Iterable[Row]:
        source = text.replace("\t", " ") if delimiter == " " else text
        reader = csv.reader(io.StringIO(source[:length]), delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            if cells and cells[0].startswith(_COMMENT):
                comments[reader.line_num] = [delimiter.join(cells)]
            else:
                yield reader.line_num, [_unguard(cell.strip()) for cell in cells]

    @cache
    def regular_rows(delimiter: str) -> int:
        first = itertools.islice(rows(delimiter, _SAMPLE), 300)
        widths = Counter(len(cells) for _, cells in first if len(cells) > 1)
        return max(widths.values(), default=0)

    def figures(delimiter: str) -> int:
        cells = (cell for _, row in itertools.islice(rows(delimiter, _SAMPLE), 60) for cell in row[:20] if len(row) > 1)
        return sum(is_number(cell) or is_date(cell) for cell in cells if cell)

    try:
        # A comma or a space may also stand inside numbers and words, so the others win a tie, or with more figures.
        delimiter = declared[1] if declared else max("\t;|,", key=regular_rows)
        other = max("\t;|", key=regular_rows)
        if delimiter == "," and not declared and regular_rows(other) > 1 and figures(other) > figures(","):
            delimiter = other
        delimiter = delimiter if regular_rows(delimiter) else " "
        lines = text.rstrip(f"\n{delimiter}").count("\n")
        if lines > MAX_ROWS or (delimiter != " " and lines + text.count(delimiter) > MAX_CELLS):
            raise too_large(name)
        return Grid(collect(rows(delimiter), name), delimiter, tuple(sorted(comments.items())))
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Look for a quotation mark that is not closed.") from error


def _unguard(cell: str) -> str:
    """Remove what spreadsheets put around a value to keep it text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
