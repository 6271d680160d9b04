"""What an actuary reads of a scheme's test: its contributions, its funding on each basis, and its buy-out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from branchwise.evaluation.goal import Goal
from branchwise.numerics.arrays import Floats

Rows = Mapping[str, Any]  # the columns of one strategy's paths, stage by stage
LEVELS = (0.05, 0.5, 0.95)
_PAID = ("regular_contribution", "required_contribution", "contribution")


def outlook(rows: Rows, times: Sequence[float], goal: Goal, regular: Sequence[float]) -> dict[str, float]:
    """A strategy's chance of the goal, and its mean contributions a year. `regular` has those that the study lists."""
    ends = {name: _by_stage(rows[name], times)[-1] for name in ("wealth", "liability") if name in rows}
    paid = yearly_contributions(rows, times, regular).mean(axis=1) @ np.diff(times) / times[-1]
    return {"chance_of_goal": float(goal.met(ends).mean()), "contributions": float(paid)}


def yearly_contributions(rows: Rows, times: Sequence[float], regular: Sequence[float]) -> Floats:
    """All that is paid in for each year after each date but the last, as (dates, paths)."""
    paid = sum(
        (_by_stage(rows[name], times)[:-1] for name in _PAID if name in rows),
        _by_stage(0.0 * rows["wealth"], times)[:-1],
    )
    if "regular_contribution" not in rows:
        listed = np.diff(np.interp(np.floor(times), np.arange(len(regular) + 1), np.cumsum([0, *regular])))[:, None]
        bought_out = _by_stage(rows.get("bought_out", 0.0 * rows["wealth"]), times)[:-1]
        paid = paid + np.where(bought_out, 0.0, listed)
    return paid / np.diff(times)[:, None]


def contributions(strategies: Mapping[str, Rows], times: Sequence[float]) -> dict[str, Any] | None:
    """The policy's contributions by date, and each strategy's highest and its largest rise, one time in twenty.

    They are by the year, in money, and as a share of the payroll if there is one. None without a funding policy or a
    payroll.
    """
    if "regular_contribution" not in strategies["policy"]:
        return None
    units = ["money", *(["share_of_payroll"] if "payroll" in strategies["policy"] else [])]
    summary: dict[str, Any] = {"years": list(times[:-1]), "quantiles": list(LEVELS)}
    for unit in units:
        paid = {name: _yearly(rows, times, unit) for name, rows in strategies.items()}
        summary[unit] = {
            "mean": paid["policy"].mean(axis=1).tolist(),
            "range": np.quantile(paid["policy"], LEVELS, axis=1).T.tolist(),
            "highest": {name: _one_in_twenty(amounts) for name, amounts in paid.items()},
            "largest_rise": {name: _one_in_twenty(np.diff(amounts, axis=0)) for name, amounts in paid.items()},
        }
    return summary


def funding_by_basis(policy: Rows, times: Sequence[float], bases: Sequence[str]) -> dict[str, Any] | None:
    """The quantiles of the funding ratio on each further basis, at each date."""
    if not bases:
        return None
    assets, by_basis = _by_stage(policy["wealth"] + policy["liability"], times), {}
    for name in bases:
        owed = _by_stage(policy[f"liability_{name}"], times)
        by_basis[name] = np.quantile(assets / np.where(owed > 0, owed, np.nan), LEVELS, axis=1).T.tolist()
    return {"years": list(times), "quantiles": list(LEVELS), "funding_ratios": by_basis}


def buyout(strategies: Mapping[str, Rows], times: Sequence[float]) -> dict[str, Any] | None:
    """The chance that the scheme has been bought out by each date."""
    if "bought_out" not in strategies["policy"]:
        return None
    chances = {name: _by_stage(rows["bought_out"], times).mean(axis=1).tolist() for name, rows in strategies.items()}
    return {"years": list(times), "chance": chances.pop("policy"), "baselines": chances}


def _yearly(rows: Rows, times: Sequence[float], unit: str) -> Floats:
    paid = yearly_contributions(rows, times, ())
    return paid if unit == "money" else paid / _by_stage(rows["payroll"], times)[:-1]


def _by_stage(column: Any, times: Sequence[float]) -> Floats:
    return np.reshape(column, (len(times), -1))


def _one_in_twenty(by_date: Floats) -> float:
    return float(np.quantile(by_date.max(axis=0, initial=0), LEVELS[-1]))
