"""Frontiers, stresses and comparisons."""

import json

import numpy as np
import pandas as pd
import pytest
from support import QUICK, ROOT, command, made_up_history

from branchwise import InputError, compare, frontier, load_study, run, stress

pytestmark = [pytest.mark.drill, pytest.mark.usefixtures("without_reports")]

STUDY = QUICK | {"market.model": "lognormal", "evaluation.paths": 60}
ASSETS = ["deposits", "bonds", "stock"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory, without_reports):
    return run("frc", tmp_path_factory.mktemp("run"), overrides=STUDY, prefect=False)


def first_wealth(stressed, case, strategy="buy_and_hold"):
    rows = stressed.table("paths").query("stage == 1")
    return rows[(rows["case"] == case) & (rows.strategy == strategy)].sort_values("path").wealth.to_numpy()


def held(stored):
    return np.array([stored.result["first_stage"][asset] for asset in ASSETS])


def test_a_frontier_buys_safety_with_reward(stored, tmp_path):
    traced = frontier("frc", tmp_path, values=[0, 5], overrides=STUDY, prefect=False)
    bold, cautious = traced.result["points"]
    assert cautious["risk"]["mean"] < bold["risk"]["mean"] and cautious["reward"]["mean"] < bold["reward"]["mean"]
    ends = stored.table("fresh_paths").query("strategy == 'policy' and stage == 2").wealth
    assert bold["reward"]["mean"] == pytest.approx(ends.mean())
    assert bold["cvar"]["mean"] == pytest.approx(ends.nsmallest(round(60 * (1 - traced.result["cvar_level"]))).mean())
    strategies = ["policy", "policy", "fixed_mix", "fixed_mix", "glide_path", "glide_path", "holdings"]
    assert list(traced.table("frontier").strategy) == strategies


def test_a_frontier_varies_any_numeric_key(tmp_path):
    options = {"key": "portfolio.max_weight", "values": np.array([0.1, 0.2])}
    points = frontier("frc", tmp_path, overrides=STUDY, prefect=False, **options).result["points"]
    assert [one["weights"]["stock"] for one in points] == pytest.approx([0.1, 0.2], abs=1e-3)


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [("seed", [1, 2], "share their random"), ("risk.cvar_wieght", [0, 1], "cvar_weight"), (None, [1], "two or more")],
)
def test_a_bad_frontier_is_refused(tmp_path, key, values, message):
    with pytest.raises(InputError, match=message):
        frontier("frc", tmp_path, key=key, values=values, overrides=STUDY, prefect=False)


@pytest.mark.parametrize("study", [{}, {"market.model": "brennan-schwartz"}, {"sampling.collapse": "mean"}])
def test_the_studys_own_market_gives_back_the_runs_figures(tmp_path, study):
    study = load_study("frc", STUDY | {"evaluation.paths": 20} | study)
    stored = run(study, tmp_path / "run", prefect=False)
    stressed, fresh = stress(stored, tmp_path / "out", market=study, prefect=False), stored.table("fresh_paths")
    for _, rows in stressed.table("paths").groupby("case"):
        for name in ("policy", "buy_and_hold", "fixed_mix"):
            ours, theirs = (one[one.strategy == name].sort_values(["path", "stage"]) for one in (rows, fresh))
            assert ours.wealth.to_numpy() == pytest.approx(theirs.wealth.to_numpy(), rel=1e-6)
    for key in ("mean", "low", "high", "terminal_wealth", "cvar", "shortfall_probability"):
        assert [case[key] for case in stressed.result["cases"]] == [
            pytest.approx(stored.result["out_of_sample"][key])
        ] * 2


def test_a_shock_strikes_every_path(stored, tmp_path):
    stressed = stress(stored, tmp_path, shocks=["deposits=1%,bonds=-10%,equities"], prefect=False)
    assert first_wealth(stressed, stressed.result["cases"][1]["name"]) == pytest.approx(held(stored) @ [1.01, 0.9, 0.6])


def test_history_happens_again(stored, tmp_path):
    history = made_up_history()
    history.to_csv(tmp_path / "returns.csv")
    stressed = stress(stored, tmp_path / "out", first="2007-12", returns=tmp_path / "returns.csv", prefect=False)
    expected = held(stored) @ (1 + history.loc["2008"]).prod()
    assert first_wealth(stressed, "2007-12 to 2009-12") == pytest.approx(expected)


def test_a_scenario_set_has_a_sheet_for_each_variable(stored, tmp_path):
    returns = np.random.default_rng(0).normal(0.03, 0.05, (3, 25, 4))
    with pd.ExcelWriter(tmp_path / "set.xlsx") as book:
        for name, values in zip(("Cash", "Obligaties", "Aandelen"), returns, strict=True):
            pd.DataFrame(values).to_excel(book, sheet_name=name, header=False, index=False)
    columns = {"deposits": "Cash", "bonds": "Obligaties"}
    stressed = stress(stored, tmp_path / "out", scenarios=tmp_path / "set.xlsx", columns=columns, prefect=False)
    assert first_wealth(stressed, "scenario set") == pytest.approx(held(stored) @ (1 + returns[:, :, 0]))


def test_the_dutch_central_banks_layout_is_read(stored, shared, tmp_path):
    stressed = stress(stored, tmp_path, scenarios=shared / "pension/dnb_equity_100x100.csv", prefect=False)
    assert stressed.result["cases"][1]["paths"] == 100
    assert any("no returns for deposits and bonds" in warning for warning in stressed.result["warnings"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": "stok=-10%"}, "stock"),
        ({"shocks": "stock=-140%"}, "stock"),
        ({"shocks": "rates"}, "rates"),
        ({"overrides": {"portfolio.max_weight": 0.5}}, "stored policy"),
        ({"first": "2007-12"}, "--returns"),
    ],
)
def test_a_bad_stress_is_refused(stored, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        stress(stored, tmp_path, prefect=False, **options)


def test_a_run_compared_with_itself_shows_no_change(stored, tmp_path):
    done = command("compare", stored.folder.url, stored.folder.url, "--out", tmp_path, "--json")
    result = json.loads(done.stdout)
    assert (result["changed"], result["inputs"], result["verdict"]) == (False, [], "Nothing has changed.")


def test_another_seed_is_noise_and_another_limit_is_not(stored, tmp_path):
    def against(name, change):
        other = run("frc", tmp_path / name, overrides=STUDY | change, prefect=False)
        return compare(stored, other, tmp_path / f"{name}-compared", prefect=False).result

    reseeded, limited = against("seed", {"seed": 1}), against("limit", {"portfolio.max_weight": 0.1})
    assert not any(one["is_real"] for one in reseeded["advice"].values())
    assert limited["inputs"] == [{"key": "portfolio.max_weight", "before": "0.7", "after": "0.1"}]
    assert limited["advice"]["stock"]["is_real"] and limited["outlook"]["terminal_wealth"]["is_real"]


def test_a_released_run_can_be_stressed_and_compared(stored, tmp_path):
    released = ROOT / "tests/stored/format-1"
    assert len(stress(released, tmp_path / "stress", shocks="equities", prefect=False).result["cases"]) == 2
    options = {"overrides": {"evaluation.replications": 0}, "prefect": False}
    assert compare(released, stored, tmp_path / "compare", **options).result["changed"]


def test_a_folder_keeps_to_its_own_question(stored, tmp_path):
    stress(stored, tmp_path, shocks="equities", prefect=False)
    with pytest.raises(InputError, match="holds another stress"):
        stress(stored, tmp_path, shocks="bonds=-5%", prefect=False)
    with pytest.raises(InputError, match="holds the output of `branchwise run`"):
        stress(stored, stored.folder.url, prefect=False)
