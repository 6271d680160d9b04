"""The inputs in which two runs differ: their studies, their data, their plug-ins, and the software that ran them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from branchwise.inputs.settings import dotted, validated
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.plugins import plugin_references
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.study import Study
from branchwise.runs import StoredRun

ASSET_ORDER = "order of the assets"
_UNRECORDED = "not recorded"
_NUMERICAL = ("highspy", "numba", "numpy", "pyomo", "scipy")
_LONGEST = 80  # characters of a value that are shown
# By key, what an asset gets that a table leaves out.
_PER_ASSET = {"holdings": 0.0, "min_weight": 0.0, "max_weight": 1.0, "transaction_cost": 0.0}


def changed_inputs(before: StoredRun, after: StoredRun) -> list[dict[str, str]]:
    """Each has a `key`, and its text `before` and `after`. A default that is merely written out is no change."""
    old, new = (_written_out(run) for run in (before, after))
    _spread_over_assets((before, old), (after, new))
    old, new = dotted(old) | _software(before), dotted(new) | _software(after)
    orders = [list(run.result["first_stage"]) for run in (before, after)]
    if set(orders[0]) == set(orders[1]):
        old[ASSET_ORDER], new[ASSET_ORDER] = (", ".join(order) for order in orders)
    return [{"key": key} | _shown(old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key)]


def has_unrecorded_plugin(run: StoredRun) -> bool:
    """Whether a run's plug-in may have changed unseen. Up to 0.2.0 a run did not store the hash of its plug-ins."""
    return _UNRECORDED in _software(run).values()


def _software(run: StoredRun) -> dict[str, Any]:
    versions = {"Branchwise version": run.about["version"]}
    versions |= {f"{name} version": run.about["libraries"].get(name) for name in _NUMERICAL}
    for key, reference in plugin_references(run.finished_study()).items():
        record, source = run.about.get("plugins", {}).get(key), Path(reference.rpartition(":")[0])
        versions[f"{key} plug-in {source.name}"] = record["digest"][:12] if record else _UNRECORDED
    return versions


def _written_out(run: StoredRun) -> dict[str, Any]:
    """The resolved study, which holds whatever was read from files, with every default of its models."""
    study, window = validated(Study, run.finished_study()).plain(), (run.about.get("fit") or {}).get("window") or {}
    study["solver"].pop("keep_smps", None)  # it changes no result
    market, portfolio = study["market"], study["portfolio"]
    parameters = _with_defaults(run, "market", market["parameters"])
    names = [*parameters.get("assets", ()), *parameters.get("predictors", ())]
    for key in ("mean", "volatility"):
        if isinstance(parameters.get(key), list) and len(parameters[key]) == len(names):
            parameters[key] = dict(zip(names, parameters[key], strict=True))
    if market["model"] == "assumptions":
        parameters["returns"] = parameters["returns"] or "absolute"  # without a curve they can be nothing else
        if (inflation := parameters["inflation"]) and inflation["initial"] == inflation["mean"]:
            inflation["initial"] = None
    market |= {"parameters": parameters} | {key: window.get(key) for key in ("from", "to")}
    portfolio |= _with_defaults(run, "portfolio", {key: value for key, value in portfolio.items() if key != "model"})
    return study


def _with_defaults(run: StoredRun, section: str, stated: dict[str, Any]) -> dict[str, Any]:
    model = run.finished_study()[section]["model"]
    if built_in := (MARKETS if section == "market" else PORTFOLIOS).get(model):
        return validated(built_in, stated).model_dump(mode="json")
    return dict(run.about.get("plugins", {}).get(section, {}).get("defaults", {})) | stated


def _spread_over_assets(*runs: tuple[StoredRun, dict[str, Any]]) -> None:
    """Where either study gives a built-in fund's key as a table, give both a value for every asset."""
    if any(study["portfolio"]["model"] not in PORTFOLIOS for _, study in runs):
        return
    for key, otherwise in _PER_ASSET.items():
        if not any(isinstance(study["portfolio"].get(key), dict) for _, study in runs):
            continue
        for run, study in runs:
            portfolio, assets = study["portfolio"], list(run.result["first_stage"])
            settings = {name: value for name, value in portfolio.items() if name != "model"}
            fund = validated(PORTFOLIOS[portfolio["model"]], settings)
            if key in settings:
                portfolio[key] = fund.opening(assets) if key == "holdings" else fund.per_asset(key, assets, otherwise)


def _shown(old: Any, new: Any) -> dict[str, str]:
    """Two values as text. Of long lists of numbers, only the entry that moved most is shown."""
    texts = [
        "not set"
        if value is None
        else f"{value:,.10g}"
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False)
        for value in (old, new)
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
