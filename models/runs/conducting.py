"""A whole run: the sampling loop, the test on fresh paths, replications, the result and the report."""

import math
from dataclasses import asdict
from typing import Any

from branchwise.errors import SolveError
from branchwise.evaluation import statistics
from branchwise.models.runs.assessment import PATHS_PER_SHARD, summarise
from branchwise.models.runs.jobs import job_maker, steps_of
from branchwise.models.runs.loop import Findings, Runner, sampling_loop
from branchwise.models.runs.progress import listener
from branchwise.models.steps import Steps
from branchwise.report.page import write_report
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import locked


def conduct(runner: Runner, run: Folder) -> None:
    """Complete the run in an opened folder. Whatever the folder already holds whole is not done again."""
    with locked(run):
        steps = steps_of(run)
        found, reason = sampling_loop(runner, run)
        for name in (run / "iterations").names()[len(found) :]:  # left by a run on data that has since changed
            run.remove(f"iterations/{name}")
        last, facts = found[-1].iteration, found[-1].facts
        warnings = [*run.read_json(layout.RUN)["warnings"], *facts["warnings"], *_tree_warnings(found[-1])]
        fresh = _out_of_sample(runner, run, steps, facts, warnings) if steps.study.evaluation.paths else None
        repeats = _replications(runner, run, steps, facts, fresh) if steps.study.evaluation.replications else None
        opening = getattr(steps.problem.portfolio, "opening", None)
        held = opening(steps.problem.assets) if callable(opening) else None
        result = {
            "objective": last.objective,
            "sense": "maximise" if facts["maximise"] else "minimise",
            "evpi": last.evpi,
            "scenarios": last.scenarios,
            "first_stage": last.first_stage,
            "trades": held and {asset: amount - held[asset] for asset, amount in last.first_stage.items()},
            "today": facts["today"],
            "stop_reason": reason,
            "iterations": [
                asdict(one.iteration) | {"smps": f"{layout.iteration_name(one.iteration.number)}/smps"} for one in found
            ],
            "times": steps.problem.times,
            "target": steps.target,
            "risk": {"cvar": facts["cvar"], "cvar_weight": facts["cvar_weight"]},
            "arbitrage": {key: facts[key] for key in ("families", "with_arbitrage", "cured")},
            "out_of_sample": fresh and asdict(fresh),
            "replications": repeats and asdict(repeats),
            "warnings": warnings,
        }
        run.write_json(layout.RESULT, result)
        listener().doing("report")
        write_report(run.url)


def _tree_warnings(found: Findings) -> list[str]:
    facts, warnings = found.facts, []
    if facts["with_arbitrage"]:
        today = (
            "Today's is one of them: branch more at the root." if facts["arbitrage_at_root"] else "Today's is not one."
        )
        warnings.append(
            f"Arbitrage remains among the children of {facts['with_arbitrage']:,} of {facts['families']:,} "
            f"branching nodes, where some mix of assets beats another in every child. {today}"
        )
    if facts["unbranched"] > 0.05:
        warnings.append(
            f"{facts['unbranched']:.0%} of the tree's decisions are followed by a single outcome, so they ignore "
            "risk and the objective is too good. Raise sampling.max_scenarios, or branch in every period."
        )
    if facts["collapsed"] > 0.05:
        warnings.append(
            f"{facts['collapsed']:.0%} of the tree was collapsed to single paths, because foresight would change no "
            "decision there. Their risk is missing from the tree's objective and CVaR: go by the fresh paths."
        )
    if facts["mean_only"]:
        warnings.append(
            f"Only the mean return could be matched, not the covariance, at {facts['mean_only']:,} of the nodes."
        )
    if math.isinf(found.iteration.evpi):
        warnings.append("EVPI is infinite: with foresight the model is unbounded. The marginal criterion avoids that.")
    return warnings


def _out_of_sample(
    runner: Runner, run: Folder, steps: Steps, found: dict[str, Any], warnings: list[str]
) -> statistics.OutOfSample | None:
    job, risk = job_maker(run, layout.EVALUATION), steps.study.risk
    facts = {key: found[key] for key in ("first_stage", "cvar_weight", "maximise")}
    parts = math.ceil(steps.study.evaluation.paths / PATHS_PER_SHARD)
    try:
        facts["mix"] = runner.do_all([job("fixed_mix", **facts)])[0].facts
        today = list(found["today"].values())
        runner.do_all([job("fresh_paths", part=part, parts=parts, today=today, **facts) for part in range(parts)])
    except SolveError as error:
        warnings.append(f"The advice could not be tested out of sample. {error}")
        return None
    fresh = summarise(steps, run / layout.EVALUATION, parts, facts)
    if fresh.limits_breached:
        warnings.append(f"On {fresh.limits_breached:.1%} of fresh paths the policy had to break a limit.")
    if risk.cvar_floor is not None and fresh.cvar < risk.cvar_floor:
        warnings.append(
            f"The CVaR floor of {risk.cvar_floor:g} holds on the tree, but fresh paths give {fresh.cvar:.4g}."
        )
    return fresh


def _replications(
    runner: Runner, run: Folder, steps: Steps, facts: dict[str, Any], fresh: statistics.OutOfSample | None
) -> statistics.Replications:
    study, folders = steps.study, []
    for number in range(1, study.evaluation.replications + 1):
        folders.append(run / layout.replication_name(number))
        folders[-1].write_json(layout.STUDY, study.plain() | {"seed": steps.seed_for(f"replication {number}")})
    runner.replicate(folders)
    answers = [facts, *(folder.read_json(layout.RESULT) for folder in folders)]
    # Only independent draws on a tree that was fixed beforehand make the in-sample optimum a bound in the mean.
    unbiased = study.sampling.shocks == "plain" and study.sampling.iterations == 1 and study.risk.cvar_floor is None
    objectives, allocations = ([answer[key] for answer in answers] for key in ("objective", "first_stage"))
    return statistics.replications(objectives, allocations, fresh, -1.0 if facts["maximise"] else 1.0, unbiased)
