"""What differs between two runs, and whether that is more than sampling noise.

Reads   both runs, and the repeats of either on other seeds.
Does    compare their inputs, their advice and their outlooks.
Stores  `inputs.parquet`, `advice.parquet` and `outlook.parquet`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from branchwise.errors import InputError, damaged
from branchwise.evaluation import differences, statistics
from branchwise.evaluation.differences import Change
from branchwise.evaluation.goal import Goal, funding_ratios
from branchwise.inputs.names import listed
from branchwise.inputs.settings import validated
from branchwise.models.plugins import refuse_changed_plugins
from branchwise.models.study import Study
from branchwise.models.study.building import build_problem
from branchwise.models.study.loading import changed
from branchwise.numerics.arrays import Floats, shares
from branchwise.runs import StoredRun, open_run
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.questions.changed_inputs import ASSET_ORDER, changed_inputs, has_unrecorded_plugin
from branchwise.tasks.questions.folders import Question, request_of, require_fund, store_answer

_REPEATS, _SETTABLE = 3, "evaluation.replications"
_OTHER_DRAWS = ("seed", ASSET_ORDER)  # these give the same problem other random numbers
_NO_EFFECT = ("name", "evaluation.")  # and these do not reach the advice at all
_FEWEST_IN_TAIL = 2  # paths, below which the noise of CVaR cannot be measured


def compare_question(before: StoredRun, after: StoredRun, overrides: Mapping[str, Any]) -> Question:
    for key in overrides:
        if key != _SETTABLE:
            raise InputError(
                f"A comparison leaves both runs as they are, so {key} cannot be set. Only {_SETTABLE} can."
            )
    study = validated(Study, after.finished_study())
    for run in (before, after):
        require_fund(run.result.get("is_fund", True), "A comparison")
        if run.result["out_of_sample"]:
            run.table("fresh_paths")  # a damaged run is refused before anything is repeated
    assets, measured = _assets(before, after), sum(len(_repeats(run)) for run in (before, after))
    has_moved = np.abs(_weights(before.result, assets) - _weights(after.result, assets)).max() > differences.DUST
    study, warnings = changed(study, {_SETTABLE: _REPEATS if has_moved and measured < _REPEATS else 0, **overrides}), []
    try:
        if study.evaluation.replications:
            refuse_changed_plugins(study.plain(), after.about.get("plugins", {}))
            build_problem(study)
    except InputError as error:
        study, warnings = changed(study, {_SETTABLE: 0}), [f"The second run cannot be repeated. {error}"]
    request = {"before": before.folder.url, "after": after.folder.url, "repeats": study.evaluation.replications}
    return Question("compare", study, request, warnings, currency=after.currency)


def conclude(folder: Folder, repeated: Sequence[Folder]) -> None:
    request = request_of(folder)
    before, after = open_run(request["before"]), open_run(request["after"])
    inputs, assets, warnings = changed_inputs(before, after), _assets(before, after), []
    new_repeats = [repeat.read_json(layout.RESULT) for repeat in repeated]
    groups = [
        [before.result, *_repeats(before)],
        [after.result, *(new_repeats if len(new_repeats) > len(_repeats(after)) else _repeats(after))],
    ]
    samples = [np.array([_weights(answer, assets) for answer in group]) for group in groups]
    advice = dict(zip(assets, differences.of_weights(samples[0][0], samples[1][0], samples), strict=True))
    is_recorded = not any(map(has_unrecorded_plugin, (before, after)))
    if not is_recorded:
        warnings.append("A run from 0.2.0 or before has no record of its plug-in, which may have changed since.")
    elif _is_redrawn_only(inputs):  # a band is then exceeded only by chance
        advice = {
            asset: replace(change, is_real=None if change.is_real is None else False)
            for asset, change in advice.items()
        }
    outlook = dict(_outlook(before, after))
    if not outlook:
        warnings.append(
            "The outlooks cannot be compared, since a run has no out-of-sample paths. Set evaluation.paths."
        )
    elif before.result["times"][-1] != after.result["times"][-1]:
        warnings.append("The horizons differ, so the outlooks are for different dates.")
    result: dict[str, Any] = {
        "before": before.folder.url,
        "after": after.folder.url,
        "changed": bool(inputs)
        or any(change.before != change.after for change in (*advice.values(), *outlook.values())),
        "verdict": _verdict(inputs, advice, outlook, is_recorded),
        "inputs": inputs,
        "advice": {asset: asdict(change) for asset, change in advice.items()},
        "outlook": {name: asdict(change) for name, change in outlook.items()},
        "seeds": sum(len(sample) - 1 for sample in samples),
        "warnings": warnings,
    }
    frames = {"inputs": pd.DataFrame(inputs, columns=["key", "before", "after"], dtype=str)}
    for name, label in (("advice", "asset"), ("outlook", "figure")):
        rows = [{label: key} | change for key, change in result[name].items()]
        frames[name] = pd.DataFrame(rows, columns=[label, "before", "after", "noise", "is_real"])
    store_answer(folder, result, frames)


def _assets(before: StoredRun, after: StoredRun) -> list[str]:
    return list(after.result["first_stage"] | before.result["first_stage"])


def _weights(result: Mapping[str, Any], assets: Sequence[str]) -> Floats:
    return shares(np.array([result["first_stage"].get(asset, 0.0) for asset in assets]))


def _repeats(run: StoredRun) -> list[dict[str, Any]]:
    count, repeats = (run.result["replications"] or {"count": 1})["count"], []
    for number in range(1, count):
        file = f"{layout.replication_name(number)}/{layout.RESULT}"
        repeats.append(run.folder.read_json(file))
        if not isinstance(repeats[-1], dict) or "first_stage" not in repeats[-1]:
            raise damaged(run.folder.locate(file))
    return repeats


def _is_redrawn_only(inputs: Sequence[Mapping[str, str]]) -> bool:
    """Whether the runs solved one problem on different random numbers."""
    causes = [changed_input["key"] for changed_input in inputs if not changed_input["key"].startswith(_NO_EFFECT)]
    return bool(causes) and all(key in _OTHER_DRAWS for key in causes)


def _outlook(before: StoredRun, after: StoredRun) -> Iterator[tuple[str, Change]]:
    old, new = before.result["out_of_sample"], after.result["out_of_sample"]
    if not (old and new):
        return
    objectives = (statistics.Interval(outcome["mean"], outcome["low"], outcome["high"]) for outcome in (old, new))
    yield "objective", differences.of_intervals(*objectives)
    paired = old["paths"] == new["paths"] and before.finished_study()["seed"] == after.finished_study()["seed"]
    first, second = (_by_path(run, new["cvar_level"]) for run in (before, after))
    in_tail = min(old["paths"], new["paths"]) * (1 - new["cvar_level"])
    for name in first:
        if name not in second:
            continue
        change = differences.of_means(first[name], second[name], paired)
        if name == "cvar" and round(in_tail, 6) < _FEWEST_IN_TAIL:
            change = Change.unmeasured(change.before, change.after)
        yield name, change


def _by_path(run: StoredRun, level: float) -> dict[str, Floats]:
    """The figures, with a value per out-of-sample path, whose means are the outlook."""
    paths = run.table("fresh_paths")
    ends = paths[(paths.strategy == "policy") & (paths.stage == paths.stage.max())].sort_values("path")
    wealth = ends.wealth.to_numpy()
    figures = {"chance_of_target": Goal.of(run.result).met(ends).astype(float), "terminal_wealth": wealth}
    figures["cvar"] = statistics.with_cvar_term(np.zeros(len(wealth)), wealth, level, 1)
    if (ratios := funding_ratios(ends)) is not None:
        figures["funding_ratio"] = ratios
    return figures


def _verdict(
    inputs: Sequence[Mapping[str, str]], advice: Mapping[str, Change], outlook: Mapping[str, Change], is_recorded: bool
) -> str:
    moved = sum(abs(change.after - change.before) for change in advice.values()) / 2
    if not inputs and moved <= differences.DUST and not any(change.is_real for change in outlook.values()):
        return "Nothing has changed."
    if inputs:
        said = [f"{len(inputs)} input{'s differ' if len(inputs) > 1 else ' differs'}."]
    else:
        said = ["No input that was recorded differs."]
    has_cause = any(not changed_input["key"].startswith(_NO_EFFECT) for changed_input in inputs)
    if moved <= differences.DUST:
        said.append("The advice is the same.")
    elif not has_cause:
        suspect = "a file that a plug-in opens, or the machine" if is_recorded else "a plug-in"
        said.append(
            f"The advice moves {moved:.1%} of the fund on the same random numbers, so something else has changed, "
            f"such as {suspect}."
        )
    elif any(change.is_real is None for change in advice.values()):
        said.append(f"The advice moves {moved:.1%} of the fund. Its sampling noise was not measured.")
    elif real := [asset for asset, change in advice.items() if change.is_real]:
        said.append(f"The advice moves {moved:.1%} of the fund, by more than sampling noise in {listed(real)}.")
    else:
        said.append(f"The advice moves {moved:.1%} of the fund, which sampling noise could explain.")
    if real := [name.replace("_", " ").replace("cvar", "CVaR") for name, change in outlook.items() if change.is_real]:
        said.append(f"The outlook differs by more than noise in {listed(real)}.")
    elif any(change.is_real is None for change in outlook.values()):
        said.append("The outlook is the same, within noise, except that too few paths measure that of CVaR.")
    elif outlook:
        said.append("The outlook is the same, within noise.")
    return " ".join(said)
