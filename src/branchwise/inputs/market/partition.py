"""A nodal partition matrix from a file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.names import is_total, plain
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.parsing.numbers import is_number
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.layout import FileLayout
from branchwise.numerics.arrays import Ints


def _is_scenario(cells: list[str]) -> bool:
    numbers = sum(map(is_number, filter(None, cells)))
    return filled(cells) > 1 and (numbers > 1 or is_number(cells[0]))


def read_partition(path: str | Path, reading: Reading) -> Ints:
    """A row per scenario and a column per stage. A header, and a column called `scenario`, are optional."""
    table = find_table(path, reading, FileLayout("partition", is_record=_is_scenario, pins_headers=False))
    table = table.without((row for row, (_, cells) in enumerate(table.rows) if any(map(is_total, cells))), "a total")
    titles = table.header if any(table.header) else [f"column {i + 1}" for i in range(len(table.header))]
    table = replace(table, header=titles)
    stages = [
        i for i, title in enumerate(table.header) if plain(title) not in ("scenario", "") and not table.is_remarks(i)
    ]
    if not stages:
        raise InputError(f"{table.name} has no column of node labels. Give a column of whole numbers per stage.")
    numbers = [re.findall(r"\d+", table.header[i]) for i in stages]
    if all(len(found) == 1 for found in numbers):  # headers such as t0, t1 say which stage is which
        stages = [i for _, i in sorted(zip((int(found[0]) for found in numbers), stages, strict=True))]
    matrix = np.column_stack([table.numbers(i, required=True) for i in stages])
    if (has_fractions := (matrix != np.round(matrix)).any(axis=1)).any():
        raise table.error(int(has_fractions.argmax()), "node labels are whole numbers.")
    for stage, column in enumerate(stages):
        table.use(column, f"nodes of stage {stage}")
    table.leave_out_others("it numbers the scenarios")
    return matrix.astype(np.int64)
