"""Families from a pool have the moments of their own node."""

import numpy as np
import pytest
from support import instance_for, scheme

from branchwise.sampling.families import FamilyPool
from branchwise.sampling.period import Period
from branchwise.sampling.tails import tail_weights
from branchwise.tree.keys import derive


class Market:
    """Log returns whose mean follows the state, and whose volatility does too unless it is `steady`."""

    assets, states, factors, step = ("first", "second"), ("level",), 2, 1.0

    def __init__(self, steady):
        self.steady = steady

    def log_moments(self, level):
        return np.array([0.03 + 0.1 * level, 0.05 - 0.2 * level]), np.outer([0.1, 0.2], 1 + (not self.steady) * level)

    def advance(self, state, shocks):
        mean, volatility = self.log_moments(state[0])
        return state, np.exp(mean + volatility * shocks)


@pytest.mark.parametrize("steady", [True, False])
def test_each_family_has_the_lognormal_moments_of_its_own_state(steady):
    market, level, weights = Market(steady), np.linspace(-0.5, 0.5, 40), tail_weights(20)
    pool = FamilyPool(Period(market, 1, np.zeros(1), derive(0, 0), 2048), weights)
    _, growth = pool.families(level[:, None], derive(np.arange(40), 0))
    log_mean, volatility = market.log_moments(level)
    mean = np.exp(log_mean + volatility**2 / 2).T
    assert weights @ growth == pytest.approx(mean, rel=1e-4)
    deviation = np.sqrt(weights @ (growth - mean[:, None]) ** 2)
    assert deviation == pytest.approx(mean * np.sqrt(np.expm1(volatility.T**2)), rel=1e-2)


def test_a_market_with_a_curve_needs_no_pilot_sample_at_each_node(monkeypatch):
    instance = instance_for(scheme())
    paths = instance.plain_paths("test", 50)
    monkeypatch.setattr(Period, "moments", None)
    family = instance.sampler("test").family(1, paths.state[paths.tree.nodes(1)], paths.tree.key[paths.tree.nodes(1)])
    assert np.ptp(family.growth[:, 0, 0]) > 0.01  # each has its own rate on deposits
