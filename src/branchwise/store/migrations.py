"""Bring what an earlier release stored up to date, as it is read. The files themselves are left as they are.

Up to 0.2.0 the assumptions market took stated returns as absolute, and no study said so. They are now premia over
cash by default, so a study of that time is given the key that keeps its market.
"""

from typing import Any

from branchwise.evaluation.settings import USUAL_BOUND_PATHS

_ABSOLUTE_BY_DEFAULT = ("0.1.0", "0.2.0")


def migrated_study(study: dict[str, Any]) -> dict[str, Any]:
    """Migrate a resolved study. Those of later releases always say what their returns mean."""
    return study | {"market": _in_its_own_market(study["market"])}


def migrated_description(about: dict[str, Any]) -> dict[str, Any]:
    """Migrate the content of a run.json, which holds studies as they were given."""
    if about.get("version") not in _ABSOLUTE_BY_DEFAULT:
        return about
    migrated = dict(about)
    if "study" in about:
        migrated["study"] = migrated_study(about["study"])
    if "request" in about:
        migrated["request"] = request = dict(about["request"])
        if "study" in request:
            request["study"] = migrated_study(request["study"])
        if "cases" in request:
            request["cases"] = [migrated_study(case) if case["market"] else case for case in request["cases"]]
    return migrated


def as_first_written(study: dict[str, Any]) -> dict[str, Any]:
    """Undo the migration of a resolved study, to find the folder that an earlier release named by its hash."""
    market = study["market"]
    if market["model"] != "assumptions" or market["parameters"].get("returns") != "absolute":
        return study
    parameters = {key: value for key, value in market["parameters"].items() if key != "returns"}
    return study | {"market": market | {"parameters": parameters}}


def in_former_keys(study: dict[str, Any]) -> dict[str, Any]:
    """A study without the key that 0.2.0 lacked, unless that key is set."""
    evaluation = dict(study.get("evaluation", {}))
    if evaluation.pop("bound_paths", None) != USUAL_BOUND_PATHS:
        return study
    return study | {"evaluation": evaluation}


def _in_its_own_market(market: dict[str, Any]) -> dict[str, Any]:
    parameters = market["parameters"]
    has_curve = parameters.get("curve") is not None or market.get("history")  # this market fits its curve to history
    if market["model"] != "assumptions" or not has_curve or "returns" in parameters:
        return market
    return market | {"parameters": parameters | {"returns": "absolute"}}
