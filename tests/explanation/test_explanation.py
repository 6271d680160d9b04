"""The reasons for the advice, against new runs."""

import math
import shutil

import pytest
from support import RELEASED_RUNS

from branchwise import InputError, explain, run

pytestmark = pytest.mark.usefixtures("without_reports")

MARKET = {"assets": ["deposits", "bonds", "stock", "gold"], "mean": [0.03, 0.04, 0.075, 0.0]}
MARKET |= {"volatility": [0.005, 0.06, 0.17, 0.15]}
MARKET |= {"correlation": [[1, 0, 0, 0], [0, 1, 0.2, 0.1], [0, 0.2, 1, 0.1], [0, 0.1, 0.1, 1]]}
FUND = {
    "max_weight": {"stock": 0.2, "bonds": 0.95},
    "transaction_cost": 0.002,
    "max_turnover": 2,
    "target_growth": 0.04,
}
FUND |= {"holdings": {"deposits": 60, "bonds": 30, "stock": 10}}
STUDY = {"horizon.periods": [1] * 4, "tree.branching": [400, 1, 1, 1], "sampling.iterations": 1}
STUDY |= {"sampling.max_scenarios": 1000, "evaluation.paths": 400, "evaluation.bound_paths": 1}


def ran(folder, means=(), paths=0, **fund):
    market = MARKET | {
        "mean": [dict(means).get(a, mean) for a, mean in zip(MARKET["assets"], MARKET["mean"], strict=True)]
    }
    study = STUDY | {"market": {"model": "lognormal", "parameters": market}, "portfolio": FUND | fund}
    return run("frc", folder, overrides=study | {"evaluation.paths": paths}, prefect=False)


@pytest.fixture(scope="module")
def stored(tmp_path_factory, without_reports):
    return ran(tmp_path_factory.mktemp("run"), paths=400)


@pytest.fixture(scope="module")
def found(stored, tmp_path_factory):
    return explain(stored, tmp_path_factory.mktemp("explain"), prefect=False).result


def test_the_command_finds_what_the_run_did(stored, found):
    assert {key: found[key] for key in stored.result["explanation"]} == stored.result["explanation"]


def test_a_limit_costs_what_a_new_run_gains_without_two_points_of_it(stored, found, tmp_path):
    limits = {limit["key"]: limit for limit in found["limits"]}
    gained = ran(tmp_path, max_weight={"stock": 0.22, "bonds": 0.95}).result["objective"] - stored.result["objective"]
    assert 2 * limits["portfolio.max_weight.stock"]["gain_per_point"] == pytest.approx(gained, rel=0.15)
    assert (
        limits["portfolio.max_weight.stock"]["binds_today"] and not limits["portfolio.max_turnover"]["gain_per_point"]
    )


@pytest.mark.parametrize("beyond", [0.004, -0.004])
def test_an_asset_enters_the_advice_just_above_its_break_even_return(found, tmp_path, beyond):
    weight = ran(tmp_path, {"gold": math.log1p(found["break_even"]["gold"] + beyond)}).allocation.weight["gold"]
    assert weight > 0.01 if beyond > 0 else weight < 1e-6


def test_the_tornado_has_what_new_runs_find(stored, found, tmp_path):
    [row] = [row for row in found["assumptions"] if row["asset"] == "stock"]
    for side, sign in (("lower", -1), ("higher", 1)):
        other = ran(tmp_path / side, {"stock": 0.075 + sign * row["error"]}).result
        assert row[side]["gain"] == pytest.approx(other["objective"] - stored.result["objective"], rel=0.15)
    assert all(row["value_of_knowing"] >= 0 for row in found["assumptions"])


def test_a_fund_at_the_end_of_a_range_loses_the_stated_amount(tmp_path):
    """With one period, a limit holds only today, as a range does."""

    def one_period(name, **limits):
        study = STUDY | {"horizon.periods": [1], "tree.branching": [1000], "evaluation.paths": 0}
        study |= {"market": {"model": "lognormal", "parameters": MARKET}, "portfolio": FUND | limits}
        return run("frc", tmp_path / name, overrides=study, prefect=False)

    free = one_period("free")
    found = explain(free, tmp_path / "explained", loss=0.2, prefect=False).result
    least = found["ranges"]["stock"]["low"]
    lost = free.result["objective"] - one_period("low", max_weight={"stock": least, "bonds": 0.95}).result["objective"]
    assert lost / found["marginal_value"] == pytest.approx(0.2, rel=0.1) and "no value function" in found["warnings"][0]


def test_the_smallest_trade_is_smaller_than_the_advice(found):
    smallest = found["smallest_trade"]
    assert 0 < smallest["moves"] < smallest["advice_moves"] and abs(sum(smallest["trades"].values())) < 0.5
    assert all(one["low"] <= one["advised"] <= one["high"] for one in found["ranges"].values())
    assert found["ranges"]["stock"]["matters"] and not found["ranges"]["gold"]["matters"]


def test_a_run_of_an_earlier_release_can_be_explained(tmp_path):
    explained = explain(shutil.copytree(RELEASED_RUNS / "run", tmp_path / "run"), tmp_path / "out", prefect=False)
    assert (
        len(explained.table("ranges")) == len(explained.result["expected_returns"]) and explained.plot("tornado").axes
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": -1}, "--loss cannot be -1"),
        ({"overrides": {"portfolio.max_weight": 1}}, "portfolio.max_weight cannot change"),
        ({"overrides": {"evaluation.doubt.stocks": 0.01}}, "Did you mean stock"),
    ],
)
def test_a_bad_request_is_refused(stored, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        explain(stored, tmp_path / "out", prefect=False, **options)
