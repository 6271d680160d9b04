"""The result of `solve --sample` in words and tables."""

from branchwise.report.cells import figure, share
from branchwise.report.sentences import Result, TextTable, first_decision

_WHY = {
    "tolerance": "The bounds met the tolerance.",
    "time_limit": "There was no time for a larger sample.",
    "memory": "There was no room for a larger sample.",
    "numerical": "A larger sample could not be solved.",
    "whole_tree": "The tree was small enough to solve whole.",
}


def summary(result: Result) -> tuple[str, dict[str, TextTable]]:
    low, high = figure(result["lower"]["low"], 8), figure(result["upper"]["high"], 8)
    lead = f"{result['name']}: the optimum lies between {low} and {high}, with 95% confidence."
    lead += f" {_WHY[result['stop_reason']]}"
    bounds = [[side, *(figure(result[side][key], 8) for key in ("mean", "low", "high"))] for side in ("lower", "upper")]
    rounds = [
        [" x ".join(map(str, sampled["branching"])), f"{sampled['fresh_scenarios']:,}"]
        + [figure(sampled[side]["mean"], 8) for side in ("lower", "upper")]
        + [share(sampled["gap"], 3) if figure(sampled["gap"]) != "infinite" else "infinite"]
        for sampled in result["rounds"]
    ]
    return lead, {
        "Bounds": (["bound", "mean", "95% from", "to"], bounds),
        "Rounds": (["trees", "independent scenarios", "lower", "upper", "gap"], rounds),
        "First stage": (["column that is not zero", "value"], first_decision(result)),
    }
