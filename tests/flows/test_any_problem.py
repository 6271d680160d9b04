"""Recourse problems that are no funds, discrete outcomes, and branching by the random factors."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from support import EXAMPLES, command, instance_for

import branchwise as bw
from branchwise.report import markdown

SHOPS = Path(__file__).with_name("shops.py")


def shop(market, parameters, periods, **more):
    settings = {"market": {"model": f"{SHOPS}:{market}", "parameters": parameters}, "horizon.periods": [1] * periods}
    return settings | {"portfolio": {"model": f"{SHOPS}:Shop"}, "evaluation.paths": 0} | more


def best_profit(demands, probabilities):
    return max(4 * np.minimum(demands, order) @ probabilities - order for order in demands)


@pytest.fixture(scope="module")
def reservoir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reservoir")
    done = command("run", EXAMPLES / "reservoir.toml", "--no-prefect", "--out", folder)
    assert done.returncode == 0, done.stderr
    return bw.open_run(folder), done.stdout


def test_the_reservoir_is_solved_exactly_and_tested(reservoir):
    result, tested = reservoir[0].result, reservoir[0].result["out_of_sample"]
    assert result["objective"] == pytest.approx(25_000 / 3) and result["stop_reason"] == "exact"
    assert result["scenarios"] == 27 and result["objective_is_sound"] and not result["warnings"]
    assert abs(tested["mean"] - 25_000 / 3) < 1.5 * (tested["high"] - tested["mean"])
    assert result["best_possible"]["mean"] < tested["mean"] and result["evpi"] > 0
    assert bw.solve(bw.read_smps(result["iterations"][0]["smps"]).program).objective == pytest.approx(25_000 / 3)


def test_its_own_decisions_are_shown_everywhere(reservoir):
    stored, printed = reservoir
    decisions = stored.result["decisions"]
    assert np.add(decisions["released"][1:], decisions["burnt"][1:]) == pytest.approx(150)
    for text in (
        printed,
        stored.folder.read("report.html").decode(),
        stored._repr_html_(),
        *markdown.advice(stored.result)[2:3],
    ):
        assert "released" in text and "fixed mix" not in text
    assert len(stored.plot("decisions").axes) == 3 and "decision_stored" in stored.table("fresh_paths")


def test_questions_about_a_mix_are_refused_by_name(reservoir):
    stored, study = reservoir[0], EXAMPLES / "reservoir.toml"
    for ask in (
        lambda: bw.stress(stored, prefect=False),
        lambda: bw.compare(stored, stored, prefect=False),
        lambda: bw.frontier(study, prefect=False),
        lambda: bw.run(study, overrides={"risk.cvar_weight": 1}, prefect=False),
    ):
        with pytest.raises(bw.InputError, match="lacks the variable hold or wealth"):
            ask()


@pytest.mark.usefixtures("without_reports")
def test_a_newsvendor_orders_the_critical_quantile_of_each_good(tmp_path):
    settings = shop("Demand", {}, 1, **{"portfolio.goods": 3, "sampling.max_scenarios": 600})
    stored = bw.run("frc", tmp_path, overrides=settings, prefect=False)
    assert list(stored.allocation.value) == pytest.approx([100 * np.exp(0.3 * norm.ppf(0.75))] * 3, rel=0.015)
    assert list(stored.allocation.index) == ["order[0,0]", "order[0,1]", "order[0,2]"]


@pytest.mark.usefixtures("without_reports")
@pytest.mark.parametrize(
    ("more", "scenarios"),
    [({}, 9), ({"portfolio.whole": True}, 9), ({"tree.branching": [7, 5]}, 35), ({"tree.branching": [2, 1]}, None)],
    ids=["by default", "with integers", "with spare children", "from too few"],
)
def test_unequal_probabilities_are_kept_exactly(tmp_path, more, scenarios):
    probabilities = np.array([0.07, 0, 0.71, 0.22])
    settings = shop("Customers", {"outcome_probabilities": probabilities.tolist()}, 2, **more)
    stored = bw.run("frc", tmp_path, overrides=settings, prefect=False)
    assert stored.result["objective"] == pytest.approx(2 * best_profit(np.arange(4), probabilities), rel=1e-9)
    assert stored.result["stop_reason"] == "exact" and scenarios in (None, stored.result["scenarios"])
    for _, stage in stored.table("paths").query("stage > 0").groupby("stage"):
        assert np.bincount(stage.state_demand_0.astype(int), stage.probability) == pytest.approx(probabilities)


@pytest.mark.usefixtures("without_reports")
def test_a_period_of_several_steps_has_every_sequence_of_outcomes(tmp_path):
    settings = shop("Customers", {"outcome_probabilities": [0.2, 0.8], "step": 0.5}, 1)
    result = bw.run("frc", tmp_path, overrides=settings, prefect=False).result
    assert result["scenarios"] == 4 and result["objective"] == pytest.approx(
        best_profit(np.arange(3), [0.04, 0.32, 0.64])
    )


@pytest.mark.usefixtures("without_reports")
def test_outcomes_that_do_not_fit_the_budget_are_sampled_and_the_answer_is_not_called_exact(tmp_path):
    probabilities = np.arange(1, 41) / 820
    settings = shop(
        "Customers", {"outcome_probabilities": probabilities.tolist()}, 2, **{"sampling.max_scenarios": 600}
    )
    stored = bw.run("frc", tmp_path, overrides=settings, prefect=False)
    assert stored.result["stop_reason"] != "exact" and stored.result["scenarios"] <= 600
    assert stored.result["objective"] == pytest.approx(2 * best_profit(np.arange(40), probabilities), rel=0.04)
    assert not (stored.table("paths").state_demand_0 % 1).any()


@pytest.mark.parametrize(
    ("probabilities", "message"), [([0.3, 0.6], "add up to 0.9"), ([1.2, -0.2], "none below zero"), ("even", "a list")]
)
def test_bad_probabilities_are_refused(probabilities, message):
    with pytest.raises(bw.InputError, match=f"Customers.outcome_probabilities .*{message}"):
        instance_for(shop("Customers", {"outcome_probabilities": probabilities}, 1))


def test_branching_follows_the_factors_that_reach_the_model():
    for factors, goods, least in ((7, 7, 8), (7, 1, 3)):
        instance = instance_for(shop("Demand", {"factors": factors}, 3, **{"portfolio.goods": goods}))
        assert instance.problem.factors == goods and least <= min(instance.study.tree.branching[1:]) <= 2 * least


def test_many_assets_on_one_factor_need_no_more_children_than_two():
    market = {"model": "binomial", "parameters": {"maturities": list(range(2, 13))}}
    instance = instance_for(
        {"market": market, "horizon.periods": [1, 1, 1], "portfolio": {"holdings": {"deposits": 100}}}
    )
    assert len(instance.problem.assets) == 12 and instance.problem.factors == 1
    assert instance.study.tree.branching[1:] == [4, 4]
