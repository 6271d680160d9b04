"""Start a run from this process. All bad input is refused before Prefect is loaded."""

import importlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.flows.sampling_loop import run_flow
from branchwise.flows.serving.server import any_server, is_temporary
from branchwise.models.study import Study
from branchwise.models.study.loading import as_study, located
from branchwise.models.study.resolving import resolve
from branchwise.numerics.threads import one_blas_thread
from branchwise.runs import StoredRun, open_run
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import shared_problem
from branchwise.tasks.mode import Mode, in_mode
from branchwise.tasks.progress import listener
from branchwise.tasks.runs.naming import folder_of_run
from branchwise.tasks.runs.opening import as_begun, opened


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
    try:
        resolved = resolve(study, build=shared_problem) if out is None else None
        folder = folder_of_run(study, resolved) if resolved else Folder.at(out or "")
        begun, notes = as_begun(folder, study)
        if not resolved or begun != study:
            study, resolved = begun, resolve(begun, notes, build=shared_problem)
    except InputError as error:
        raise located(error, source) from None
    with opened(folder, study, resolved), launched(folder, prefect) as fan_out:
        run_flow(folder.url, fan_out)
    return open_run(folder.url)


@contextmanager
def launched(folder: Folder, prefect: bool) -> Iterator[bool]:
    """Have flows run by Prefect, or as plain functions. Gives whether there may be workers that can see `folder`."""
    if not prefect:
        with one_blas_thread(), in_mode(Mode.PLAIN):
            yield False
        return
    listener().doing("starting Prefect")
    with one_blas_thread(), any_server(meanwhile=_load), in_mode(Mode.PREFECT):
        from branchwise.flows.serving import workers
        from branchwise.tasks.caching.under_prefect import DASK

        has_workers = not is_temporary() and not os.environ.get(DASK)  # a Dask cluster takes their place
        yield has_workers and (not folder.is_local or workers.are_local())


def _load() -> None:
    """Use the time that the server takes to start. The first run after an install compiles the kernels here."""
    for module in ("branchwise.flows.runner", "branchwise.report.figures.drawing", "scipy.stats"):
        importlib.import_module(module)
    for module in ("branchwise.solvers.tree_method", "branchwise.solvers.direct.method"):
        importlib.import_module(module).load_kernels()
