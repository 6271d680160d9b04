"""Results in words and in tables of text, the same for the terminal and the report."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from branchwise.evaluation.goal import Goal, chance
from branchwise.program.tiers import required_contribution
from branchwise.report import cells
from branchwise.report.cells import amount, counted, figure, span, to_hundred
from branchwise.sampling.stopping import EXPLANATIONS, SETTLED, moved_share

Result = Mapping[str, Any]
TextTable = tuple[list[str], list[list[str]]]
NOTHING_TODAY = "The model decides nothing today. Its first decisions come after the first period."
_DATES_SHOWN = 7
_ROUNDING = 1e-9  # of the objective


def spoken(name: str) -> str:
    """A name as it is said, if it is only words with underscores between them."""
    return name.replace("_", " ") if re.fullmatch(r"[A-Za-z0-9]+(_[A-Za-z0-9]+)+", name) else name


def weights(held: Mapping[str, float]) -> str:
    shown = zip(to_hundred(held.values(), 0), held, strict=True)
    return ", ".join(f"{weight} {asset}" for weight, asset in shown if weight != "0%")


def goal(aim: Result, years: float) -> str:
    ratio = aim["funding_ratio"]
    reached = (
        f"at least {amount(aim['wealth'])}" if ratio is None else f"a funding ratio of at least {100 * ratio:.4g}%"
    )
    return f"{reached} in {counted(round(years, 4), 'year')}"


def chance_of_goal(result: Result) -> tuple[Result, str] | None:
    """The chance of the goal, and the goal in words."""
    if not (tested := result["out_of_sample"]) or not is_fund(result):
        return None
    hits = round((1 - tested["shortfall_probability"]) * tested["paths"])
    aim = result.get("goal") or asdict(Goal.of(result)) | {"chance": asdict(chance(hits, tested["paths"]))}
    if result.get("spends") and not (aim["wealth"] or aim["funding_ratio"]):  # it aims to leave nothing in particular
        return None
    return aim["chance"], goal(aim, result["times"][-1])


def outlook(result: Result) -> str:
    aim = chance_of_goal(result)
    return f"The chance of {aim[1]} is {cells.chance(aim[0])}." if aim else ""


def is_fund(result: Result) -> bool:
    return bool(result.get("is_fund", True))


def stopping(result: Result) -> str:
    stopped = f"Stopped after {counted(len(result['iterations']), 'iteration')}: {EXPLANATIONS[result['stop_reason']]}."
    return f"{stopped} {_last_move(result)}".rstrip()


def _last_move(result: Result) -> str:
    if len(result["iterations"]) < 2 or result["stop_reason"] == "exact":
        return ""
    rows, moves = result["iterations"][-2:], []
    is_share = all(row.get("first_period_evpi") for row in rows)
    before, after = (row["first_period_evpi" if is_share else "evpi"] for row in rows)
    if before and after and max(before, after) > _ROUNDING * abs(result["objective"]):
        error = rows[-1].get("evpi_sampling_error")
        noise = f", against a sampling error of up to {error / after:.1%}" if error else ""
        moves.append(
            f"{'EVPI of the first period' if is_share else 'EVPI'} last moved by {abs(after / before - 1):.1%}{noise}."
        )
    if result["first_stage"]:
        moved = moved_share(rows[0]["first_stage"], rows[1]["first_stage"], is_fund(result))
        moves.append(
            f"Today's mix moved by {100 * moved:.1f} points."
            if is_fund(result)
            else f"Today's decisions moved by up to {moved:.1%}."
        )
    return " ".join(moves)


def unsettled(result: Result) -> str:
    """What the reader must know first, if the loop has not shown that its answer holds still."""
    reason = result["stop_reason"]
    if reason in SETTLED:
        return ""
    remedy = (
        "sampling.max_scenarios or sampling.iterations" if reason == "iteration_limit" else "sampling.max_scenarios"
    )
    said = [
        f"This answer did not settle: {EXPLANATIONS[reason]}.",
        _last_move(result),
        f"Raise {remedy} before you rely on it.",
    ]
    return " ".join(filter(None, said))


def closing(result: Result) -> str:
    if not (closed := result.get("closed")):
        return ""
    where = "" if closed["share"] > 0.995 else f" on {closed['share']:.0%} of the tree"
    last = closed.get("to_year", closed["from_year"])
    when = (
        f"From year {last:g} on"
        if last == closed["from_year"]
        else f"From between years {closed['from_year']:g} and {last:g} on"
    )
    return f"{when}, the value function stands for the rest of the horizon{where}."


def allocation_table(result: Result) -> TextTable:
    held, trades, repeats = result["first_stage"], result["trades"], result["replications"]
    money = partial(amount, beside=sum(held.values()))
    columns: dict[str, Sequence[str]] = {"asset" if is_fund(result) else "decision": list(held)}
    if trades:
        columns["held now"] = [money(held[asset] - trades[asset]) for asset in held]
        columns["trade"] = [money(trades[asset], "+") for asset in held]
    if is_fund(result):
        columns |= {"hold": list(map(money, held.values())), "weight": to_hundred(held.values())}
    else:
        columns["value"] = _to_one_scale(list(held.values()))
    if repeats:
        ranges = (repeats["first_stage"][asset] for asset in held)
        columns[f"range over {repeats['count']} seeds"] = [f"{money(r['least'])} to {money(r['most'])}" for r in ranges]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def decisions_table(result: Result) -> TextTable:
    """The mean of each of the model's own decisions, at a few of the dates that have any."""
    means, times = result["decisions"], result["times"]
    dates = [t for t in range(len(times)) if any(by_date[t] is not None for by_date in means.values())]
    step = max((len(dates) - 1) / (_DATES_SHOWN - 1), 1)
    dates = [dates[round(k * step)] for k in range(min(len(dates), _DATES_SHOWN))]
    header = ["decision", *(f"year {times[t]:g}" if t else "today" for t in dates)]
    return header, [[name, *_to_one_scale([by_date[t] for t in dates])] for name, by_date in means.items()]


def _to_one_scale(values: Sequence[float | None]) -> list[str]:
    """Amounts in any unit. Small ones, such as shares, keep four digits, and what only rounding left is zero."""
    largest = max((abs(value) for value in values if value is not None), default=0)

    def shown(value: float) -> str:
        if largest < 1e-9 or abs(value) < 1e-7 * largest:
            return amount(0, beside=largest)
        return amount(value, beside=largest) if abs(value) >= 1 else figure(value, 4)

    return ["" if value is None else shown(value) for value in values]


def outside_money(result: Result) -> str:
    if not is_fund(result):
        return ""
    borrowed = result["today"].get("loan[0]", 0)
    required, extra = required_contribution(result["today"], 0), result["today"].get("extra[0]", 0)
    said = [f"an extra contribution of {amount(extra)} from the sponsor"] if round(extra, 2) else []
    if round(required, 2) > 0:
        said.insert(0, f"the {amount(required)} that the funding policy requires today")
    elif round(required, 2) < 0:
        said.insert(0, f"a contribution holiday of {amount(-required)}")
    if said:
        return f"This includes {', and '.join(said)}."
    return f"This includes {amount(borrowed)} that is borrowed." if round(borrowed, 2) else ""


def confidence(result: Result) -> str:
    """How far the allocation moves when the sample does."""
    total, repeats = sum(result["first_stage"].values()) or 1, result["replications"]
    if result["stop_reason"] == "exact":
        return "The tree has every outcome, so no other sample could move the answer."
    if not is_fund(result):
        hint = "The table has its range over other seeds." if repeats else "Set evaluation.replications to try others."
        return f"This rests on one sample of the future. {hint}"
    if repeats:
        moved = max(spread["most"] - spread["least"] for spread in repeats["first_stage"].values()) / total
        return f"Over {repeats['count']} independent samples, no weight varied by more than {100 * moved:.1f} points."
    return (
        "This rests on one sample of the future, and another may move each weight by several points. "
        "Set evaluation.replications to measure by how many."
    )


def gap(result: Result) -> str:
    repeats = result["replications"]
    if not repeats or not repeats["gap"]:
        return ""
    if repeats["gap_is_bound"]:
        kind = "Its upper end is a statistical bound on what the policy gives up against the best one."
    else:
        kind = "It is not a bound, because matched or adapted trees are not independent samples."
    return f"The optimality gap is estimated at {span(repeats['gap'])}. {kind}"


def tested_alone(tested: Result) -> str:
    """The out-of-sample test of a model that is no fund, and so has no baselines."""
    return f"On {tested['paths']:,} out-of-sample paths the objective is {span(tested)}."


def problem(result: Result) -> str:
    size = f"{result['stages']} stages, {result['scenarios']:,} scenarios, {result['nodes']:,} nodes"
    how = f"{result['sense']}d by {result['method']}" + ("" if result["status"] == "optimal" else " until time ran out")
    return f"{result['name']}: {size}; {how}"


def first_decision(result: Result) -> list[list[str]]:
    return [[name, figure(value, 8)] for name, value in result["first_stage"].items() if value]


def solve_figures(result: Result) -> list[list[str]]:
    names = {"objective": "best so far" if "bound" in result else "objective", "bound": "bound", "gap": "relative gap"}
    names |= {"wait_and_see": "wait-and-see", "evpi": "EVPI"}
    names |= {"evpi_standard_error": "its standard error"} if result.get("evpi_standard_error") else {}
    names |= {"vss": "VSS"} | ({} if result.get("vss_note") else {"mean_value_policy": "mean-value policy"})
    rows = [[name, figure(result[key], 10)] for key, name in names.items() if key in result]
    return [*rows, ["largest residual", f"{max(result['residuals'].values()):.1e}"]]
