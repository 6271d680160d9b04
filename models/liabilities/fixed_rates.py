"""The CALM model's valuation: payments fall at the years' ends, and each index has a fixed net discount rate."""

from collections.abc import Mapping, Sequence

import numpy as np

from branchwise.contracts import Paths, Valuation
from branchwise.models.liabilities.benefits import PensionClass, by_period
from branchwise.numerics.arrays import Floats


def valuation_today(classes: Mapping[str, PensionClass], rates: Mapping[str, float]) -> Valuation:
    value = weighted = 0.0
    for pension in classes.values():
        years = np.arange(1, len(pension.schedule) + 1)
        discounted = pension.schedule / (1 + rates[pension.index]) ** years
        value += float(discounted.sum())
        weighted += float(discounted @ years)
    return Valuation(
        payments={name: pension.schedule.tolist() for name, pension in classes.items()},
        present_value=value,
        duration=weighted / (value or 1),
        indexed_to={name: pension.index for name, pension in classes.items()},
    )


def along_tree(
    classes: Sequence[PensionClass], rates: Mapping[str, float], paths: Paths, times: Sequence[float]
) -> tuple[Floats, Floats]:
    """The pensions that are due at each node for the period just ended, and the value of all later ones."""
    stage = paths.tree.stage
    due, remaining = np.zeros(len(stage)), np.zeros(len(stage))
    for pension in classes:
        index = 1.0 if pension.index == "none" else paths.state[pension.index] / paths.state[pension.index][0]
        ahead = np.arange(1, len(pension.schedule) + 1) - np.array(times)[:, None]
        value = np.where(ahead > 1e-9, (1 + rates[pension.index]) ** -ahead, 0) @ pension.schedule
        due += np.append(0, by_period(pension.schedule, times))[stage] * index
        remaining += value[stage] * index
    return due, remaining
