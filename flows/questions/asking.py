"""Ask a question from this process. As with `run`, bad input is refused before Prefect is loaded.

By default `out` is a folder under `runs` that is named for the question, and asking again continues there.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from branchwise.flows.launch import launched
from branchwise.flows.questions.answering import question_flow
from branchwise.models.study import Study
from branchwise.models.study.loading import as_study
from branchwise.runs import StoredRun, open_run
from branchwise.store.folder import Folder
from branchwise.tasks.progress import listener
from branchwise.tasks.questions.backtest_request import backtest_question
from branchwise.tasks.questions.compare import compare_question
from branchwise.tasks.questions.explain import explain_question
from branchwise.tasks.questions.folders import Question, opened_for
from branchwise.tasks.questions.frontier import frontier_question
from branchwise.tasks.questions.stress_request import Stresses, stress_question
from branchwise.tasks.runs.opening import with_former_defaults

Location = str | Path


def backtest(
    study: Study | Location,
    first: str,
    last: str,
    out: Location | None = None,
    *,
    every: int | None = None,
    benchmark: Mapping[str, float] | None = None,
    returns: Sequence[Location] | Location = (),
    columns: Mapping[str, str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    prefect: bool = True,
) -> StoredRun:
    """Walk a study through history, from the end of the month `first` to the end of `last`.

    Decisions are `every` so many months apart, by default the study's first period. `returns` and their `columns`
    say what happened to assets that the study's own history does not cover.
    """
    listener().doing("checking the study")
    study, notes = _as_begun(as_study(study, overrides)[1], out)
    question = backtest_question(study, first, last, every, benchmark, _several(returns), columns or {})
    return _ask(question.noting(notes), out, prefect)


def frontier(
    study: Study | Location,
    out: Location | None = None,
    *,
    key: str | None = None,
    values: Sequence[float] | None = None,
    overrides: Mapping[str, Any] | None = None,
    prefect: bool = True,
) -> StoredRun:
    """Run a study for each of the `values` of a numeric `key`, by default seven degrees of aversion to risk."""
    listener().doing("checking the study")
    numbers = None if values is None else [getattr(value, "item", lambda value=value: value)() for value in values]
    study, notes = _as_begun(as_study(study, overrides)[1], out)
    return _ask(frontier_question(study, key, numbers).noting(notes), out, prefect)


def stress(
    run: StoredRun | Location,
    out: Location | None = None,
    *,
    shocks: Sequence[str] | str = (),
    first: str | None = None,
    last: str | None = None,
    returns: Sequence[Location] | Location = (),
    market: Study | Location | None = None,
    scenarios: Sequence[Location] | Location = (),
    columns: Mapping[str, str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    prefect: bool = True,
) -> StoredRun:
    """Simulate a run's policy through `shocks`, history from `first` to `last`, another `market`, or `scenarios`."""
    listener().doing("reading the cases")
    files = _several(returns), market, _several(scenarios)
    asked = Stresses(_several(shocks), first, last, *files, columns or {}, overrides or {})
    return _ask(stress_question(_opened(run), asked), out, prefect)


def compare(
    before: StoredRun | Location,
    after: StoredRun | Location,
    out: Location | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    prefect: bool = True,
) -> StoredRun:
    """Say what differs between two runs. To measure sampling noise, the second may be repeated on other seeds."""
    question = compare_question(_opened(before), _opened(after), overrides or {})
    return _ask(question, out, prefect and bool(question.request["repeats"]))


def explain(
    run: StoredRun | Location,
    out: Location | None = None,
    *,
    loss: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    prefect: bool = True,
) -> StoredRun:
    """Give the reasons for a run's advice. Each weight gets the range in which the fund loses less than `loss`."""
    return _ask(explain_question(_opened(run), loss, overrides or {}), out, prefect)


def _as_begun(study: Study, out: Location | None) -> tuple[Study, list[str]]:
    return (study, []) if out is None else with_former_defaults(Folder.at(out), study)


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | Path) else list(value)


def _opened(run: StoredRun | Location) -> StoredRun:
    return run if isinstance(run, StoredRun) else open_run(run)


def _ask(question: Question, out: Location | None, prefect: bool) -> StoredRun:
    folder = question.default_folder() if out is None else Folder.at(out)
    with opened_for(folder, question), launched(folder, prefect) as fan_out:
        question_flow(question.kind)(folder.url, fan_out)
    return open_run(folder.url)
