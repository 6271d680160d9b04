"""Hand pandas objects to the readers of files, so that a table is checked and understood alike in either form."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from branchwise.errors import InputError
from branchwise.inputs.fund.payment_columns import YEARS
from branchwise.inputs.market.assumptions import ASSET
from branchwise.inputs.names import matching, words
from branchwise.inputs.tables.table import DATE_NAMES

Frame: TypeAlias = pd.DataFrame | pd.Series
Source: TypeAlias = pd.DataFrame | pd.Series | str | Path  # a table, or the file that holds it
BY_ASSET: Sequence[str] = ("asset", *ASSET)
BY_YEAR: Sequence[str] = ("year", *YEARS)
BY_DATE: Sequence[str] = ("date", *DATE_NAMES)


def as_file(source: Any, name: str, labels: Sequence[str], folder: Path) -> str:
    """The path of a file that holds `source`. One that is made in `folder` is called `name` in every message.

    The rows are labelled by a column with one of the headers `labels`, or else by the index.
    """
    if isinstance(source, str | Path):
        return str(source)
    if not isinstance(source, Frame):
        raise InputError(f"{name} cannot be a {type(source).__name__}. Give a DataFrame with labelled rows, or a file.")
    table = _with_labels(_with_text_headers(source, name), name, labels)
    for header in table.select_dtypes(exclude="number"):
        table[header] = [None if pd.isna(cell) else _as_text(cell) for cell in table[header]]
    table.to_parquet(folder / name, index=False)
    return str(folder / name)


def as_files(key: str, sources: Sequence[Any], folder: Path) -> list[str]:
    """The paths of files that hold the tables of `market.history` or `market.assumptions`."""
    if key == "assumptions":
        names, labels = ["returns", "correlation", *(f"table {n}" for n in range(3, len(sources) + 1))], BY_ASSET
    else:
        names, labels = ["history", *(f"history {n}" for n in range(2, len(sources) + 1))], BY_DATE
    return [as_file(source, name, labels, folder) for source, name in zip(sources, names, strict=False)]


def require_named_columns(correlation: Any) -> None:
    """Refuse a matrix whose columns could be matched to its rows only by their order."""
    if not isinstance(correlation, pd.DataFrame):
        return
    table = _with_labels(_with_text_headers(correlation, "correlation"), "correlation", BY_ASSET)
    text = table.select_dtypes(exclude="number")
    if text.empty:
        return
    for name in text.iloc[:, 0]:
        if not matching(str(name), list(table.columns)):
            raise InputError(f"correlation has no column for {name}. Label its columns as its rows are labelled.")


def _with_text_headers(source: Frame, name: str) -> pd.DataFrame:
    table = source.to_frame(name if source.name is None else source.name) if isinstance(source, pd.Series) else source
    if table.empty:
        raise InputError(f"{name} is empty. Give it a row for each item.")
    headers = pd.Index([" ".join(map(str, header)) if isinstance(header, tuple) else str(header) for header in table])
    if headers.has_duplicates:
        raise InputError(f"{name} has two columns called {headers[headers.duplicated()][0]}. Rename one.")
    return table.set_axis(headers, axis=1)


def _with_labels(table: pd.DataFrame, name: str, labels: Sequence[str]) -> pd.DataFrame:
    """Make the index the first column, unless it only numbers the rows."""
    index, headers = table.index, list(table.columns)
    is_numbered = index.dtype.kind in "iu" and index.name is None
    if is_numbered and any(_has_word(header, labels) for header in headers):
        return table.reset_index(drop=True)
    if is_numbered and labels[0] == "asset" and not table.select_dtypes(exclude="number").empty:
        return table.reset_index(drop=True)
    if is_numbered and (labels[0] == "asset" or index.equals(pd.RangeIndex(len(index)))):
        wanted = "years, counted from 1," if labels[0] == "year" else f"{labels[0]}s"
        raise InputError(
            f"{name} does not say which {labels[0]} each row is for. Give the {wanted} as its index, "
            f"or as a column called {labels[0]}."
        )
    unnamed = [labels[0], *(f"index {number}" for number in range(2, index.nlevels + 1))]
    names = [unnamed[place] if level is None else str(level) for place, level in enumerate(index.names)]
    repeated = [header for header in names if header in headers]
    return table.drop(columns=repeated).rename_axis(names).reset_index()


def _has_word(header: str, labels: Sequence[str]) -> bool:
    """Whether a header is one of the `labels`, or starts with the first of them, as Year beginning 1 July does."""
    return any(matching(label, [header]) for label in labels) or words(header).split()[:1] == [labels[0]]


def _as_text(cell: Any) -> str:
    return cell.strftime("%Y-%m-%d") if isinstance(cell, pd.Timestamp) else str(cell)
