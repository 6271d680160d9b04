"""The deployed flow: from a study, or its file as it is now, to a finished run in a folder of its own."""

from pathlib import Path

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from branchwise.errors import BranchwiseError
from branchwise.flows.runner import answer, complete
from branchwise.flows.serving.deployments import ensure_crash_detection
from branchwise.flows.serving.places import own_folder, run_before, study_on_worker, workdir
from branchwise.inputs.settings import validated
from branchwise.models.study import Study
from branchwise.models.study.loading import anchored
from branchwise.models.study.resolving import resolve
from branchwise.report.page import write_report
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.stored import open_run
from branchwise.tasks.opening import as_begun, opened
from branchwise.tasks.questions.compare import compare_question
from branchwise.tasks.questions.folders import opened_for


def _run_name() -> str:
    given, study = flow_run.parameters.get("study_file"), flow_run.parameters.get("study")
    name = study.get("name") if isinstance(study, dict) else getattr(study, "name", None)
    return f"{Path(given).stem if given else name or 'frc'}, {flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"


@flow(name="branchwise-study", flow_run_name=_run_name, persist_result=False)
def study_flow(study_file: str = "", study: Study = Study(), runs: str = "runs", out: str = "") -> str:  # noqa: B008
    """Fit the market, run the sampling loop, test the advice, and write the report.

    A run in a folder of its own is compared with the one before it.

    Args:
        study_file: A TOML study on the worker, or frc, watson or pension. If it is given, the form below is not used.
        study: The study itself.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the run folder itself. A run of the same study there is continued.
    """
    study = study_on_worker(study_file) if study_file else validated(Study, anchored(study.plain(), workdir()))
    ensure_crash_detection()
    folder = own_folder(runs, out, study.name)
    get_run_logger().info(f"Run folder: {folder.url}")
    study, notes = as_begun(folder, study)
    with opened(folder, study, resolve(study, notes)):
        complete(folder, fan_out=True)
        if previous := run_before(folder, study.name):
            _compare_with(previous, folder)
    return folder.url


def _compare_with(previous: Folder, folder: Folder) -> None:
    """The advice stands whether or not this works."""
    try:
        question = compare_question(open_run(previous.url), open_run(folder.url), {})
        with opened_for(folder / layout.COMPARISON, question):
            answer("compare", folder / layout.COMPARISON, fan_out=True)
        write_report(folder.url)
    except BranchwiseError as error:
        get_run_logger().warning(f"This run could not be compared with {previous.url}. {error}")
