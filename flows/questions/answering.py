"""The order of the steps that answer each question. Whatever its folder already holds whole is not done again."""

from collections.abc import Callable
from itertools import pairwise

from branchwise.flows.executor import Executor
from branchwise.inputs.dates import month_name
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks import fixed_mix, replications
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tasks.questions import compare, frontier, past, stress
from branchwise.tasks.questions.backtest import Books
from branchwise.tasks.questions.folders import request_of


def walk_through_history(executor: Executor, folder: Folder) -> None:
    """Each decision starts from the last one's holdings, so only the fits, and each solve's own shards, are shared."""
    request = request_of(folder)
    pasts = executor.do_all(past.jobs(Place.within(folder, "pasts"), request, request["months"]))
    books = Books(folder, [one.facts for one in pasts])
    for number, (date, following) in enumerate(pairwise(books.dates), 1):
        if (study := books.study_at(date)) and (failure := executor.studies([study])[0]):
            raise failure.at(f"In {month_name(date.month)}")
        books.decide(date, study)
        books.live_through(date, following.month)
        executor.reached(number, len(books.dates) - 1, f"decided in {month_name(date.month)}")
    books.close()


def trace_frontier(executor: Executor, folder: Folder) -> None:
    place, points = Place.within(folder, layout.EVALUATION), frontier.prepare_points(folder)
    held = frontier.holding_jobs(place)
    executor.do_all(held)
    frontier.conclude(place, points, executor.studies(points), held)


def follow_stresses(executor: Executor, folder: Folder) -> None:
    request, shards = request_of(folder), []
    advice = request["advice"]
    if not advice["mix"]:
        [mix] = executor.do_all([fixed_mix.job(Place.within(folder, layout.EVALUATION), advice, None)])
        advice |= {"mix": mix.facts}
    for number, case in enumerate(request["cases"]):
        shards.append(stress.jobs(Place.within(folder, stress.case_name(number)), case, advice))
    executor.share([job for jobs in shards for job in jobs])
    for number, (case, jobs) in enumerate(zip(request["cases"], shards, strict=True), 1):
        executor.do_all(jobs)
        executor.reached(number, len(shards), f"followed {case['name']}")
    stress.conclude(folder, instance_of(folder), shards, advice)


def compare_runs(executor: Executor, folder: Folder) -> None:
    repeats = replications.prepare(folder)
    executor.replications(repeats)
    compare.conclude(folder, repeats)


ANSWERS: dict[str, Callable[[Executor, Folder], None]] = {
    "backtest": walk_through_history,
    "frontier": trace_frontier,
    "stress": follow_stresses,
    "compare": compare_runs,
}
