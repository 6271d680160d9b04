"""A run's outlook as tables, with a row or a column per date."""

from typing import Any

import numpy as np

from branchwise.report.answers import weights_table
from branchwise.report.cells import amount, figure, share
from branchwise.report.figures import projection
from branchwise.report.figures.finished import Run
from branchwise.report.sentences import TextTable

_DATES_ON_A_PAGE = 10


def tables(run: Run) -> dict[str, Any]:
    nodes, paid, glide = projection.policy_nodes(run), projection.contributions(run), projection.glide_path(run)
    bands, is_pension = (
        projection.quantiles(run.result["times"], nodes, projection.standing(nodes)),
        projection.is_pension(nodes),
    )
    rows = [[_year(year), *map(share if is_pension else amount, row)] for year, row in bands.iterrows()]
    weights = {f"year {year:g}" if year else "today": row.to_dict() for year, row in glide.iterrows()}
    shown = np.linspace(0, len(weights) - 1, _DATES_ON_A_PAGE).round()
    return {
        "is_pension": is_pension,
        "fan": (["year", *(f"percentile {100 * level:g}" for level in projection.SHARES)], rows),
        "contributions": None if paid is None else _contributions(paid),
        "glide_path": weights_table(weights, 1),
        "short_glide_path": weights_table({date: mix for i, (date, mix) in enumerate(weights.items()) if i in shown}),
    }


def _year(years: float) -> str:
    return figure(years, 4)


def _contributions(paid: Any) -> TextTable:
    names = {
        "regular": "regular",
        "extra": "extra, on average",
        "high": "extra, 1 in 20",
        "chance": "chance of any extra",
    }
    rows = [
        [_year(year), *(share(v) if k == "chance" else amount(v) for k, v in row.items())]
        for year, row in paid.iterrows()
    ]
    return ["year", *(names[column] for column in paid)], rows
