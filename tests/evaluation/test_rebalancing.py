"""A fixed rule's decisions without a solver, against the optimum of the program that defines them."""

import numpy as np
import pytest
from support import instance_for, scheme

from branchwise.evaluation.baselines import decisions as deciding
from branchwise.evaluation.baselines.rebalancing import by_rule
from branchwise.evaluation.simulation import simulate_weights

COSTS = {"short": 0.001, "long": 0.002, "equities": 0.004, "property": 0.03}  # no two alike, so that there is no tie
LONGER = {"horizon.periods": [1, 2, 1]}
NESTED = {
    "risky": {"assets": ["long", "equities", "property"], "min_weight": 0.5, "max_weight": 0.85},
    "growth": {"assets": ["equities", "property"], "min_weight": 0.2, "max_weight": 0.45},
}
CROSSING = NESTED | {"other": {"assets": ["short", "equities"], "max_weight": 0.4}}
LIMITS = {"min_weight": {"property": 0.09}, "max_weight": {"property": 0.11, "deposits": 0.05}}
BILLIONS = {
    "holdings": {"short": 25e9, "long": 30e9, "equities": 35e9, "property": 10e9},
    "pensions": {"all": {"first_payment": 4.8e9, "years": 40}},
}
FUNDS = {  # the portfolio's keys, and whether the rule decides everywhere
    "plain": ({}, True),
    "billions": (BILLIONS | {"funding_floor": 0.9, "max_extra_contribution": 1e9}, True),
    "forced trades": (LIMITS | {"illiquid": {"property": 0.002}, "max_extra_contribution": 5}, True),
    "nested groups": ({"groups": NESTED, "illiquid": {"property": 0.05}}, True),
    "crossing groups": ({"groups": CROSSING}, False),
    "ruin": ({"pensions": {"all": {"first_payment": 36, "years": 10}}, "max_extra_contribution": 1}, False),
}


def assert_same_as_the_program(settings, monkeypatch):
    """Gives the share of decisions that needed no solver."""
    instance = instance_for(settings)
    problem = instance.problem
    program = problem.program(instance.plain_paths("test", 60))
    weights, shares = np.random.default_rng(0).dirichlet(np.ones(len(problem.assets)), 60), []

    def simulated(is_allowed):
        def rule(*given):
            decisions, passed = by_rule(*given)
            shares.append(passed.mean())
            return decisions, passed & is_allowed

        monkeypatch.setattr(deciding, "by_rule", rule)
        return simulate_weights(problem, program, weights, instance.control())

    solved, ruled = simulated(False), simulated(True)
    size = solved.hold[:, 0].sum(axis=1).mean()
    for name in ("hold", "wealth", "value"):
        assert getattr(ruled, name) == pytest.approx(getattr(solved, name), abs=1e-6 * size)
    return np.mean(shares)


@pytest.mark.parametrize("name", FUNDS)
def test_a_pension_scheme_trades_as_the_program_would(name, monkeypatch):
    keys, is_everywhere = FUNDS[name]
    share = assert_same_as_the_program(scheme(transaction_cost=COSTS, **keys) | LONGER, monkeypatch)
    assert share == 1 if is_everywhere else 0.2 < share < 1


@pytest.mark.parametrize(("turnover", "is_everywhere"), [(2, True), (0.5, False)])
def test_a_utility_is_measured_and_a_limit_on_turnover_is_left_to_the_solver(turnover, is_everywhere, monkeypatch):
    settings = {"portfolio.max_turnover": turnover, "portfolio.cash_flows": [5, -10, 0], "market.model": "lognormal"}
    settings["portfolio.transaction_cost"] = {"bonds": 0.002, "stock": 0.005}
    share = assert_same_as_the_program(settings | LONGER, monkeypatch)
    assert share == 1 if is_everywhere else 0.2 < share < 1
