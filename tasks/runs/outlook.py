"""What a run's result says of later dates: the model's own decisions, and what the market does by itself."""

from typing import Any

import numpy as np

from branchwise.models.plugins import blamed_on
from branchwise.models.validation.summary import validation
from branchwise.store import layout, tables
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import instance_of

_DECISION = "decision_"
_HORIZON_PATHS = 8_000


def mean_decisions(run: Folder, iteration: int, from_paths: bool) -> dict[str, list[float | None]]:
    """Each decision's mean at each date: on the out-of-sample paths, or else as far as the whole tree is open."""
    instance = instance_of(run)
    if not instance.shows_decisions:
        return {}
    if from_paths:
        nodes = tables.read(run / layout.EVALUATION, "fresh_paths.parquet").to_pandas().query("strategy == 'policy'")
        nodes = nodes.assign(probability=1 / instance.study.evaluation.paths)
    else:
        nodes = tables.read(run / layout.iteration_name(iteration), "holdings.parquet").to_pandas()
    means = {}
    for column in nodes.filter(regex=f"^{_DECISION}"):
        by_date = np.bincount(nodes.stage, nodes.probability * nodes[column], len(instance.problem.times))
        by_date[nodes.stage.max() + 1 :] = np.nan
        if np.isfinite(by_date).any():
            means[column.removeprefix(_DECISION)] = [float(mean) if np.isfinite(mean) else None for mean in by_date]
    return means


def store_validation(run: Folder) -> dict[str, Any] | None:
    """Validate the run's market, and store that for the report."""
    problem = instance_of(run).problem
    if validated := validation(problem.market, problem.times[-2]):
        run.write_json(layout.VALIDATION, validated)
    return validated


def store_horizon_growth(run: Folder) -> None:
    """The paper's Figure 3 needs the market's own paths. A tree's are too few, and may stop or follow the mean."""
    instance = instance_of(run)
    with blamed_on(instance.study.market.model):
        paths = instance.plain_paths("horizon", _HORIZON_PATHS)
    growth = paths.growth.reshape(paths.tree.stages, _HORIZON_PATHS, -1).prod(axis=0).mean(axis=1)
    run.write("horizon_growth.parquet", tables.encode({"path": np.arange(_HORIZON_PATHS), "growth": growth}))
