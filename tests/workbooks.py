"""Write rows as a workbook. A cell is a value, or a pair of a value and its number format."""

import datetime

import openpyxl
import xlwt
from odfdo import Cell, Document, Row, Table


def _pair(cell):
    return cell if isinstance(cell, tuple) else (cell, None)


def xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, 1):
            for c, (value, number_format) in enumerate(map(_pair, row), 1):
                sheet.cell(r, c, value).number_format = number_format or sheet.cell(r, c).number_format
    book.save(path)


def xls(path, sheets):
    book, styles = xlwt.Workbook(), {}
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for r, row in enumerate(rows):
            for c, (value, number_format) in enumerate(map(_pair, row)):
                number_format = "yyyy-mm-dd" if isinstance(value, datetime.date) else number_format or "General"
                if value == "#REF!":
                    sheet.row(r).set_cell_error(c, value)
                else:
                    sheet.write(
                        r, c, value, styles.setdefault(number_format, xlwt.easyxf(num_format_str=number_format))
                    )
    book.save(str(path))


def ods(path, sheets):
    def cell(value, number_format):
        if number_format == "0.0%":
            return Cell(value, cell_type="percentage")
        return Cell(value, text=f"{value}%" if number_format else None)

    document = Document("spreadsheet")
    document.body.clear()
    for title, rows in sheets.items():
        table = Table(title)
        for values in rows:
            row = Row()
            row.extend_cells([*(cell(*_pair(value)) for value in values), Cell(repeated=1000)])
            table.append(row)
        table.append(Row(width=1, repeated=1_000_000))
        document.body.append(table)
    document.save(path)


WRITERS = {"xlsx": xlsx, "xls": xls, "ods": ods}
