"""The deployed flow: from a study, or its file as it is now, to a finished run in a folder of its own."""

import os
from pathlib import Path

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from branchwise.flows.runner import complete
from branchwise.flows.serving.deployments import WORKDIR, ensure_crash_detection
from branchwise.inputs.settings import validated
from branchwise.models.study import Study
from branchwise.models.study.loading import BUILT_IN, anchored, load_study
from branchwise.models.study.resolving import resolve
from branchwise.store.folder import Folder
from branchwise.tasks.opening import as_begun, folder_name, opened


def _run_name() -> str:
    given, study = flow_run.parameters.get("study_file"), flow_run.parameters.get("study")
    name = study.get("name") if isinstance(study, dict) else getattr(study, "name", None)
    return f"{Path(given).stem if given else name or 'frc'}, {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


@flow(name="branchwise-study", flow_run_name=_run_name, persist_result=False)
def study_flow(study_file: str = "", study: Study = Study(), runs: str = "runs", out: str = "") -> str:  # noqa: B008
    """Fit the market, run the sampling loop, test the advice, and write the report.

    Args:
        study_file: A TOML study on the worker, or frc, watson or pension. If it is given, the form below is not used.
        study: The study itself.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the run folder itself. A run of the same study there is continued.
    """
    # A worker's own folder is temporary, so relative paths cannot count from it.
    base = Path(os.environ.get(WORKDIR, "~/branchwise")).expanduser().resolve()
    if study_file:
        study = load_study(study_file if study_file in BUILT_IN else base / Path(study_file).expanduser())
    else:
        study = validated(Study, anchored(study.plain(), base))
    ensure_crash_detection()
    created = flow_run.id[-8:]  # a retry has the same id, and so finds its folder again
    known = [name for name in Folder.at(runs, base).names() if name.endswith(created)] if not out else []
    name = known[0] if known else folder_name(study, f"{flow_run.scheduled_start_time:%Y%m%d-%H%M}-{created}")
    folder = Folder.at(out, base) if out else Folder.at(runs, base) / name
    get_run_logger().info(f"Run folder: {folder.url}")
    study, notes = as_begun(folder, study)
    with opened(folder, study, resolve(study, notes)):
        complete(folder, fan_out=True)
    return folder.url
