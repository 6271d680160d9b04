"""A nodal partition matrix from a file."""

import re
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.names import is_total, plain
from branchwise.inputs.options import Reading
from branchwise.inputs.tables.table import read_table
from branchwise.numerics.arrays import Ints


def read_partition(path: str | Path, reading: Reading) -> Ints:
    """A row per scenario and a column per stage. A header, and a column called `scenario`, are optional."""
    table = read_table(path, reading, "partition", known=None)
    table = table.keeping(row for row, (_, cells) in enumerate(table.rows) if not any(map(is_total, cells)))
    stages = [
        i for i, title in enumerate(table.header) if plain(title) not in ("scenario", "") and not table.is_remarks(i)
    ]
    if not stages:
        raise InputError(f"{table.name} has no column of node labels. Give a column of whole numbers per stage.")
    numbers = [re.findall(r"\d+", table.header[i]) for i in stages]
    if all(len(found) == 1 for found in numbers):  # headers such as t0, t1 say which stage is which
        stages = [i for _, i in sorted(zip((int(found[0]) for found in numbers), stages, strict=True))]
    matrix = np.column_stack([table.numbers(i, required=True) for i in stages])
    for row in np.flatnonzero((matrix != np.round(matrix)).any(axis=1))[:1]:
        raise table.error(int(row), "node labels are whole numbers.")
    return matrix.astype(np.int64)
