"""Stated returns are premia over cash, and a run that began with absolute ones keeps them."""

import json
import shutil

import numpy as np
import pytest
from support import RELEASED_RUNS, instance_for, scheme

from branchwise import InputError, backtest, check, compare, frontier, open_run, run, stress

pytestmark = pytest.mark.usefixtures("without_reports")

STEEP = {"maturities": [1, 10, 30], "yields": [0.002, 0.03, 0.05], "correlation_with": {"property": -0.5}}
STUDY = RELEASED_RUNS / "inputs/scheme.toml"
SMALL = {"sampling.collapse": "mean", "tree.branching": [6, 5]}


def log_returns(years, **parameters):
    """By asset, (years, paths), from mirrored draws."""
    given = {f"market.parameters.{key}": value for key, value in parameters.items()}
    market = instance_for(scheme() | {"horizon.periods": [1] * years} | given).problem.market
    random, state, found = np.random.default_rng(0), np.repeat(market.start()[:, None], 20_000, axis=1), []
    for _ in range(max(years, parameters.get("returns_horizon", 0))):
        shocks = random.standard_normal((market.factors, 10_000))
        state, growth = market.advance(state, np.hstack([shocks, -shocks]))
        found.append(np.log(growth))
    return dict(zip(market.assets, np.stack(found, axis=1), strict=True))


@pytest.mark.parametrize(("parameters", "slope"), [({}, 0), ({"crisis": {}}, 0), ({"returns": "absolute"}, -1)])
def test_a_stated_assets_return_over_cash_does_not_depend_on_the_short_rate(parameters, slope):
    returns = log_returns(10, curve=STEEP, **parameters)
    for asset in ("equities", "property"):
        cash, excess = returns["deposits"][1:].ravel(), (returns[asset] - returns["deposits"])[1:].ravel()
        assert np.polyfit(cash, excess, 1)[0] == pytest.approx(slope, abs=0.06)


@pytest.mark.parametrize("parameters", [{}, {"returns_horizon": 1}, {"returns_horizon": 30}])
def test_the_stated_compound_return_holds_over_the_horizon_that_is_named_or_else_the_studys(parameters):
    returns, years = log_returns(7, curve=STEEP, **parameters), parameters.get("returns_horizon", 7)
    assert [returns[asset][:years].mean() for asset in ("equities", "property")] == pytest.approx([0.065, 0.05])
    assert returns["equities"][0].mean() < returns["equities"][-1].mean() - 0.005  # as the curve rises


def test_the_tables_header_names_the_horizon_and_check_shows_the_stated_returns(file):
    table = file("Class,Geometric 10y,Geometric 20y,Volatility\nEquities,6%,7%,16%\nProperty,4%,5%,12%", name="t.csv")
    matrix = file(",Equities,Property\nEquities,1,0.4\nProperty,0.4,1", name="c.csv")
    market = {"model": "assumptions", "assumptions": [table, matrix], "columns": {"compound": "Geometric 20y"}}
    market["parameters"] = {"curve": STEEP, "bonds": {"short": {"duration": 2}, "long": {"duration": 25}}}
    shown = check(overrides=scheme() | {"market": market})["market"]
    assert shown["years"] == 20 and shown["assets"]["equities"]["mean"] == pytest.approx(np.log(1.07))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"curve": None, "bonds": {}, "returns": "over_cash"}, "cannot be over_cash without a curve"),
        ({"returns": "absolute", "returns_horizon": 10}, "returns_horizon has no use"),
        ({"returns": "relative"}, "returns cannot be 'relative'"),
    ],
)
def test_returns_that_mean_nothing_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        check(overrides=scheme() | {f"market.parameters.{key}": value for key, value in parameters.items()})


def test_a_run_with_premia_can_be_stressed_with_absolute_returns(tmp_path):
    stored = run("frc", tmp_path / "run", overrides=scheme() | SMALL, prefect=False)
    absolute = {"market.parameters.returns": "absolute"}
    own, other = stress(stored, tmp_path / "stress", overrides=absolute, prefect=False).result["cases"]
    assert own["mean"] == pytest.approx(stored.result["out_of_sample"]["mean"]) and other["mean"] != own["mean"]


@pytest.fixture
def released(tmp_path):
    """A copy of what 0.2.0 stored, which names its files where they now are."""
    folder = shutil.copytree(RELEASED_RUNS, tmp_path / "scheme")
    for file in folder.rglob("run.json"):
        file.write_text(file.read_text().replace("/tmp/scheme", folder.as_posix()))
    return folder


def test_a_released_run_is_stressed_in_the_market_that_it_began_in(released, tmp_path):
    stressed = stress(released / "run", tmp_path / "stress", prefect=False).result
    for case, before in zip(stressed["cases"], open_run(released / "stress").result["cases"], strict=True):
        assert case["name"] == before["name"]
        held, held_before = (found["buy_and_hold"]["terminal_wealth"] for found in (case, before))
        assert held == pytest.approx(held_before, rel=1e-4)  # it depends on the market, and not on the solver
        assert case["low"] < before["high"] and before["low"] < case["high"]  # 0.2.0 cut V into straight pieces
    assert any("absolute returns" in warning for warning in stressed["warnings"])


@pytest.mark.parametrize("lost", ["result.json", "study.json", "run.json"])
def test_a_released_run_continues_in_the_market_that_it_began_in(released, lost):
    [folder] = (released / "runs").iterdir()
    before = open_run(folder).result
    (folder / lost).unlink()
    overrides = SMALL | {"portfolio.funding_target": 1.2, "evaluation.replications": 1}
    after = run(released / "inputs/scheme.toml", folder, overrides=overrides, prefect=False).result
    assert after["replications"]["objective"] == pytest.approx(before["replications"]["objective"])
    assert 'goes on as it began, with market.parameters.returns = "absolute"' in " ".join(after["warnings"])
    with pytest.raises(InputError, match=r"differs in market\.parameters\.returns"):
        corrected = overrides | {"market.parameters.returns": "over_cash"}
        run(released / "inputs/scheme.toml", folder, overrides=corrected, prefect=False)


def test_a_released_folder_is_found_under_its_old_name_only_in_its_own_market(released, monkeypatch):
    monkeypatch.chdir(released)
    [folder] = (released / "runs").iterdir()
    stored = json.loads((folder / "study.json").read_text())  # a fit to history differs in its last digits by machine
    overrides = {key: value for key, value in stored.items() if key != "name"}
    del overrides["sampling"]["redraw_root_below"]  # whose default has changed
    absolute = overrides | {"market.parameters.returns": "absolute"}
    corrected = run(STUDY, overrides=json.loads(json.dumps(overrides)), prefect=False)
    assert "/runs/Fonds-Zürich-" in corrected.folder.url
    assert run(STUDY, overrides=absolute, prefect=False).folder.url == folder.as_posix()
    keys = [one["key"] for one in compare(folder, corrected, prefect=False).result["inputs"]]
    assert keys == ["market.parameters.returns", "market.parameters.returns_horizon", "sampling.redraw_root_below"]


@pytest.mark.drill
def test_a_released_frontier_and_backtest_continue_in_the_market_that_they_began_in(released):
    study, options = released / "inputs/scheme.toml", {"overrides": SMALL, "prefect": False}
    before = [open_run(released / kind).result for kind in ("frontier", "backtest")]
    traced = frontier(study, released / "frontier", values=[0.2, 1], **options).result
    returns = released / "inputs/returns.csv"
    walked = backtest(study, "2011-12", "2013-12", released / "backtest", returns=returns, **options).result
    for point, stored in zip(traced["points"], before[0]["points"], strict=True):
        assert point["weights"] == pytest.approx(stored["weights"], abs=1e-6)
    absolute = {"overrides": SMALL | {"market.parameters.returns": "absolute"}, "prefect": False}
    anew = frontier(study, released / "anew", values=[0.2, 1], **absolute).result  # later dates plan on other trees now
    assert [point["reward"] for point in traced["points"]] == [point["reward"] for point in anew["points"]]
    assert walked["strategies"]["policy"] == pytest.approx(before[1]["strategies"]["policy"])
