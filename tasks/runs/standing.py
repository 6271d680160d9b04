"""What a run's result says of today: where the fund stands, and its risk in the coming year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from branchwise.evaluation.year_ahead import has_year_ahead, year_ahead
from branchwise.models.study.instance import Instance


def standing(instance: Instance) -> dict[str, Any] | None:
    """The assets, and the liability on the study's own basis and on each other. None without opening holdings."""
    if not instance.opening:
        return None
    owed = instance.problem.valuation
    return {
        "assets": sum(instance.opening.values()),
        "liability": owed and float(owed.present_value),
        "bases": dict(owed.bases) if owed else {},
    }


def risk_today(
    instance: Instance, advised: Mapping[str, float], kinds: Mapping[str, str | None]
) -> dict[str, Any] | None:
    """Of the `current` holdings, if the model tells them, and of the `advised` ones."""
    if not has_year_ahead(problem := instance.problem):
        return None
    with instance.blaming_plugins():
        year = year_ahead(problem)
    sides = {"current": instance.opening, "advised": advised}
    return {
        side: held and year.risk(np.array([held[a] for a in problem.assets]), kinds) for side, held in sides.items()
    }
