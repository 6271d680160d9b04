"""Dates whose year, month and day each have a column."""

from dataclasses import replace

from branchwise.inputs.names import plain
from branchwise.inputs.parsing.dates import parse_date
from branchwise.inputs.tables.table import Table

YEAR_NAMES = ("year", "yr", "yyyy", "jahr")
PART_NAMES = ("month", "mo", "mm", "monat", "quarter", "qtr", "period")


def with_whole_dates(table: Table) -> Table:
    """With a year, a month or a quarter, and perhaps a day, made into one column."""
    year, part = table.find(YEAR_NAMES), table.find(PART_NAMES)
    if year is None or part is None or table.find(["date"]) is not None or parse_date(table.rows[0][1][part]):
        return table
    day, is_quarter = table.find(["day"]), plain(table.header[part]).startswith("q")
    merged = [column for column in (year, part, day) if column is not None]

    def date(cells: list[str]) -> str:
        within = f"Q{cells[part]}" if is_quarter and cells[part].isdigit() else cells[part]
        return " ".join([cells[year], within, *([] if day is None else [cells[day]])])

    kept = [i for i in range(len(table.header)) if i not in merged]
    return replace(
        table,
        header=["date", *(table.header[i] for i in kept)],
        labels=[(), *(table.labels[i] for i in kept)],
        rows=[(number, [date(cells), *(cells[i] for i in kept)]) for number, cells in table.rows],
        summaries=[(number, [cells[year], *(cells[i] for i in kept)]) for number, cells in table.summaries],
        sources=[tuple(number for i in merged for number in table.sources[i]), *(table.sources[i] for i in kept)],
    )
