"""The order of the steps that answer each question. Whatever its folder already holds whole is not done again."""

from collections.abc import Callable
from itertools import pairwise

from branchwise.errors import SolveError
from branchwise.flows import run_names
from branchwise.flows.deferred import DeferredFlow, flow
from branchwise.flows.fan_out import do_shards, is_finished, offer_shards
from branchwise.flows.learning import learning
from branchwise.flows.questions.points import solve_points
from branchwise.flows.sampling_loop import run_flow, run_replications
from branchwise.flows.showing import shown
from branchwise.inputs.parsing.dates import month_name
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tasks.progress import listener
from branchwise.tasks.questions import compare, explain, frontier, past, stress
from branchwise.tasks.questions.backtest import Books
from branchwise.tasks.questions.folders import request_of


def walk_through_history(folder: Folder, fan_out: bool) -> None:
    """Run a backtest.

    Each decision starts from the last one's holdings, so only the fits, and each solve's own shards, are shared.
    """
    request = request_of(folder)
    pasts = do_shards(past.jobs(Place.within(folder, "pasts"), request, request["months"]), fan_out)
    books = Books(folder, [receipt.facts for receipt in pasts])
    for number, (date, following) in enumerate(pairwise(books.dates), 1):
        try:
            if (study := books.study_at(date)) and not is_finished(run_flow, study):
                run_flow(study.url, fan_out)
        except SolveError as failure:
            raise failure.at(f"In {month_name(date.month)}") from None
        books.decide(date, study)
        books.live_through(date, following.month)
        listener().reached(number, len(books.dates) - 1, f"decided in {month_name(date.month)}")
    books.close()


def trace_frontier(folder: Folder, fan_out: bool) -> None:
    place, points = Place.within(folder, layout.EVALUATION), frontier.prepare_points(folder)
    held = frontier.holding_jobs(place)
    do_shards(held, fan_out)
    frontier.conclude(place, points, solve_points(list(points.values()), fan_out), held)


def simulate_stresses(folder: Folder, fan_out: bool) -> None:
    request, shards = request_of(folder), []
    search = stress.tuning_job(folder, request["advice"])
    tuned = do_shards([search], fan_out)[0] if search else None
    advice = stress.with_rules(instance_of(folder), request["advice"], tuned)
    for number, case in enumerate(request["cases"]):
        shards.append(stress.jobs(Place.within(folder, stress.case_name(number)), case, advice))
    if fan_out:
        offer_shards([job for jobs in shards for job in jobs])
    for number, (case, jobs) in enumerate(zip(request["cases"], shards, strict=True), 1):
        do_shards(jobs, fan_out=False)
        listener().reached(number, len(shards), f"simulated {case['name']}")
    stress.conclude(folder, instance_of(folder), shards, advice)


def explain_advice(folder: Folder, fan_out: bool) -> None:
    if not request_of(folder)["learnt"]:
        learning(folder, fan_out)
    explain.conclude(folder, do_shards([explain.job(folder)], fan_out)[0])


def compare_runs(folder: Folder, fan_out: bool) -> None:
    compare.conclude(folder, run_replications(folder, fan_out))


_ANSWERS: dict[str, Callable[[Folder, bool], None]] = {
    "backtest": walk_through_history,
    "frontier": trace_frontier,
    "stress": simulate_stresses,
    "compare": compare_runs,
    "explain": explain_advice,
}


def question_flow(kind: str) -> DeferredFlow[[str, bool], None]:
    """The flow that answers a `kind` of question, in a folder that has been opened for it."""

    @flow(name=f"branchwise-{kind}", flow_run_name=run_names.of_run)
    def answer(folder: str, fan_out: bool) -> None:
        with shown(Folder.at(folder)):
            _ANSWERS[kind](Folder.at(folder), fan_out)

    return answer
