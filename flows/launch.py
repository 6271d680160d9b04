"""Start a run from this process. All bad input is refused before Prefect is loaded."""

import importlib
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.flows.in_process import InProcess
from branchwise.flows.serving.server import any_server
from branchwise.flows.whole_run import whole_run
from branchwise.models.study import Study
from branchwise.models.study.loading import as_study, located
from branchwise.models.study.resolving import resolve
from branchwise.store.folder import Folder
from branchwise.store.stored import StoredRun, open_run
from branchwise.tasks.naming import content_label, default_folder
from branchwise.tasks.opening import as_begun, opened
from branchwise.tasks.progress import listener


def run(
    study: Study | str | Path = "frc",
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    prefect: bool = True,
) -> StoredRun:
    """Run a study, a study file or a built-in study, or continue its run in `out`.

    By default `out` is a folder under `runs` that is named for the study's content. Without `prefect` the
    same steps give the same tables, with no server, retries, or cache shared between folders.
    """
    source, study = as_study(study, overrides)
    listener().doing("checking the study")
    study, notes = (study, []) if out is None else as_begun(Folder.at(out), study)
    try:
        resolved = resolve(study, notes)
    except InputError as error:
        raise located(error, source) from None
    folder = default_folder(study.name, content_label(resolved.study)) if out is None else Folder.at(out)
    with opened(folder, study, resolved):
        if prefect:
            with with_prefect():
                from branchwise.flows.runner import run_flow

                run_flow.with_options(flow_run_name=lambda: resolved.study.name)(folder.url)
        else:
            whole_run(InProcess(), folder)
    return open_run(folder.url)


def with_prefect() -> AbstractContextManager[None]:
    listener().doing("starting Prefect")
    return any_server(meanwhile=_load)


def _load() -> None:
    """Use the time that the server takes to start. The first run after an install compiles the kernels here."""
    for module in ("branchwise.flows.runner", "branchwise.figures.drawing", "scipy.stats"):
        importlib.import_module(module)
    importlib.import_module("branchwise.solvers.tree_method").load_kernels()
