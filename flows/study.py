"""The deployed flow: from a study, or its file as it is now, to a finished run in a folder of its own."""

from dataclasses import replace
from typing import Any

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from branchwise.errors import BranchwiseError
from branchwise.flows.questions.answering import question_flow
from branchwise.flows.sampling_loop import run_flow
from branchwise.flows.serving.attending import attended
from branchwise.flows.serving.choosing import Choice, StudyFile
from branchwise.flows.serving.places import own_folder, run_before, started
from branchwise.flows.showing import shown
from branchwise.models.study import Study
from branchwise.models.study.resolving import resolve
from branchwise.models.study.staleness import stale_history
from branchwise.runs import open_run, write_report
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.questions.compare import compare_question
from branchwise.tasks.questions.folders import opened_for
from branchwise.tasks.runs.opening import as_begun, opened


def _run_name() -> str:
    parameters = flow_run.parameters
    choice = Choice.of(parameters.get("study_file", ""), Study.model_validate(parameters.get("study", {})))
    return f"{choice.name}, {started():%Y-%m-%d %H:%M}"


@flow(name="branchwise-study", flow_run_name=_run_name, persist_result=False)
@attended
def study_flow(
    study_file: StudyFile = "",
    study: Study = Study(),  # noqa: B008
    runs: str = "runs",
    out: str = "",
    overrides: dict[str, Any] | None = None,
) -> str:
    """Fit the market, run the sampling loop, test the advice, and write the report.

    A run in a folder of its own is compared with the one before it.

    Args:
        study_file: A TOML study on the worker, or a demonstration such as frc or pension.
        study: With a study file, what you change here replaces the file's values. Without one, this is the study.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the run folder itself. A run of the same study there is continued.
        overrides: Keys of the study with other values, such as {"sampling.iterations": 3}.
    """
    choice = Choice.of(study_file, study)
    study, notes = choice.load(overrides or {})
    if changes := (choice.edits if choice.file else {}) | (overrides or {}):
        get_run_logger().info(f"In place of the study's own values: {changes}")
    folder = own_folder(runs, out, study.name)
    get_run_logger().info(f"Run folder: {folder.url}")
    study, as_it_began = as_begun(folder, study)
    resolved = resolve(study, as_it_began)
    notes += stale_history(study, resolved.fit, started().date())
    for note in notes:
        get_run_logger().warning(note)
    with opened(folder, study, replace(resolved, warnings=notes + resolved.warnings)), shown(folder):
        run_flow.fn(folder.url, fan_out=True)  # as a part of this flow run, whose sub-flows its iterations then are
        if previous := run_before(folder, study.name):
            _compare_with(previous, folder)
    return folder.url


def _compare_with(previous: Folder, folder: Folder) -> None:
    """The advice stands whether or not this works."""
    try:
        question = compare_question(open_run(previous.url), open_run(folder.url), {})
        with opened_for(folder / layout.COMPARISON, question):
            question_flow("compare")(folder.locate(layout.COMPARISON), True)
        write_report(folder.url)
    except BranchwiseError as error:
        get_run_logger().warning(f"This run could not be compared with {previous.url}. {error}")
