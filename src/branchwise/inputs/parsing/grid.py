"""The cells of a text, workbook or Parquet file, before any meaning is given to them."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from branchwise.errors import InputError
from branchwise.inputs.parsing.cells import MAX_CELLS, MAX_ROWS, Row, as_text, collect, too_large
from branchwise.inputs.parsing.text import MAX_BYTES, decode, read_bytes
from branchwise.inputs.parsing.workbooks import chosen_sheet, ods_sheets, xls_sheets, xlsx_sheets

_COMMENT = ("# ", "```")


@dataclass(frozen=True)
class Grid:
    rows: list[Row]  # without blank ones
    delimiter: str = ""
    comments: tuple[str, ...] = ()


def read_grid(path: Path, encoding: str | None, sheet: str | None) -> Grid:
    """The content decides the format, not the file's name."""
    data, name = read_bytes(path), path.name
    try:
        if data.startswith(b"PAR1"):
            return Grid(collect(_parquet(data, name), name))
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return Grid(chosen_sheet(xls_sheets(data), name, sheet))
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = archive.namelist()
            if sum(entry.file_size for entry in archive.infolist()) > (4 if len(members) > 1 else 1) * MAX_BYTES:
                raise too_large(name)
            if len(members) > 1:
                return Grid(chosen_sheet((ods_sheets if "content.xml" in members else xlsx_sheets)(data), name, sheet))
            data = archive.read(members[0])
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(f"{name} is damaged or protected, and cannot be read ({error}). Export it again.") from error
    text = decode(data, name, encoding, "Or set files.encoding (--encoding for calibrate) to its code page.")
    if re.match(r"\s*<(?:\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML. Open it in a spreadsheet, and save it as .xlsx or CSV.")
    return _delimited(text, name)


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
    if declared:
        text = text[declared.end() - 1 :]

    def rows(delimiter: str) -> Iterable[Row]:
        source = text.replace("\t", " ") if delimiter == " " else text
        reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            if not (cells and cells[0].startswith(_COMMENT)):
                yield reader.line_num, [_unguard(cell.strip()) for cell in cells]

    def regular_rows(delimiter: str) -> int:
        widths = Counter(len(cells) for _, cells in itertools.islice(rows(delimiter), 300) if len(cells) > 1)
        return max(widths.values(), default=0)

    try:
        # A comma or a space may also stand inside numbers, so the others win a tie.
        delimiter = declared[1] if declared else max("\t;|,", key=regular_rows)
        delimiter = delimiter if regular_rows(delimiter) else " "
        return Grid(collect(rows(delimiter), name), delimiter, tuple(re.findall(r"^# .*", text, re.MULTILINE)))
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Look for a quotation mark that is not closed.") from error


def _unguard(cell: str) -> str:
    """Remove what spreadsheets put around a value to keep it text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
