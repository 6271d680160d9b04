"""The sheets of .xlsx, .xls and .ods workbooks. Each library is loaded only for a file that needs it.

python-calamine would read all three, and faster. But it gives a failed formula as an empty cell, and no percent format.
"""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from branchwise.inputs.parsing.cells import MAX_CELLS, Exact, Row, as_text

_LITERAL = re.compile(r'"[^"]*"|\\.')


@dataclass(frozen=True)
class Sheet:
    title: str
    visible: bool
    rows: Iterable[Row]


def _shown(value: Any, number_format: str) -> str:
    """A percent sign in a format multiplies by 100. One in quotation marks is only printed."""
    if "%" not in number_format:
        return as_text(value)
    scales = "%" in _LITERAL.sub("", number_format)
    text = as_text(value, scales)
    return Exact(f"{text}%") if isinstance(text, Exact) and not scales else text


def xlsx_sheets(data: bytes, columns: int | None = None) -> Iterator[Sheet]:
    """With `columns`, only so many are read."""
    import openpyxl

    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        yield Sheet(sheet.title, sheet.sheet_state == "visible", _xlsx_rows(sheet, columns))


def _xlsx_rows(sheet: Any, columns: int | None) -> Iterator[Row]:
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(max_col=columns), 1):
        yield number, [_shown(cell.value, cell.number_format or "") for cell in row]


def xls_sheets(data: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _shown(cell.value, number_format.format_str if number_format else "")
        return as_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    for sheet in book.sheets():
        yield Sheet(sheet.name, not sheet.visibility, enumerate((list(map(text, row)) for row in sheet.get_rows()), 1))


def ods_sheets(data: bytes) -> Iterator[Sheet]:
    from odfdo import Document

    document = Document(io.BytesIO(data))
    for number, table in enumerate(document.body.tables):
        yield Sheet(str(table.name), document.get_table_displayed(number), _ods_rows(table))


def _ods_rows(table: Any) -> Iterator[Row]:
    """Rows and cells come in runs, and the last run of each may stand for the whole of the empty sheet."""
    number = 0
    for row in table.get_elements(".//table:table-row"):
        cells, blanks = list[str](), 0
        for cell in row.get_elements("table:table-cell|table:covered-table-cell"):
            text, repeats = _ods_text(cell), min(cell.repeated or 1, MAX_CELLS)
            cells += [""] * blanks + [text] * repeats if text else []
            blanks = 0 if text else blanks + repeats
        repeats = row.repeated or 1
        yield from ((number + i + 1, cells) for i in range(repeats if cells else 0))
        number += repeats


def _ods_text(cell: Any) -> str:
    kind = cell.get_attribute_string("office:value-type")
    if kind == "date":
        return str(cell.get_attribute_string("office:date-value"))
    shown = " ".join(paragraph.text_recursive for paragraph in cell.get_elements("text:p")).strip()
    if kind not in ("float", "percentage", "currency") or re.match(r"#[A-Z]|Err:", shown):
        return shown
    text = as_text(Decimal(cell.get_attribute_string("office:value")), kind == "percentage")
    return Exact(f"{text}%") if kind == "float" and shown.endswith("%") else text
