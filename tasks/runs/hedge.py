"""What a run's result says of a scheme's hedge: today's, the advised one, and that of each row of the rule."""

from collections.abc import Mapping
from typing import Any

from branchwise.models.portfolios.hedging import RISKS, durations, exposures, hedge_ratios
from branchwise.scengen.problem import Problem

_BASIS_POINT = 1e-4


def hedge(problem: Problem, advised: Mapping[str, float]) -> dict[str, Any] | None:
    """None for a fund whose liability does not move with the market's curve, or whose market names no durations."""
    by_asset = durations(problem.market)
    if not (problem.valuation and problem.valuation.sensitivities.get("rates") and by_asset["rates"]):
        return None
    owed = problem.valuation.sensitivities

    def per_basis_point(moves: Mapping[str, float]) -> dict[str, float]:
        return {name: _BASIS_POINT * moves.get(risk, 0.0) for risk, name in zip(RISKS, ("pv01", "ie01"), strict=True)}

    sides = {"current": problem.opening or {}, "advised": advised}
    return {"liability": per_basis_point(owed)} | {
        side: hedge_ratios(owed, by_asset, held) | per_basis_point(exposures(by_asset, held))
        for side, held in sides.items()
    }


def with_hedge_ratios(rule: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """The `rule`, with what each row would hedge of today's liability, in a fund at the row's level."""
    assert problem.valuation
    owed, by_asset, ratios = problem.valuation, durations(problem.market), []
    for row in rule["rows"]:
        assets = row.get("level", rule["level_today"]) * owed.present_value
        ratios.append(hedge_ratios(owed.sensitivities, by_asset, {a: assets * w for a, w in row["mix"].items()}))
    return {**rule, "hedge_ratios": ratios}
