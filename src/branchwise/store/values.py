"""Learnt value functions as a Parquet table: a row per date and level of wealth."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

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
        "coefficients": pa.array([row for v in functions for row in v.coefficients.T.tolist()]),
    }
    return tables.encode(columns, {str(v.stage): _described(v) for v in functions})


def _described(v: ValueFunction) -> dict[str, object]:
    arrays = vars(v.basis) | {"loadings": v.pricing.loadings, "owed": v.owed, "usual": v.usual}
    return {
        "columns": v.pricing.columns,
        "holdings": v.pricing.holdings,
        "kinks": v.pricing.kinks,
        "drawn": v.drawn,
        "arrays": {name: [array.shape, array.ravel().tolist()] for name, array in arrays.items()},
    }


def read_values(folder: Folder) -> dict[int, ValueFunction]:
    table, functions = tables.read(folder, VALUE), {}
    for stage, about in tables.metadata(table).items():
        rows = table.filter(table["stage"].to_numpy() == int(stage))
        arrays = {name: np.array(flat, float).reshape(shape) for name, (shape, flat) in about["arrays"].items()}
        kinks = tuple(Kink(*kink) for kink in about["kinks"])
        pricing = PositionPrices(tuple(about["columns"]), about["holdings"], arrays.pop("loadings"), kinks)
        owed, usual, coefficients = (
            arrays.pop("owed"),
            arrays.pop("usual"),
            np.array(rows["coefficients"].to_pylist()).T,
        )
        knots = rows["wealth"].to_numpy()
        functions[int(stage)] = ValueFunction(
            int(stage), pricing, RegressionBasis(**arrays), owed, knots, coefficients, usual, about["drawn"]
        )
    return dict(sorted(functions.items()))
