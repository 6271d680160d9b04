"""The deployed flows of the questions. Each makes a folder of its own, and shares its work among the workers."""

from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger

from branchwise.flows.questions.answering import question_flow
from branchwise.flows.serving.attending import attended
from branchwise.flows.serving.places import located, own_folder, study_on_worker
from branchwise.runs import StoredRun, open_run
from branchwise.tasks.questions.backtest_request import backtest_question
from branchwise.tasks.questions.compare import compare_question
from branchwise.tasks.questions.explain import explain_question
from branchwise.tasks.questions.folders import Question, opened_for
from branchwise.tasks.questions.frontier import frontier_question
from branchwise.tasks.questions.stress_request import Stresses, stress_question
from branchwise.tasks.runs.opening import with_former_defaults


@flow(name="branchwise-backtest", persist_result=False)
@attended
def backtest_flow(
    study_file: str,
    first: str,
    last: str,
    every: int | None = None,
    benchmark: dict[str, float] | None = None,
    returns: list[str] | None = None,
    columns: dict[str, str] | None = None,
    overrides: dict[str, Any] | None = None,
    runs: str = "runs",
    out: str = "",
) -> str:
    """Would it have worked? Walk a study through history.

    Args:
        study_file: A TOML study on the worker.
        first: The month of the first decision, such as 2010-12.
        last: The month at whose end the backtest stops.
        every: The months between decisions. By default the study's first period.
        benchmark: Weights by asset. By default the opening ones.
        returns: Files that say what happened, where the study's history does not.
        columns: By asset, its header in those files.
        overrides: Keys of the study, such as sampling.iterations, with other values.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the folder itself.
    """
    study, files = study_on_worker(study_file, overrides), [located(file) for file in returns or ()]
    study, notes = with_former_defaults(own_folder(runs, out, study.name, "backtest"), study)
    question = backtest_question(study, first, last, every, benchmark, files, columns or {})
    return _answered(question.noting(notes), runs, out)


@flow(name="branchwise-frontier", persist_result=False)
@attended
def frontier_flow(
    study_file: str,
    key: str = "",
    values: list[float] | None = None,
    overrides: dict[str, Any] | None = None,
    runs: str = "runs",
    out: str = "",
) -> str:
    """What does safety cost? Run a study for several values of one key.

    Args:
        study_file: A TOML study on the worker, or a demonstration such as frc or pension.
        key: A numeric key of the study. By default its aversion to risk.
        values: The values of that key.
        overrides: Other keys of the study, with other values.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the folder itself.
    """
    study = study_on_worker(study_file, overrides)
    study, notes = with_former_defaults(own_folder(runs, out, study.name, "frontier"), study)
    return _answered(frontier_question(study, key, values).noting(notes), runs, out)


@flow(name="branchwise-stress", persist_result=False)
@attended
def stress_flow(
    run: str,
    shocks: list[str] | None = None,
    first: str = "",
    last: str = "",
    returns: list[str] | None = None,
    market: str = "",
    scenarios: list[str] | None = None,
    columns: dict[str, str] | None = None,
    overrides: dict[str, Any] | None = None,
    runs: str = "runs",
    out: str = "",
) -> str:
    """What if? Simulate a run's policy in other futures. With no case, they are the usual shocks.

    Args:
        run: The run's folder.
        shocks: Such as equities, rates=-2% or inflation.
        first: The month at whose end a stretch of history starts.
        last: Its last month.
        returns: Files of that history, where the study's own do not cover it.
        market: A study whose market takes the place of the run's.
        scenarios: The files of a scenario set.
        columns: By asset or rate, its header or its sheet.
        overrides: Keys of the market, or evaluation.paths, with other values.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the folder itself.
    """
    history, sets = ([located(file) for file in files or ()] for files in (returns, scenarios))
    other = study_on_worker(market) if market else None
    asked = Stresses(shocks or (), first or None, last or None, history, other, sets, columns or {}, overrides or {})
    return _answered(stress_question(_run(run), asked), runs, out)


@flow(name="branchwise-compare", persist_result=False)
@attended
def compare_flow(
    before: str, after: str, overrides: dict[str, Any] | None = None, runs: str = "runs", out: str = ""
) -> str:
    """What changed? Compare two runs.

    Args:
        before: The first run's folder.
        after: The second's.
        overrides: evaluation.replications, the repeats that measure sampling noise.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the folder itself.
    """
    return _answered(compare_question(_run(before), _run(after), overrides or {}), runs, out)


@flow(name="branchwise-explain", persist_result=False)
@attended
def explain_flow(
    run: str, loss: float | None = None, overrides: dict[str, Any] | None = None, runs: str = "runs", out: str = ""
) -> str:
    """Why this? Give the reasons for a run's advice.

    Args:
        run: The run's folder.
        loss: The money that the fund may lose within each weight's range. By default it is about 0.02% of the fund.
        overrides: evaluation.doubt or evaluation.paths, with another value.
        runs: The folder or URL in which this run makes a folder of its own.
        out: In place of that, the folder itself.
    """
    return _answered(explain_question(_run(run), loss, overrides or {}), runs, out)


def _run(location: str) -> StoredRun:
    return open_run(location if "://" in location else Path(located(location)))


def _answered(question: Question, runs: str, out: str) -> str:
    folder = own_folder(runs, out, question.study.name, question.kind)
    get_run_logger().info(f"Folder: {folder.url}")
    with opened_for(folder, question):
        question_flow(question.kind).fn(folder.url, True)  # as a part of this flow run
    return folder.url
