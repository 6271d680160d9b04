"""What differs between two runs, and whether that is more than sampling noise.

Reads   both runs, and the repeats of either on other seeds.
Does    compare their inputs, their advice and their outlooks.
Stores  `inputs.parquet`, `advice.parquet` and `outlook.parquet`.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from branchwise.errors import InputError
from branchwise.evaluation import differences, statistics
from branchwise.evaluation.differences import Change
from branchwise.evaluation.goal import Goal
from branchwise.evaluation.rivals import shares
from branchwise.inputs.names import listed
from branchwise.inputs.settings import dotted, validated
from branchwise.models.study import Study
from branchwise.models.study.loading import changed
from branchwise.models.study.resolving import build_problem
from branchwise.numerics.arrays import Floats
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.stored import StoredRun, open_run
from branchwise.tasks.questions.folders import Question, request_of, store_answer

_REPEATS, _SETTABLE = 3, "evaluation.replications"
_NO_CAUSE = ("name", "seed", "evaluation.")  # none of these changes the problem that is solved
_LONGEST = 80  # characters of a value that are shown


def compare_question(before: StoredRun, after: StoredRun, overrides: Mapping[str, Any]) -> Question:
    for key in (key for key in overrides if key != _SETTABLE):
        raise InputError(f"A comparison leaves both runs as they are, so {key} cannot be set. Only {_SETTABLE} can.")
    assets = _assets(before, after)
    has_moved = np.abs(_weights(before.result, assets) - _weights(after.result, assets)).max() > differences.DUST
    needs = (
        has_moved
        and _has_cause(_inputs(before, after))
        and sum(len(_repeats(one)) for one in (before, after)) < _REPEATS
    )
    study, warnings = (
        changed(validated(Study, after.finished_study()), {_SETTABLE: _REPEATS * int(needs), **overrides}),
        [],
    )
    try:
        if study.evaluation.replications:
            build_problem(study)
    except InputError as error:
        study, warnings = changed(study, {_SETTABLE: 0}), [f"The second run cannot be repeated. {error}"]
    request = {"before": before.folder.url, "after": after.folder.url, "repeats": study.evaluation.replications}
    return Question("compare", study, request, warnings)


def conclude(folder: Folder, repeated: Sequence[Folder]) -> None:
    request = request_of(folder)
    before, after = open_run(request["before"]), open_run(request["after"])
    inputs, assets, warnings = _inputs(before, after), _assets(before, after), []
    fresh = [one.read_json(layout.RESULT) for one in repeated]
    groups = [
        [before.result, *_repeats(before)],
        [after.result, *(fresh if len(fresh) > len(_repeats(after)) else _repeats(after))],
    ]
    samples = [np.array([_weights(one, assets) for one in group]) for group in groups]
    advice = dict(zip(assets, differences.of_weights(samples[0][0], samples[1][0], samples), strict=True))
    if not _has_cause(inputs):
        advice = {asset: Change(one.before, one.after, one.noise, False) for asset, one in advice.items()}
    outlook = dict(_outlook(before, after))
    if not outlook:
        warnings.append("The outlooks cannot be compared, since a run has no fresh paths. Set evaluation.paths.")
    elif before.result["times"][-1] != after.result["times"][-1]:
        warnings.append("The horizons differ, so the outlooks are for different dates.")
    result: dict[str, Any] = {
        "before": before.folder.url,
        "after": after.folder.url,
        "changed": bool(inputs) or any(one.before != one.after for one in (*advice.values(), *outlook.values())),
        "verdict": _verdict(inputs, advice, outlook),
        "inputs": inputs,
        "advice": {asset: asdict(one) for asset, one in advice.items()},
        "outlook": {name: asdict(one) for name, one in outlook.items()},
        "seeds": sum(len(one) - 1 for one in samples),
        "warnings": warnings,
    }
    frames = {"inputs": pd.DataFrame(inputs, columns=["key", "before", "after"], dtype=str)}
    for name, label in (("advice", "asset"), ("outlook", "figure")):
        rows = [{label: key} | one for key, one in result[name].items()]
        frames[name] = pd.DataFrame(rows, columns=[label, "before", "after", "noise", "is_real"])
    store_answer(folder, result, frames)


def _assets(before: StoredRun, after: StoredRun) -> list[str]:
    return list(after.result["first_stage"] | before.result["first_stage"])


def _weights(result: Mapping[str, Any], assets: Sequence[str]) -> Floats:
    return shares(np.array([result["first_stage"].get(asset, 0.0) for asset in assets]))


def _repeats(run: StoredRun) -> list[dict[str, Any]]:
    count = (run.result["replications"] or {"count": 1})["count"]
    found = (run.folder.read_json(f"{layout.replication_name(number)}/{layout.RESULT}") for number in range(1, count))
    return list(filter(None, found))


def _has_cause(inputs: Sequence[Mapping[str, str]]) -> bool:
    return any(not one["key"].startswith(_NO_CAUSE) for one in inputs)


def _inputs(before: StoredRun, after: StoredRun) -> list[dict[str, str]]:
    """Of the resolved studies, which hold whatever was read from files."""
    old, new = (dotted(_with_window(run)) for run in (before, after))
    return [{"key": key} | _shown(old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key)]


def _with_window(run: StoredRun) -> dict[str, Any]:
    study, window = validated(Study, run.finished_study()).plain(), (run.about.get("fit") or {}).get("window") or {}
    market = study["market"] | {key: window.get(key) for key in ("from", "to")}
    parameters = market["parameters"] = dict(market["parameters"])
    names = [*parameters.get("assets", ()), *parameters.get("predictors", ())]
    for key in (key for key in ("mean", "volatility") if isinstance(parameters.get(key), list)):
        if len(parameters[key]) == len(names):
            parameters[key] = dict(zip(names, parameters[key], strict=True))
    return study | {"market": market}


def _shown(old: Any, new: Any) -> dict[str, str]:
    """Of long lists of numbers, the entry that moved most."""
    texts = [
        "not set" if one is None else f"{one:,.10g}" if isinstance(one, float) else json.dumps(one, ensure_ascii=False)
        for one in (old, new)
    ]
    if max(map(len, texts)) > _LONGEST:
        try:
            pair = np.array([old, new], dtype=float)
            moves = np.abs(pair[1] - pair[0])
            at = np.unravel_index(moves.argmax(), moves.shape)
            where = f"at {', '.join(str(i + 1) for i in at)}, the largest of {np.count_nonzero(moves)} changes"
            texts = [f"{pair[0][at]:,.6g}", f"{pair[1][at]:,.6g} ({where})"]
        except (TypeError, ValueError):
            texts = [text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..." for text in texts]
    return dict(zip(("before", "after"), texts, strict=True))


def _outlook(before: StoredRun, after: StoredRun) -> Iterator[tuple[str, Change]]:
    old, new = before.result["out_of_sample"], after.result["out_of_sample"]
    if not (old and new):
        return
    objectives = (statistics.Interval(one["mean"], one["low"], one["high"]) for one in (old, new))
    yield "objective", differences.of_intervals(*objectives)
    paired = old["paths"] == new["paths"] and before.finished_study()["seed"] == after.finished_study()["seed"]
    first, second = (_by_path(run, new["cvar_level"]) for run in (before, after))
    yield from ((name, differences.of_means(first[name], second[name], paired)) for name in first if name in second)


def _by_path(run: StoredRun, level: float) -> dict[str, Floats]:
    """Figures whose means over the fresh paths are the outlook."""
    paths = run.table("fresh_paths")
    ends = paths[(paths.strategy == "policy") & (paths.stage == paths.stage.max())].sort_values("path")
    wealth = ends.wealth.to_numpy()
    found = {"chance_of_target": Goal.of(run.result).met(ends).astype(float), "terminal_wealth": wealth}
    found["cvar"] = statistics.with_cvar_term(np.zeros(len(wealth)), wealth, level, 1)
    is_pension = "liability" in ends and (ends.liability > 0).all()
    return found | ({"funding_ratio": 1 + wealth / ends.liability.to_numpy()} if is_pension else {})


def _verdict(inputs: Sequence[Any], advice: Mapping[str, Change], outlook: Mapping[str, Change]) -> str:
    moved = sum(abs(one.after - one.before) for one in advice.values()) / 2
    if not inputs and moved <= differences.DUST and not any(one.is_real for one in outlook.values()):
        return "Nothing has changed."
    said = [
        f"{len(inputs)} input{'s differ' if len(inputs) > 1 else ' differs'}." if inputs else "The inputs are the same."
    ]
    if moved <= differences.DUST:
        said.append("The advice is the same.")
    elif any(one.is_real is None for one in advice.values()):
        said.append(f"The advice moves {moved:.1%} of the fund. Its sampling noise was not measured.")
    elif real := [asset for asset, one in advice.items() if one.is_real]:
        said.append(f"The advice moves {moved:.1%} of the fund, by more than sampling noise in {listed(real)}.")
    else:
        said.append(f"The advice moves {moved:.1%} of the fund, which sampling noise could explain.")
    if real := [name.replace("_", " ").replace("cvar", "CVaR") for name, one in outlook.items() if one.is_real]:
        said.append(f"The outlook differs by more than noise in {listed(real)}.")
    elif outlook:
        said.append("The outlook is the same, within noise.")
    return " ".join(said)
