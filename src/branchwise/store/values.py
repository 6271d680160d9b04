"""Learnt value functions as a Parquet table: a row per date and level of wealth."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from branchwise.numerics.arrays import Floats, offsets
from branchwise.store import tables
from branchwise.store.folder import Folder
from branchwise.value.basis import RegressionBasis
from branchwise.value.function import Kink, PositionPrices, ValueFunction

VALUE = "value.parquet"


def values_table(functions: Iterable[ValueFunction]) -> bytes:
    """Encode value functions.

    `value` is V in the market's mean state, to be read. `coefficients` and the metadata rebuild all of it.
    """
    functions = list(functions)
    columns = {
        "stage": np.concatenate([np.full(len(v.knots), v.stage) for v in functions]),
        "wealth": np.concatenate([v.knots for v in functions]),
        "value": np.concatenate([(v.basis.terms(v.basis.mean[None]) @ v.coefficients)[0] for v in functions]),
        "coefficients": _as_lists([v.coefficients.T for v in functions]),
    }
    return tables.encode(columns, {str(v.stage): _described(v) for v in functions})


def _as_lists(matrices: Sequence[Floats]) -> pa.Array:
    """A list for each row of each matrix."""
    lengths = np.concatenate([np.full(len(matrix), matrix.shape[1]) for matrix in matrices])
    numbers = np.concatenate([matrix.ravel() for matrix in matrices])
    return pa.ListArray.from_arrays(pa.array(offsets(lengths), pa.int32()), numbers)


def _described(v: ValueFunction) -> dict[str, object]:
    arrays = vars(v.basis) | {"loadings": v.pricing.loadings, "owed": v.owed, "usual": v.usual}
    return {
        "columns": v.pricing.columns,
        "holdings": v.pricing.holdings,
        "kinks": v.pricing.kinks,
        "drawn": v.drawn,
        "is_relative": v.is_relative,
        "arrays": {name: [array.shape, array.ravel().tolist()] for name, array in arrays.items()},
    }


def read_values(folder: Folder) -> dict[int, ValueFunction]:
    table, functions = tables.read(folder, VALUE), {}
    for stage, about in tables.metadata(table).items():
        rows = table.filter(table["stage"].to_numpy() == int(stage))
        arrays = {name: np.array(flat, float).reshape(shape) for name, (shape, flat) in about["arrays"].items()}
        kinks = tuple(Kink(*kink) for kink in about["kinks"])
        pricing = PositionPrices(tuple(about["columns"]), about["holdings"], arrays.pop("loadings"), kinks)
        owed, usual = arrays.pop("owed"), arrays.pop("usual")
        coefficients = np.array(rows["coefficients"].combine_chunks().flatten()).reshape(len(rows), -1).T
        knots = rows["wealth"].to_numpy()
        habits = usual, about["drawn"], about.get("is_relative", False)
        functions[int(stage)] = ValueFunction(
            int(stage), pricing, RegressionBasis(**arrays), owed, knots, coefficients, *habits
        )
    return dict(sorted(functions.items()))
