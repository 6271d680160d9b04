"""A stress scenario as a Parquet table, with a row per path and stretch."""

from typing import Any

import numpy as np

from branchwise.sampling.conditioning import StressScenario
from branchwise.store import tables
from branchwise.store.folder import Folder


def encode(scenario: StressScenario) -> bytes:
    paths, stretches = scenario.shape
    columns: dict[str, Any] = {"path": np.repeat(np.arange(paths), stretches)}
    columns["stretch"] = np.tile(np.arange(stretches), paths)
    for prefix, part in (("growth", scenario.growth), ("gauge", scenario.risk_factors)):
        columns |= {f"{prefix}_{name}": values.ravel() for name, values in part.items()}
    return tables.encode(columns, {"steps": scenario.steps, "paths": paths})


def read(folder: Folder, name: str) -> StressScenario:
    table = tables.read(folder, name)
    about = tables.metadata(table)
    growth, risk_factors = (
        {
            column.removeprefix(prefix): table[column].to_numpy().reshape(about["paths"], -1)
            for column in table.column_names
            if column.startswith(prefix)
        }
        for prefix in ("growth_", "gauge_")
    )
    return StressScenario(about["steps"], growth, risk_factors)
