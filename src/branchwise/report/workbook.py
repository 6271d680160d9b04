"""A report's tables as one Excel workbook. Numbers stay numbers, and text can never become a formula."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from branchwise.report.cells import Number

Table = tuple[Sequence[str] | None, Sequence[Sequence[str]]]
_CONTROL, _NOT_IN_A_TITLE = (
    re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"),
    re.compile(r"[\\/?*\[\]:']"),
)
_LONGEST_TITLE, _WIDEST = 28, 70  # characters


def workbook(tables: Mapping[str, Table]) -> bytes:
    import openpyxl
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, (header, rows) in tables.items():
        sheet = book.create_sheet(_NOT_IN_A_TITLE.sub(" ", _CONTROL.sub("", title))[:_LONGEST_TITLE].strip())
        for number, column in enumerate(_columns(header, rows), 1):
            for row, content in enumerate(column, 1):
                _fill(sheet.cell(row, number), content)
            top = sheet.cell(1, number)
            top.font = Font(bold=bool(header))
            sheet.column_dimensions[top.column_letter].width = min(max(map(len, column)) + 3, _WIDEST)
        sheet.freeze_panes = "B2" if header else None
    stored = io.BytesIO()
    book.save(stored)
    return stored.getvalue()


def _columns(header: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> Iterator[list[str]]:
    """The ends of intervals get columns of their own."""
    for cells in zip(*([header] if header else []), *rows, strict=True):
        yield list(cells)
        spans = [cell if isinstance(cell, Number) and len(cell.values) == 3 else None for cell in cells]
        if any(spans):
            for place, end in ((1, "low"), (2, "high")):
                ends = [
                    Number(f"{span.values[place]:,.2f}", span.style, span.values[place]) if span else ""
                    for span in spans
                ]
                yield [end, *ends[1:]] if header else ends


def _fill(cell: Any, content: str) -> None:
    if isinstance(content, Number) and math.isfinite(content.values[0]):
        cell.value, cell.number_format = float(content.values[0]), content.style
    elif content:
        cell.value = _CONTROL.sub("\ufffd", str(content))
        cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", content[0] in "=+-@"
