"""A fund's risk in the coming year, whatever the study's first period is."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.sampling.settings import Draws
from branchwise.scengen.problem import Problem, simulator_for
from branchwise.tree import Tree

LEVEL = 0.95
RISKS = ("rates", "inflation", "equities", "credit", "longevity", "other")
_DRAWS = 40_000  # which give a 1-in-20 loss to about 0.6% of itself
_OF_KIND = {"equities": "equities", "private_equity": "equities", "credit": "credit", "bonds": "rates", "cash": "rates"}
_OF_STATE = {"longevity": "longevity|survivors", "credit": "credit", "inflation": "inflation|prices|wage"}
_OF_STATE |= {"rates": "level|slope|rate"}
_POWERS = (1, 2, 3)


@dataclass(frozen=True, eq=False)
class YearAhead:
    """Equally likely outcomes of a year. They depend on no seed, so every run has the same."""

    assets: list[str]
    is_priced: np.ndarray  # by asset: it moves with the curve, and so with the liability
    state: Mapping[str, Floats]
    growth: Floats  # (outcomes, assets)
    due: Floats  # net of regular contributions
    liability: Floats
    liability_today: float

    def funding_fall(self, held: Floats) -> float:
        """The fall in the funding ratio that these holdings exceed one time in twenty."""
        ratios = (self.growth @ held - self.due) / self.liability
        return float(held.sum() / self.liability_today - np.quantile(ratios, 1 - LEVEL))

    def risk(self, held: Floats, kinds: Mapping[str, str | None]) -> dict[str, Any]:
        """The value at risk of the surplus, against its expected value. Each of the `parts` is of one risk alone."""
        of_state = self.growth[:, self.is_priced] @ held[self.is_priced] - self.due - self.liability
        moves = self._by_risk(of_state)
        for i in np.flatnonzero(~self.is_priced):
            moves[_OF_KIND.get(kinds.get(self.assets[i]) or "", "other")] += held[i] * self.growth[:, i]
        total = _value_at_risk(self.growth @ held - self.due - self.liability)
        parts = {risk: _value_at_risk(move) for risk, move in moves.items()}
        return {
            "total": total,
            "parts": parts | {"diversification": total - sum(parts.values())},
            "expected_return": float((self.growth @ held).mean() / held.sum() - 1) if held.sum() else 0.0,
            "funding_fall": self.funding_fall(held) if self.liability_today and self.liability.min() > 0 else None,
        }

    def _by_risk(self, amounts: Floats) -> dict[str, Floats]:
        """Split `amounts` that follow the market's state, by regression on the powers of each part of it."""
        moves = {risk: np.zeros(len(amounts)) for risk in RISKS}
        moving = {name: values for name, values in self.state.items() if values.std() > 1e-12 * np.abs(values).max()}
        if not moving or not np.ptp(amounts):
            return moves
        standard = {name: (values - values.mean()) / values.std() for name, values in moving.items()}
        terms = np.array([values**power for values in standard.values() for power in _POWERS])
        terms -= terms.mean(axis=1, keepdims=True)
        sizes = np.linalg.lstsq(terms @ terms.T, terms @ amounts, rcond=1e-12)[0]
        for name, move in zip(standard, (sizes[:, None] * terms).reshape(len(standard), len(_POWERS), -1), strict=True):
            moves[next((risk for risk, words in _OF_STATE.items() if re.search(words, name)), "other")] += move.sum(
                axis=0
            )
        return moves


def has_year_ahead(problem: Problem) -> bool:
    """Whether the market can step a year, and the model owes nothing or can tell what it will owe then."""
    steps, can_tell = 1 / problem.market.step, hasattr(problem.portfolio, "obligations")
    return problem.is_fund and abs(steps - round(steps)) < 1e-6 and (can_tell or not problem.has_liability)


@lru_cache(maxsize=2)
def year_ahead(problem: Problem) -> YearAhead:
    market = problem.market
    sample = simulator_for(market, [1.0], 0, Draws(shocks="plain")).sample(Tree.from_branching([_DRAWS]))
    state = dict(zip(market.states, sample.state[1:].T, strict=True))
    due, liability, today = np.zeros(_DRAWS), np.zeros(_DRAWS), 0.0
    if problem.valuation and (owed := getattr(problem.portfolio, "obligations", None)):
        due, liability = due + owed.due(state, 0.0, 1.0), liability + owed.liability(state, 1.0)
        today = problem.valuation.present_value
    is_priced = np.isin(problem.assets, list(getattr(market, "priced_from", ())))
    return YearAhead(list(problem.assets), is_priced, state, sample.growth[1:, problem.held], due, liability, today)


def _value_at_risk(amounts: Floats) -> float:
    return float(amounts.mean() - np.quantile(amounts, 1 - LEVEL)) if np.ptp(amounts) else 0.0
