"""Explain a stored run, in a folder of its own.

Reads   the run's advice and value function.
Does    ask for the step `explanation`, and lay out what it finds.
Stores  `limits.parquet`, `ranges.parquet` and `assumptions.parquet`.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from branchwise.errors import InputError, SolveError
from branchwise.evaluation.settings import USUAL_PATHS
from branchwise.inputs.names import listed
from branchwise.inputs.settings import validated
from branchwise.models.markets.doubt import standard_errors
from branchwise.models.plugins import refuse_changed_plugins
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.models.study.loading import changed
from branchwise.models.validation.summary import validation
from branchwise.runs import StoredRun
from branchwise.store import layout
from branchwise.store.artifact import Artifact, read_checked
from branchwise.store.folder import Folder
from branchwise.store.values import VALUE
from branchwise.tasks.caching.job import Job, Place
from branchwise.tasks.evaluation import explanation
from branchwise.tasks.questions.folders import Question, request_of, require_fund, store_answer
from branchwise.tasks.questions.stress import VALUES

_MAY_CHANGE = ("evaluation.doubt", "evaluation.paths")
_LEARNT_NOW = "The run has no value function, so one was learnt for this. Its policy may differ from the run's."
_COLUMNS = {
    "limits": ["key", "value", "gain_per_point", "money_per_point", "is_simulated", "share_binding", "binds_today"],
    "ranges": ["asset", "low", "high", "advised", "current", "matters"],
    "assumptions": [
        "kind",
        "asset",
        "error",
        "lower_gain",
        "higher_gain",
        "lower_moved",
        "higher_moved",
        "value_of_knowing",
    ],
}


def explain_question(run: StoredRun, loss: float | None, overrides: Mapping[str, Any]) -> Question:
    study, result = validated(Study, run.finished_study()), run.result
    require_fund(result.get("is_fund", True), "An explanation")
    if loss is not None and not 0 < loss < math.inf:
        raise InputError(f"--loss cannot be {loss:g}. Give an amount of money above zero.")
    if others := [key for key in overrides if ".".join(key.split(".")[:2]) not in _MAY_CHANGE]:
        raise InputError(
            f"An explanation is of the stored advice, so {others[0]} cannot change. These can: {listed(_MAY_CHANGE)}."
        )
    refuse_changed_plugins(run.finished_study(), run.about.get("plugins", {}))
    study = changed(study, {"sampling.collapse": "value", **overrides})
    if study.evaluation.doubt:
        standard_errors(study.evaluation.doubt, Instance(study).problem.market)  # it refuses a name that is no asset's
    files = {VALUES: read_checked(run.folder / layout.LEARNING, VALUE)} if run.has_value_function else {}
    advice = {"first_stage": result["first_stage"], "cvar_weight": result["risk"]["cvar_weight"]}
    request = {
        "run": run.folder.url,
        "advice": advice,
        "loss": loss,
        "learnt": bool(files),
        "overrides": dict(overrides),
    }
    return Question("explain", study, request, [] if files else [_LEARNT_NOW], files, currency=run.currency)


def job(folder: Folder) -> Job:
    place, request = Place.within(folder, layout.EVALUATION), request_of(folder)
    problem, values = place.instance.problem, Artifact.as_it_stands(folder / layout.LEARNING, VALUE)
    if values is None:
        raise InputError(f"{folder.url} has lost its value function. Ask for the explanation again.")
    market, paths = validation(problem.market, problem.times[-2]), place.study.evaluation.paths or USUAL_PATHS
    return explanation.job(place, request["advice"], market, values, paths, request["loss"])


def conclude(folder: Folder, done: Artifact) -> None:
    request, found = request_of(folder), done.facts["explanation"]
    if not found:
        raise SolveError("numerical", f"The advice could not be explained. {done.facts['failure']}")
    rows = found | {"ranges": [{"asset": asset} | one for asset, one in found["ranges"].items()]}
    tables = {
        name: pd.json_normalize(rows[name], sep="_").reindex(columns=columns) for name, columns in _COLUMNS.items()
    }
    store_answer(folder, {"run": request["run"]} | found | {"warnings": []}, tables)
