"""The answer of a run.

Reads   the summaries of all the steps before it.
Does    gather the advice, its tests and the warnings.
Stores  `result.json` and `report.html`.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from branchwise.errors import SolveError
from branchwise.evaluation.settings import Risk
from branchwise.evaluation.statistics import OutOfSample, Replications
from branchwise.report.page import write_report
from branchwise.sampling.stopping import Iteration, StopReason
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.progress import listener


@dataclass(frozen=True)
class Findings:
    """An iteration, and what its steps reported."""

    iteration: Iteration
    facts: dict[str, Any]


def store_result(
    run: Folder,
    history: Sequence[Findings],
    reason: StopReason,
    tested: OutOfSample | SolveError | None,
    repeats: Replications | None,
) -> None:
    """`tested` is the outcome on fresh paths, or why there is none."""
    instance, last, facts = instance_of(run), history[-1].iteration, history[-1].facts
    for name in (run / "iterations").names()[len(history) :]:  # left by a run on data that has since changed
        run.remove(f"iterations/{name}")
    opening = getattr(instance.problem.portfolio, "opening", None)
    held = opening(instance.problem.assets) if callable(opening) else None
    warnings = [*run.read_json(layout.RUN)["warnings"], *facts["warnings"], *_tree_warnings(history[-1])]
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
            asdict(one.iteration) | {"smps": f"{layout.iteration_name(one.iteration.number)}/smps"} for one in history
        ],
        "times": instance.problem.times,
        "target": instance.target,
        "risk": {"cvar": facts["cvar"], "cvar_weight": facts["cvar_weight"]},
        "arbitrage": {key: facts[key] for key in ("families", "with_arbitrage", "cured")},
        "out_of_sample": asdict(tested) if isinstance(tested, OutOfSample) else None,
        "replications": repeats and asdict(repeats),
        "warnings": warnings + _test_warnings(tested, instance.study.risk),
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


def _test_warnings(tested: OutOfSample | SolveError | None, risk: Risk) -> list[str]:
    if not isinstance(tested, OutOfSample):
        return [f"The advice could not be tested out of sample. {tested}"] if tested else []
    warnings = []
    if tested.limits_breached:
        warnings.append(f"On {tested.limits_breached:.1%} of fresh paths the policy had to break a limit.")
    if risk.cvar_floor is not None and tested.cvar < risk.cvar_floor:
        warnings.append(
            f"The CVaR floor of {risk.cvar_floor:g} holds on the tree, but fresh paths give {tested.cvar:.4g}."
        )
    return warnings
