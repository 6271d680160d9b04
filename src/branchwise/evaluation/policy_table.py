"""The policy as a table: what it holds at each date, by how well the fund has done."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from branchwise.evaluation.goal import funding_ratios
from branchwise.numerics.arrays import Floats, shares

_PERCENTILES = (0, 10, 30, 70, 90, 100)


def policy_table(paths: Mapping[str, Floats], assets: Sequence[str], times: Sequence[float]) -> dict[str, list[float]]:
    """The policy's mean weights at each date, in five groups of its `paths` by wealth or by funding ratio."""
    weights = shares(np.column_stack([paths[f"hold_{asset}"] for asset in assets]))
    levels = {"wealth": paths["wealth"]}
    if (ratios := funding_ratios(paths)) is not None:
        levels["funding_ratio"] = ratios
    ranked_by, rows = list(levels.values())[-1], []
    for t, years in enumerate(times[:-1]):
        at = np.flatnonzero((paths["stage"] == t) & np.logical_not(paths.get("bought_out", False)))
        at = at[np.argsort(ranked_by[at], kind="stable")]
        for low, high in pairwise(_PERCENTILES if t else (0, 100)):
            if len(group := at[low * len(at) // 100 : high * len(at) // 100]):
                row = {"stage": t, "years": years, "from_percentile": low, "to_percentile": high}
                row |= {name: float(np.median(values[group])) for name, values in levels.items()}
                rows.append(row | dict(zip((f"weight_{a}" for a in assets), weights[group].mean(axis=0), strict=True)))
    return {name: [row[name] for row in rows] for name in rows[0]}
