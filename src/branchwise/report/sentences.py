"""Results in words and in tables of text, the same for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from branchwise.evaluation.statistics import NAMES
from branchwise.sampling.stopping import EXPLANATIONS

Result = Mapping[str, Any]
TextTable = tuple[list[str], list[list[str]]]


def figure(value: float | None, digits: int = 6) -> str:
    """A stored result has None for a number that is not finite."""
    if value is None or math.isinf(value):
        return "infinite"
    if math.isnan(value):
        return "undefined"
    size = math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(digits - 1 - size, 0)}f}" if -4 <= size < 15 else f"{value:.{digits - 1}e}"


def amount(value: float, sign: str = "") -> str:
    return f"{round(value, 2) + 0.0:{sign if round(value, 2) else ''},.{2 if abs(value) < 1e5 else 0}f}"


def span(interval: Result) -> str:
    return f"{amount(interval['mean'])} ({amount(interval['low'])} to {amount(interval['high'])})"


def weights(held: Mapping[str, float]) -> str:
    total = sum(held.values()) or 1
    return ", ".join(f"{value / total:.0%} {asset}" for asset, value in held.items() if round(100 * value / total))


def stopping(result: Result) -> str:
    count, rows = len(result["iterations"]), result["iterations"][-2:]
    is_share = all(row.get("first_period_evpi") for row in rows)
    evpi, moved = [row["first_period_evpi" if is_share else "evpi"] for row in rows], ""
    if count > 1 and all(evpi):
        moved = (
            f" {'Its part for the first period' if is_share else 'It'} last moved by {abs(evpi[1] / evpi[0] - 1):.1%}"
        )
        error = rows[-1].get("evpi_sampling_error")
        moved += f", against a sampling error of up to {error / evpi[1]:.1%}." if error else "."
    return f"Stopped after {count} iteration{'s' * (count > 1)}: {EXPLANATIONS[result['stop_reason']]}.{moved}"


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
    return f"{when}, a learnt value stands for the rest of the horizon{where}."


def allocation_table(result: Result) -> TextTable:
    total, trades, repeats = sum(result["first_stage"].values()) or 1, result["trades"], result["replications"]
    header = [
        "asset",
        "amount",
        "weight",
        *["trade"] * bool(trades),
        *([f"range over {repeats['count']} seeds"] if repeats else []),
    ]
    rows = []
    for asset, held in result["first_stage"].items():
        rows.append([asset, amount(held), f"{held / total:.1%}"])
        if trades:
            rows[-1].append(amount(trades[asset], "+"))
        if repeats:
            rows[-1].append(" to ".join(amount(repeats["first_stage"][asset][end]) for end in ("least", "most")))
    return header, rows


def outside_money(result: Result) -> str:
    borrowed = result["today"].get("loan[0]", 0)
    if round(extra := result["today"].get("extra[0]", 0), 2):
        return f"This includes an extra contribution of {amount(extra)} from the sponsor."
    return f"This includes {amount(borrowed)} that is borrowed." if round(borrowed, 2) else ""


def confidence(result: Result) -> str:
    """How far the allocation moves when the sample does."""
    total, repeats = sum(result["first_stage"].values()) or 1, result["replications"]
    if repeats:
        moved = max(one["most"] - one["least"] for one in repeats["first_stage"].values()) / total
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


def prospects(result: Result) -> str:
    """What the policy gains, and how much better anyone could do."""
    best, worth = result.get("best_possible"), result.get("worth")
    if not best or best["mean"] is None:
        return "There is no bound on the best policy: with foresight, some path has no optimum." if best else ""
    bound = f"No policy can expect an objective better than {span(best)}."
    if not worth:
        return bound
    gain, left = (
        f"{figure(one['money'], 3)} today, or {one['basis_points']:.1f} basis points a year" for one in worth.values()
    )
    return f"Against the best fixed mix the policy is worth {gain}. {bound} So the most that is left to gain is {left}."


def comparison_table(fresh: Result) -> TextTable:
    header = [
        "",
        "objective (95% interval)",
        "policy's advantage",
        "median wealth",
        "shortfall",
        f"CVaR {fresh['cvar_level']:.0%}",
    ]
    rows = []
    for key, name in NAMES.items():
        one = fresh.get(key, fresh)
        advantage = span(one["advantage"]) if "advantage" in one else ""
        risk = [amount(one["terminal_wealth"]["p50"]), f"{one['shortfall_probability']:.1%}", amount(one["cvar"])]
        rows.append([name.removeprefix("the "), span(one), advantage, *risk])
    return header, rows


def problem(result: Result) -> str:
    size = f"{result['stages']} stages, {result['scenarios']:,} scenarios, {result['nodes']:,} nodes"
    how = f"{result['sense']}d by {result['method']}" + ("" if result["status"] == "optimal" else " until time ran out")
    return f"{result['name']}: {size}; {how}"


def solve_figures(result: Result) -> list[list[str]]:
    names = {"objective": "best so far" if "bound" in result else "objective", "bound": "bound", "gap": "relative gap"}
    names |= {"wait_and_see": "wait-and-see", "evpi": "EVPI"}
    names |= {"evpi_standard_error": "its standard error"} if result.get("evpi_standard_error") else {}
    names |= {"vss": "VSS"} | ({} if result.get("vss_note") else {"mean_value_policy": "mean-value policy"})
    rows = [[name, figure(result[key], 10)] for key, name in names.items() if key in result]
    return [*rows, ["largest residual", f"{max(result['residuals'].values()):.1e}"]]
