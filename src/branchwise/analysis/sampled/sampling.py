"""Sample an SMPS problem from its files, and say what was found."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from branchwise.analysis.sampled.bounds import REPLICATIONS, SampledRound, Sampler
from branchwise.analysis.sampled.growing import Growth, gap
from branchwise.analysis.sampled.shaping import first_shares
from branchwise.analysis.solving import BOUNDED, STORING, Sense, is_maximised, with_hint
from branchwise.errors import InputError, SolveError
from branchwise.smps.outcomes import read_unexpanded
from branchwise.solvers.solution import Control, Method, silent

TOLERANCE, TIME_LIMIT = 1e-3, 480.0


def sample_smps(
    path: str | Path,
    *,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    method: Method = "auto",
    sense: Sense | None = None,
    out: str | Path | None = None,
    progress: Callable[[str], None] = silent,
) -> dict[str, Any]:
    """What `branchwise solve --sample --json` prints: a first decision, and bounds on the optimum.

    The sample grows until the bounds are within `tolerance`, as a fraction, or for `time_limit` seconds.
    """
    if not tolerance >= 0 or seed < 0:
        raise InputError("Neither the tolerance nor the seed can be negative.")
    control, started = Control(time_limit or TIME_LIMIT, progress), time.perf_counter()
    if out is not None:
        from branchwise.analysis.storing import claim  # pandas and Matplotlib load only when something is stored

        claim(out, path, "sample")
    problem = read_unexpanded(path, is_maximised(sense))
    sampler, rounds = Sampler(problem, method, seed, first_shares(problem.stages)), list[SampledRound]()
    growth, warnings = Growth(sampler, tolerance, control), list(problem.warnings)
    try:
        for done in growth:
            rounds.append(done)
            bounds = _bounds(done, sampler.path.sign)
            progress(f"{BOUNDED}{bounds['lower']['low']:.8g} to {bounds['upper']['high']:.8g}, gap {bounds['gap']:.2%}")
    except SolveError as error:
        if not rounds or error.status not in ("time_limit", "numerical"):
            raise _explained(error, problem.states_sense) from None
        growth.reason = error.status
        if error.status == "numerical":
            warnings.append(f"A larger sample could not be solved. {error}")
    result = _summary(sampler, rounds, growth.reason, tolerance) | {"seconds": {"solve": time.perf_counter() - started}}
    result["warnings"] = [*_infeasibility(rounds[-1], sampler.has_failed, result), *_shortfall(result), *warnings]
    if out is not None:
        progress(STORING)
        from branchwise.analysis.storing import store_sample

        result |= store_sample(out, path, result)
    return result


def _explained(error: SolveError, states_sense: bool) -> SolveError:
    if error.status == "infeasible":
        return SolveError(error.status, f"A sampled tree is infeasible, and so the whole problem is. {error}")
    return with_hint(SolveError(error.status, str(error)), states_sense)


def _bounds(done: SampledRound, sign: float) -> dict[str, Any]:
    lower, upper = (done.optimistic, done.achieved)[:: int(sign)]
    sizes = {
        "branching": done.branching,
        "scenarios": math.prod(done.branching),
        "fresh_scenarios": done.test_scenarios,
    }
    return {"lower": asdict(lower), "upper": asdict(upper), "gap": gap(done, sign)} | sizes


def _summary(sampler: Sampler, rounds: list[SampledRound], reason: str, tolerance: float) -> dict[str, Any]:
    path, last, is_whole = sampler.path, rounds[-1], reason == "whole_tree"
    return {
        "status": "optimal" if is_whole else "sampled",
        "name": path.name,
        "sense": "maximise" if path.maximise else "minimise",
        "objective": last.achieved.mean,
        **_bounds(last, path.sign),
        **({"scenarios": int(sampler.problem.outcomes.scenarios)} if is_whole else {}),
        "tolerance": tolerance,
        "stop_reason": reason,
        "stages": len(path.stages),
        "replications": 1 if is_whole else REPLICATIONS,
        "infeasible_share": last.failure.infeasible if last.failure else 0.0,
        "first_stage": dict(zip(path.stages[0].columns, last.decision.tolist(), strict=True)),
        "rounds": [_bounds(done, path.sign) for done in rounds],
    }


def _infeasibility(last: SampledRound, has_failed: bool, result: dict[str, Any]) -> list[str]:
    side, remedy = "lower" if result["sense"] == "maximise" else "upper", "Let the model break its rows at a price."
    if last.failure:
        what = "The decision" if result["stages"] == 2 else f"In stage {last.failure.stage}, the policy"
        share = f"{100 * last.failure.infeasible:.2g}%"
        return [
            f"{what} is infeasible on about {share} of independent scenarios, so there is no {side} bound. {remedy}"
        ]
    if has_failed and last.test_scenarios:
        return [
            f"Other decisions were infeasible on independent scenarios. This one met all {last.test_scenarios:,}, but "
            f"may fail on rarer ones, and the {side} bound would then not hold. {remedy}"
        ]
    return []


def _shortfall(result: dict[str, Any]) -> list[str]:
    if result["stop_reason"] in ("tolerance", "whole_tree") or result["infeasible_share"]:
        return []
    remedy = " Raise --time-limit to narrow them." if result["stop_reason"] == "time_limit" else ""
    return [f"The bounds are {result['gap']:.2%} apart, more than the tolerance of {result['tolerance']:.2%}.{remedy}"]
