"""What two real pension funds showed: low rates, runs that cannot fit, and the funds themselves."""

import numpy as np
import pytest
from real_funds import los_angeles, uss
from support import scheme

from branchwise import InputError, check, run, stress
from branchwise.value.settings import Effort


@pytest.mark.parametrize("seed", range(2))
def test_rates_near_and_below_zero_leave_every_path_a_decision(tmp_path, monkeypatch, seed):
    """V is learnt on few histories, so many out-of-sample paths have rates far below any that it has seen."""
    monkeypatch.setattr("branchwise.flows.sampling_loop.write_report", lambda location: None)
    monkeypatch.setattr(Effort, "of", lambda *given: Effort(histories=20, levels=8))
    curve = {"yields": [0.001, 0.003, 0.007], "volatility": [0.015, 0.008]}
    study = scheme(pensions={"all": {"first_payment": 2.2, "years": 60}}) | {"market.parameters.curve": curve}
    study |= {"horizon.periods": [1] * 5, "evaluation.paths": 150, "seed": seed}
    stored = run("frc", tmp_path, overrides=study, prefect=False)
    assert stored.result["out_of_sample"], stored.result["warnings"]
    paths = stored.table("fresh_paths").query("strategy == 'policy' and stage < 5")
    assert paths.filter(like="hold_").sum(axis=1).min() > 10  # no fund has thrown its money away


@pytest.mark.parametrize(
    ("study", "overrides", "message"),
    [
        (
            "frc",
            {"sampling.max_scenarios": 1_000_000},
            r"tree of 1,000,000 scenarios .* Reduce sampling\.max_scenarios",
        ),
        ("pension", {"evaluation.paths": 1_000_000}, r"1,000,000 out-of-sample paths .* Reduce evaluation\.paths"),
        (
            "pension",
            {"sampling.max_scenarios": 500_000, "sampling.iterations": 1, "tree.branching": [40] + [1] * 19},
            "Learning",
        ),
    ],
)
def test_a_run_that_cannot_fit_in_memory_is_refused_before_it_starts(tmp_path, monkeypatch, study, overrides, message):
    monkeypatch.setattr("branchwise.numerics.memory.memory_limit", lambda: 2e9)
    assert 0.5e9 < check(study)["size"]["memory"] < 2e9
    with pytest.raises(InputError, match=message):
        run(study, tmp_path / "run", overrides=overrides, prefect=False)
    assert not (tmp_path / "run").exists()


def test_a_budget_that_the_loop_cannot_reach_needs_no_memory():
    small = {"tree.branching": [4] * 4, "sampling.collapse": "mean", "sampling.max_scenarios": 5_000_000}
    assert check(overrides=small)["size"]["memory"] < 1e9


@pytest.mark.drill
@pytest.mark.parametrize(
    ("name", "shocks"), [("uss", ["equities", "rates", "inflation"]), ("lafpp", ["equities", "inflation"])]
)
def test_a_real_fund_goes_through_check_run_and_stress(shared, tmp_path, name, shocks):
    study, small = shared / "schemes" / name / "study.toml", {"sampling.max_scenarios": 200, "evaluation.paths": 40}
    if not study.exists():
        pytest.skip("the real funds' files are absent")
    assert all(check(study)["asset_kinds"].values())
    stored = run(study, tmp_path / "run", overrides=small, prefect=False)
    paths = stored.table("fresh_paths").query("stage <= 5")
    assert np.min(paths.wealth + paths.liability) > 0.2 * stored.allocation.hold.sum()
    held, limits = paths.filter(like="hold_"), stored.study["portfolio"]
    weights = held.div(held.sum(axis=1), axis=0)
    assert all(weights[f"hold_{asset}"].max() < most + 1e-5 for asset, most in limits["max_weight"].items())
    assert all(weights[f"hold_{asset}"].min() > least - 1e-5 for asset, least in limits.get("min_weight", {}).items())
    stressed = stress(stored, tmp_path / "stress", prefect=False).result
    assert [case["name"].split()[0] for case in stressed["cases"][1:]] == shocks
    assert stressed["cases"][0]["mean"] == pytest.approx(stored.result["out_of_sample"]["mean"])
    assert (tmp_path / "run/report.html").exists() and (tmp_path / "stress/report.html").exists()


@pytest.mark.parametrize("flows", ["nominal", "real"])
def test_uss_has_its_published_technical_provisions(shared, flows):
    found = check(uss(shared / "schemes", flows))
    assert found["present_value"] == pytest.approx(80.6e9, rel=0.01)
    assert sum(found["holdings"].values()) == pytest.approx(66.5e9)
    assert found["bases"]["self_sufficiency"]["present_value"] == pytest.approx(102e9, rel=0.01)


def test_los_angeles_has_its_published_funding_ratio(shared):
    assert check(los_angeles(shared / "schemes"))["funding_ratio"] == pytest.approx(0.91, abs=0.001)
