"""Shrunk fits, and Black and Litterman's views."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from support import ROOT, made_up_history

from branchwise import InputError, LognormalMarket, Study, calibrate, check
from branchwise.cli.main import branchwise
from branchwise.models.markets.autoregression.shrinkage import shrunk_correlation


@pytest.mark.parametrize("name", ["`us_public`", "`pension`, with cash at 4%", "Sharpe ratios of 0.3 ± 0.1"])
def test_shrunk_means_lose_far_less_than_sample_means(name):
    benchmark = runpy.run_path(str(ROOT / "benchmarks/shrinkage.py"))
    raw, shrunk = benchmark["mean_losses"](benchmark["MARKETS"][name], 100)
    assert shrunk < 0.6 * raw


def test_the_weight_of_the_constant_correlation_is_that_of_pyportfolioopt():
    random = np.random.default_rng(0)
    sample = random.normal(size=(2000, 6)) @ (np.eye(6) + 0.08 * random.normal(size=(6, 6))) * np.arange(1, 7) / 100
    shrunk, weight = shrunk_correlation(sample - sample.mean(axis=0))
    raw = np.corrcoef(sample.T)
    assert weight == pytest.approx(0.02736, rel=2e-3)  # its covariance has n - 1 for n
    assert shrunk[0, 1] == pytest.approx((1 - weight) * raw[0, 1] + weight * (raw.sum() - 6) / 30)


def test_the_command_the_function_and_the_study_key_shrink_alike(tmp_path):
    made_up_history().to_csv(file := tmp_path / "returns.csv")
    raw, shrunk = calibrate("lognormal", file), calibrate("lognormal", file, shrink=True)
    printed = CliRunner().invoke(branchwise, ["calibrate", "lognormal", str(file), "--shrink", "--json"]).stdout
    assert json.loads(printed)["parameters"] == shrunk.parameters != raw.parameters
    assert [one["raw"] for one in shrunk.shrinkage["means"].values()] == raw.parameters["mean"]
    assert shrunk.parameters["volatility"] == raw.parameters["volatility"]
    market = {"model": "lognormal", "history": str(file)}
    assert check(Study(market=market | {"shrink": True}))["shrinkage"] == shrunk.shrinkage
    assert check(Study(market=market))["shrinkage"] is None
    assert "raw and shrunk" in CliRunner().invoke(branchwise, ["calibrate", "lognormal", str(file), "--shrink"]).stdout


@pytest.mark.parametrize("table", ["table4", "table5"])
def test_he_and_littermans_tables_are_reproduced(shared, table):
    assets, correlation, views = (
        pd.read_csv(shared / f"checks/he_litterman_{name}.csv", index_col=0)
        for name in ("assets", "correlation", "views")
    )
    used = views[views.used_in.str.contains(table)].iterrows()
    stated = {name: {"assets": view[assets.index].to_dict(), "expects": view.expected} for name, view in used}
    keys = {"weights": assets.market_weight.to_dict(), "cash": 0, "views": stated}
    market = LognormalMarket(
        mean=0 * assets.volatility, volatility=assets.volatility, correlation=correlation, black_litterman=keys
    )
    found = pd.DataFrame(check(Study(market=market))["views"]).T
    for column, published in {
        "prior": "equilibrium_return",
        "posterior": f"{table}_return",
        "weight": f"{table}_weight",
    }.items():
        assert found[column].to_numpy() == pytest.approx(assets[published].to_numpy(), abs=0.0006)


def with_views(**views):
    return {"market.model": "lognormal", "market.black_litterman": {"views": views}}


def test_a_certain_view_is_met_and_reaches_correlated_assets():
    found = check(overrides=with_views(ours={"assets": {"stock": 1}, "expects": 0.05, "error": 0}))
    stock, bonds = found["views"]["stock"], found["views"]["bonds"]
    assert stock["posterior"] == pytest.approx(0.05)
    assert bonds["posterior"] - bonds["stated"] == pytest.approx(0.25 * 0.08 / 0.18 * (0.05 - stock["stated"]))
    assert found["market"]["assets"]["stock"]["mean"] == pytest.approx(np.log(1.05) - 0.18**2 / 2)


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ({"ours": {"assets": {"stocks": 1}, "expects": 0.05}}, "views.ours names stocks.*Did you mean stock"),
        ({"ours": {"assets": {"stock": 0.5}, "expects": 0.05}}, "assets add up to 0.5"),
        (
            {
                "high": {"assets": {"stock": 1}, "expects": 0.08, "error": 0},
                "low": {"assets": {"bonds": 1}, "expects": 0.04, "error": 0},
                "narrow": {"assets": {"stock": 1, "bonds": -1}, "expects": 0.01, "error": 0},
                "vague": {"assets": {"deposits": 1}, "expects": 0.03},
            },
            "cannot all be certain: high, low and narrow would",
        ),
    ],
)
def test_a_view_that_cannot_hold_is_refused_by_name(views, message):
    with pytest.raises(InputError, match=message):
        check(overrides=with_views(**views))
