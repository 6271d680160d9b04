"""Fit a market to DataFrames or files, as `branchwise calibrate` does."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from branchwise.errors import InputError
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.options import FileOptions
from branchwise.inputs.settings import validated
from branchwise.models.markets.catalogue import fit_market
from branchwise.models.markets.fit import Fit
from branchwise.models.objects.frames import Frame, Source, as_files, require_named_columns
from branchwise.models.objects.section import warn


def calibrate(
    market: str,
    *tables: Source,
    columns: Mapping[str, str] | None = None,
    first: str | None = None,
    last: str | None = None,
    order: int | None = None,
    predictors: Mapping[str, str] | None = None,
    every: Literal["quarter", "year"] | None = None,
    assets: Mapping[str, str] | None = None,
    files: Mapping[str, Any] | None = None,
    shrink: bool = False,
) -> Fit:
    """Fit `lognormal`, `var`, `brennan-schwartz` or `curve` to history by date, or `assumptions` to its two tables.

    The other arguments are the keys of a study's `[market]`, with `first` and `last` for `from` and `to`, and its
    `[files]`. The result can be a study's `market`.
    """
    if not isinstance(market, str) or not tables:
        raise InputError(
            'calibrate takes the name of a market and then its tables, as in calibrate("lognormal", returns).'
        )
    if market == "assumptions":
        require_named_columns(tables[-1] if len(tables) > 1 else None)
    of_frames = {"decimal": "."} if all(isinstance(table, Frame) for table in tables) else {}
    options = validated(FileOptions, of_frames | dict(files or {}), "files")
    first, last = (None if month is None else str(month).removesuffix(" 00:00:00") for month in (first, last))
    with TemporaryDirectory() as folder:
        paths = as_files("assumptions" if market == "assumptions" else "history", tables, Path(folder))
        request = HistoryRequest(paths, columns or {}, first, last, options, predictors or {}, every)
        fit = fit_market(market, request, order, assets or {}, shrink)
    warn([*fit.warnings, *fit.problems])
    return fit
