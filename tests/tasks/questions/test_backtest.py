"""A study walked through history."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support import QUICK, made_up_history, stored_tables

from branchwise import InputError, backtest
from branchwise.tasks.progress import Listener

pytestmark = [pytest.mark.drill, pytest.mark.usefixtures("without_reports")]

HISTORY = made_up_history()
COST, MIX = 0.01, {"deposits": 0.1, "bonds": 0.3, "stock": 0.6}


def walk(folder, history=HISTORY, last="2013-12", more=None, **options):
    folder.mkdir(exist_ok=True)
    history.to_csv(folder / "returns.csv")
    market = {"market.model": "lognormal", "market.history": [str(folder / "returns.csv")]}
    fund = {"portfolio.transaction_cost": COST, "portfolio.holdings": {"deposits": 100}}
    overrides = QUICK | market | fund | (more or {})
    return backtest("frc", "2010-12", last, folder / "out", overrides=overrides, prefect=False, **options)


@pytest.fixture(scope="module")
def walked(tmp_path_factory, without_reports):
    return walk(tmp_path_factory.mktemp("backtest"), benchmark=MIX)


def test_it_decides_once_a_period(walked):
    decisions = walked.result["decisions"]
    assert [one["date"] for one in decisions] == ["2010-12", "2011-12", "2012-12"]
    assert [sum(one["weights"].values()) for one in decisions] == pytest.approx([1, 1, 1])
    assert "one sample" in walked.result["caution"].lower()


def test_later_history_changes_no_earlier_decision(walked, tmp_path):
    history = HISTORY.copy()
    history.loc["2012-01":] *= -2.5
    other = walk(tmp_path, history, benchmark=MIX).result
    assert other["decisions"][:2] == walked.result["decisions"][:2]
    assert other["fixed_mix_weights"] == walked.result["fixed_mix_weights"]
    assert other["decisions"][2] != walked.result["decisions"][2]


def test_rows_after_the_end_are_never_read(walked, tmp_path):
    history = HISTORY.copy().astype(object)
    history.loc["2014-01":] = 250.0
    history.iloc[-1] = "rubbish"
    assert walk(tmp_path, history, benchmark=MIX).result["decisions"] == walked.result["decisions"]


def test_fixed_weights_agree_with_a_separate_calculation(walked):
    weights, costs = np.array(list(MIX.values())), np.array([0, COST, COST])
    held = np.array([100.0, 0, 0])  # the fund starts in deposits
    for year in ("2011", "2012", "2013"):
        total = brentq(lambda w, held=held: w + costs @ abs(w * weights - held) - held.sum(), 0, 1e3, xtol=1e-13)
        held = total * weights * (1 + HISTORY.loc[year]).prod().to_numpy()
    assert walked.result["strategies"]["benchmark"]["wealth"] == pytest.approx(held.sum(), rel=1e-10)


def test_the_policy_earns_what_happened_and_pays_for_its_trades(walked):
    first, second = walked.result["decisions"][:2]
    before = np.array(list(first["holdings"].values())) * (1 + HISTORY.loc["2011"]).prod().to_numpy()
    traded = np.abs(np.array(list(second["holdings"].values())) - before)
    assert second["wealth"] == pytest.approx(before.sum(), rel=1e-10)
    assert second["costs"] == pytest.approx(COST * traded[1:].sum(), abs=1e-5)


def test_drawdown_is_the_fall_from_the_highest_month(walked):
    rows = walked.table("wealth").query("strategy == 'buy_and_hold'")
    assert len(rows) == 37
    fall = 1 - rows.wealth / rows.wealth.cummax()
    assert walked.result["strategies"]["buy_and_hold"]["max_drawdown"] == pytest.approx(fall.max())


def test_what_is_due_is_paid(tmp_path):
    more = {"portfolio.cash_flows": [-5, -5], "portfolio.transaction_cost": 0}
    result = walk(tmp_path, last="2012-12", more=more, benchmark={"stock": 100}).result
    growth = (1 + HISTORY.stock).groupby(HISTORY.index.year).prod()
    assert result["strategies"]["benchmark"]["wealth"] == pytest.approx((100 * growth[2011] - 5) * growth[2012] - 5)


def test_a_pension_fund_shows_its_funding_ratio(tmp_path):
    fund = {"model": "pension", "holdings": {"bonds": 1e9}, "discount_rate": 0.04, "payment_timing": "year-end"}
    fund |= {"pensions": {"all": {"payments": [7e7] * 20}}, "transaction_cost": 0}
    result = walk(tmp_path, last="2012-12", more={"portfolio": fund}).result
    growth = (1 + HISTORY.bonds).groupby(HISTORY.index.year).prod()
    assets, owed = (1e9 * growth[2011] - 7e7) * growth[2012] - 7e7, 7e7 * (1.04 ** -np.arange(1.0, 19)).sum()
    assert result["strategies"]["benchmark"]["funding_ratio"] == pytest.approx(assets / owed)


def test_stated_parameters_may_carry_hindsight(walked, tmp_path):
    stated = walk(tmp_path, last="2011-12", more={"market.parameters.mean": [0.02, 0.04, 0.08]})
    assert any("hindsight" in warning for warning in stated.result["warnings"])
    assert not any("hindsight" in warning for warning in walked.result["warnings"])


def test_it_continues_after_a_kill(walked, tmp_path, monkeypatch):
    def killed(self, number, total, what):
        if number == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Listener, "reached", killed)
        walk(tmp_path, benchmark=MIX)
    done = {file: file.stat().st_mtime_ns for file in (tmp_path / "out/dates").glob("*/iterations/*/holdings.parquet")}
    resumed = walk(tmp_path, benchmark=MIX)
    assert done and done == {file: file.stat().st_mtime_ns for file in done}
    pd.testing.assert_frame_equal(resumed.table("wealth"), walked.table("wealth"))
    assert stored_tables(resumed.folder.url).keys() == stored_tables(walked.folder.url).keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last": "2009-12"}, "not after 2010-12"),
        ({"last": "2030-12"}, "2015-12"),
        ({"benchmark": {"stocks": 1}}, "Did you mean stock"),
        ({"benchmark": {"stock": 0.6, "bonds": 0.3}}, "add up"),
        ({"more": {"market.history": []}}, "--returns"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        walk(tmp_path, **options)
    assert not (tmp_path / "out").exists()
