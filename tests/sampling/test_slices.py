"""Staggered slices, and the loop on funds whose risk is uneven, against dynamic programming."""

import runpy
import sys

import numpy as np
import pytest
from scipy.stats import norm
from support import ROOT

from branchwise import run
from branchwise.sampling.tails import staggered_weights, tail_weights, weighted_points
from branchwise.tree.keys import derive

pytestmark = pytest.mark.usefixtures("without_reports")


def mean_shortfall(weights, below):
    points = weighted_points(derive(np.arange(len(weights)), 0), weights, 1, 1)[..., 0]
    assert (weights * points).sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert (weights * points**2).sum(axis=1) == pytest.approx(1)
    return (weights[..., None] * np.maximum(below - points[..., None], 0)).sum(axis=1).mean(axis=0)


@pytest.mark.parametrize("size", [4, 5, 8])
def test_cousins_errors_beside_a_kink_cancel(size):
    below = np.linspace(-2.2, 0, 23)
    true = norm.pdf(below) + below * norm.cdf(below)
    alike, staggered = tail_weights(size)[None], staggered_weights(size, (np.arange(40) + 0.5) / 40)
    errors = [np.abs(mean_shortfall(weights, below) - true).max() for weights in (alike, staggered)]
    assert errors[1] < errors[0] / 2


def test_slices_are_cut_finer_where_the_last_ones_asked():
    before, asked = np.full(10, 0.1), np.eye(10)[2]
    usual, finer = (staggered_weights(20, np.array([0.5]), following)[0] for following in (None, (before, asked)))
    counts = [((np.cumsum(weights) > 0.2) & (np.cumsum(weights) < 0.3)).sum() for weights in (usual, finer)]
    assert counts[0] <= 2 and counts[1] >= 10 and finer.sum() == pytest.approx(1)


@pytest.fixture(scope="module")
def uneven():
    return runpy.run_path(str(ROOT / "benchmarks/uneven_funds.py"))["Fund"]()


def test_a_tree_that_is_grown_from_a_narrow_one_loses_little(uneven, tmp_path):
    """The shape 25 x 4 x 4 loses 0.007 when it is drawn at once with equally likely children."""
    assert uneven.optimum == pytest.approx((7.46, 22.9), abs=0.05)
    settings = uneven.settings | {"tree.branching": [4, 4, 4], "sampling.max_scenarios": 400, "evaluation.paths": 0}
    losses = []
    for seed in range(3):
        stored = run(
            "frc", tmp_path / str(seed), overrides=settings | {"sampling.collapse": "mean", "seed": seed}, prefect=False
        )
        losses.append(uneven.loss(stored.result["first_stage"]["stock"]))
        assert stored.iterations.scenarios.max() <= 400
    assert np.mean(losses) < 0.005


@pytest.mark.drill
def test_the_loop_opens_the_nodes_where_the_value_is_spoilt_and_wins_back_the_loss(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    benchmark = runpy.run_path(str(ROOT / "benchmarks/spoilt.py"))
    case = benchmark["CASES"]["Wealth below 95, in years 1 to 3"]
    stock, (inside, outside) = benchmark["outcome"](case, 2000, [[2000], [250, 8], [55, 6, 6]], seed=0)
    loop, closed, *others = case.fund.optimum[0] - case.fund.value(np.array(stock))
    assert inside > 0.95 and outside < inside and loop < 0.1 * closed and loop < 0.5 * min(others)
