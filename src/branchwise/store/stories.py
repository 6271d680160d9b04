"""A story as a Parquet table, with a row per path and stretch."""

from typing import Any

import numpy as np

from branchwise.sampling.conditioning import Story
from branchwise.store import tables
from branchwise.store.folder import Folder


def encode(story: Story) -> bytes:
    paths, stretches = story.shape
    columns: dict[str, Any] = {"path": np.repeat(np.arange(paths), stretches)}
    columns["stretch"] = np.tile(np.arange(stretches), paths)
    for prefix, part in (("growth", story.growth), ("gauge", story.gauges)):
        columns |= {f"{prefix}_{name}": values.ravel() for name, values in part.items()}
    return tables.encode(columns, {"steps": story.steps, "paths": paths})


def read(folder: Folder, name: str) -> Story:
    table = tables.read(folder, name)
    about = tables.metadata(table)
    growth, gauges = (
        {
            column.removeprefix(prefix): table[column].to_numpy().reshape(about["paths"], -1)
            for column in table.column_names
            if column.startswith(prefix)
        }
        for prefix in ("growth_", "gauge_")
    )
    return Story(about["steps"], growth, gauges)
