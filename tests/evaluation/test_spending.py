"""Investors who spend: their value function, and baselines that differ from the policy in the mix alone."""

import numpy as np
import pytest
from support import EXAMPLES, instance_for

from branchwise import run, stress
from branchwise.evaluation.baselines.other_decisions import spends
from branchwise.report import sentences

pytestmark = pytest.mark.usefixtures("without_reports")

RETIREE = EXAMPLES / "retiree.toml"
QUICK = {"sampling.max_scenarios": 500, "sampling.iterations": 1, "evaluation.paths": 100}
TIERS = np.array([[4, 6], [2, 3], [2, 2], [2, 1.4], [2, 1], [4, 0.6], [8, 0.35]])


def optimum(savings, bequest, years=10):
    """By dynamic programming on a grid of wealth."""
    wealth, spent, weights = np.linspace(0, 800, 1601), np.linspace(0, 24, 49), np.linspace(0, 1, 21)
    utility = np.interp(spent, np.append(0, np.cumsum(TIERS[:, 0])), np.append(0, np.cumsum(TIERS.prod(axis=1))))
    shocks, chance = np.polynomial.hermite_e.hermegauss(41)
    growth = np.exp(0.02) + weights[:, None] * (np.exp(0.04 + 0.2 * shocks) - np.exp(0.02))
    value = bequest * wealth
    for _ in range(years):
        arrived = wealth[:, None, None] * growth
        later = np.interp(arrived, wealth, value) + np.maximum(arrived - 800, 0) * (value[-1] - value[-2]) * 2
        invested, kept = 0.97 * (later @ chance / chance.sum()).max(axis=1), wealth[:, None] - spent
        value = np.where(kept < 0, -np.inf, utility + np.interp(kept, wealth, invested)).max(axis=1)
    return float(np.interp(savings, wealth, value))


def with_wealth_after_spending(folder):
    source = (EXAMPLES / "retiree.py").read_text().replace("m.spending[t] + sum(m.hold", "sum(m.hold")
    (folder / "net.py").write_text(
        source.replace("return m.wealth[t] ==", "return m.wealth[t] + (m.spending[t] if t < last else 0) ==")
    )
    return {"portfolio.model": f"{folder}/net.py:Retiree"}


@pytest.mark.parametrize("is_net", [False, True], ids=["wealth on arrival", "wealth after spending"])
def test_the_retiree_gets_the_optimum_of_dynamic_programming(tmp_path, is_net):
    settings = QUICK | (with_wealth_after_spending(tmp_path) if is_net else {})
    result, best = run(RETIREE, tmp_path / "run", overrides=settings, prefect=False).result, optimum(100, 0.3)
    assert best == pytest.approx(334.83, abs=0.05) and result["closed"] and result["objective_is_sound"]
    assert [result["objective"], result["out_of_sample"]["mean"]] == pytest.approx([best, best], rel=1e-3)
    assert list(result["decisions"]) == ["spending"] and result["decisions"]["spending"][0] == pytest.approx(12)
    assert result["first_stage"]["stock"] / 88 == pytest.approx(0.58, abs=0.02)
    assert 0 < result["out_of_sample"]["fixed_mix"]["advantage"]["mean"] < 0.5
    assert sentences.decisions_table(result)[1][0][:2] == ["spending", "12.00"]


def test_a_baseline_with_the_policys_mix_does_as_well_as_the_policy(tmp_path):
    settings = QUICK | {"portfolio.savings": 200, "portfolio.bequest": 0.6}
    stored = run(RETIREE, tmp_path / "run", overrides=settings, prefect=False)
    tested = stored.result["out_of_sample"]
    assert stored.result["objective"] == pytest.approx(optimum(200, 0.6), rel=1e-3)
    assert (
        tested["fixed_mix_weights"]["stock"] == pytest.approx(1) and abs(tested["fixed_mix"]["advantage"]["mean"]) < 0.5
    )
    paths = stored.table("fresh_paths").pivot(index=["path", "stage"], columns="strategy")
    never_apart = (paths.hold_deposits.policy.fillna(0) < 1e-6).groupby("path").transform("all")
    spent = paths.decision_spending[never_apart].dropna()
    assert never_apart.mean() > 0.5 and list(spent.fixed_mix) == pytest.approx(list(spent.policy), abs=1e-3)
    [own, _] = stress(stored, tmp_path / "stress", shocks="stock=-0.2", prefect=False).result["cases"]
    assert own["fixed_mix"]["mean"] == pytest.approx(tested["fixed_mix"]["mean"])


def test_without_a_value_function_a_baseline_still_spends_as_the_policy_does(tmp_path):
    settings = {"portfolio.savings": 60, "portfolio.bequest": 0.6, "horizon.periods": [1, 1, 1]}
    settings |= {"sampling.collapse": "mean", "evaluation.paths": 20, "evaluation.scenarios": 12}
    tested = run(RETIREE, tmp_path, overrides=QUICK | settings, prefect=False).result["out_of_sample"]
    assert abs(tested["fixed_mix"]["advantage"]["mean"]) < 0.005 * tested["mean"]


def test_only_a_model_that_trades_today_against_later_is_taken_to_spend():
    assert spends(instance_for(study=RETIREE).problem)
    for study in ("frc", "watson", EXAMPLES / "own_models.toml"):
        assert not spends(instance_for(study=study).problem)
