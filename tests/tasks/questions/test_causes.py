"""A stress says what it leaves out, and a comparison finds what has changed."""

import json
import shutil

import pytest
from support import EXAMPLES, QUICK, scheme

from branchwise import InputError, check, compare, run, stress
from branchwise.models.markets.asset_kinds import asset_kinds

pytestmark = pytest.mark.usefixtures("without_reports", "with_little_learning")

SMALL = QUICK | {"sampling.collapse": "mean", "evaluation.paths": 10}


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        ("US Equity - Small/Mid Cap", "equities"),
        ("MSCI World hedged", "equities"),
        ("Corporate equities", "equities"),
        ("Private Equity", "private_equity"),
        ("Equity Hedge", "hedge_funds"),
        ("FTSE Gilts All Stocks", "bonds"),
        ("US Corporate Bonds - High Yield", "credit"),
        ("Private debt", "credit"),
        ("Private real estate", "property"),
        ("US Treasuries (Cash Equivalents)", "cash"),
        ("Emerging", None),
    ],
)
def test_a_rows_name_tells_its_kind(title, kind):
    assert asset_kinds(["x"], {}, {"x": title}) == {"x": kind}
    assert asset_kinds(["x"], {"X": "other"}, {"x": title}) == {"x": "other"}


@pytest.fixture(scope="module")
def fund(tmp_path_factory, without_reports):
    """No asset's own name tells its kind. The rows of two do."""
    folder = tmp_path_factory.mktemp("fund")
    rows = {"us": "US Equity", "pe": "Private Equity", "em": "Emerging"}
    (folder / "t.csv").write_text("Class,Compound,Volatility\n" + "".join(f"{row},6%,18%\n" for row in rows.values()))
    (folder / "c.csv").write_text(
        ",US Equity,Private Equity,Emerging\nUS Equity,1,0,0\nPrivate Equity,0,1,0\nEmerging,0,0,1"
    )
    market = {"model": "assumptions", "assumptions": [folder / "t.csv", folder / "c.csv"], "assets": rows}
    return run("frc", folder / "run", overrides=SMALL | {"market": market}, prefect=False)


def test_a_stress_strikes_by_kind_and_names_what_it_leaves_out(fund, tmp_path):
    result = stress(fund, tmp_path, prefect=False).result
    assert [case["name"] for case in result["cases"]] == ["own market", "equities -40%"]
    assert "months, us returns -40%. " in result["cases"][1]["description"]
    assert list(result["skipped"]) == ["rates", "inflation"]
    for said in ("shock to rates was skipped", "shock to inflation was skipped", "what kind of asset em is"):
        assert any(said in warning for warning in result["warnings"])


def test_kinds_can_be_stated_for_a_stored_run(fund, tmp_path):
    options = {"shocks": ["equities", "private_equity=-10%"], "overrides": {"market.asset_kinds.em": "equities"}}
    result = stress(fund, tmp_path, prefect=False, **options).result
    listed, private = (case["description"] for case in result["cases"][1:])
    assert "us returns -40% and em returns -40%" in listed and "pe returns -10%" in private and not result["warnings"]


def test_a_shock_that_reaches_nothing_says_so(tmp_path):
    study = scheme() | SMALL | {"market.parameters.inflation": {}}
    stored = run("frc", tmp_path / "run", overrides=study, prefect=False)
    [warning] = stress(stored, tmp_path / "stress", prefect=False).result["warnings"]
    assert warning.startswith("In inflation +5%, the baselines end just as in the study's own market")


@pytest.mark.parametrize(("kinds", "message"), [({"stok": "equities"}, "Did you mean stock"), ({"stock": "x"}, "cash")])
def test_a_wrong_kind_is_refused(kinds, message):
    with pytest.raises(InputError, match=message):
        check(overrides={"market.asset_kinds": kinds})


@pytest.fixture
def own(tmp_path):
    """Runs the example plug-ins from a copy that can be edited."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)

    def edited(name, change=("", ""), **more):
        market = tmp_path / "own_market.py"
        market.write_text(market.read_text().replace(*change))
        return run(tmp_path / "own_models.toml", tmp_path / name, overrides=SMALL | more, prefect=False)

    return edited


def compared(before, after, **overrides):
    out = f"{after.folder.url}-{before.folder.url.rpartition('/')[2]}-{len(overrides)}"
    return compare(before, after, out, overrides=overrides, prefect=False).result


def test_an_edited_plug_in_is_a_changed_input(own, tmp_path):
    calm, wild = own("calm"), own("wild", ("= 0.16", "= 0.30"))
    result = compared(calm, wild)
    assert result["inputs"][0] == {"key": "market.parameters.volatility", "before": "0.16", "after": "0.3"}
    assert result["inputs"][1]["key"] == "market plug-in own_market.py"
    assert "by more than sampling noise in deposits and stock" in result["verdict"]

    backward = compared(wild, calm)  # the second run's plug-in is gone, so its noise cannot be measured
    assert "noise was not measured" in backward["verdict"] and "has changed since" in backward["warnings"][0]
    with pytest.raises(InputError, match=r"own_market\.py, or a module that it imports, has changed"):
        stress(calm, tmp_path / "stress", prefect=False)


def test_a_cause_that_no_run_recorded_is_not_called_noise(own, tmp_path):
    (tmp_path / "volatility.txt").write_text("0.16")
    calm = own(
        "calm", ("0.2 * self.volatility**2", f"0.2 * float(open({str(tmp_path / 'volatility.txt')!r}).read())**2")
    )
    (tmp_path / "volatility.txt").write_text("0.6")
    verdict = compared(calm, own("wild"))["verdict"]
    assert "something else has changed" in verdict and "noise could explain" not in verdict


def test_a_move_is_called_noise_only_where_noise_was_measured(tmp_path):
    study = SMALL | {"market.model": "lognormal", "portfolio.target_growth": 0.04, "portfolio.max_weight": 1}
    first, second = (
        run("frc", tmp_path / str(seed), overrides=study | {"seed": seed}, prefect=False) for seed in (0, 1)
    )
    unmeasured, measured = compared(first, second, **{"evaluation.replications": 0}), compared(first, second)
    assert "noise was not measured" in unmeasured["verdict"] and unmeasured["outlook"]["cvar"]["noise"] is None
    assert "sampling noise could explain" in measured["verdict"] and measured["seeds"] == 3


def test_the_version_and_the_order_of_the_assets_are_inputs_and_a_written_default_is_not(tmp_path):
    def stored(name, more):
        return run("frc", tmp_path / name, overrides=scheme() | SMALL | more, prefect=False)

    plain = stored("plain", {})
    defaults = {"market.parameters.curve.term_premium": 0.005, "market.parameters.returns": "over_cash"}
    defaults |= {"portfolio.funding_target": 1, "portfolio.max_weight": {"long": 1}, "portfolio.holdings.deposits": 0}
    assert compared(plain, stored("written", defaults))["verdict"] == "Nothing has changed."

    swapped = stored("swapped", {"market.parameters.bonds": {"long": {"duration": 25}, "short": {"duration": 2}}})
    (tmp_path / "plain/run.json").write_text(json.dumps(plain.about | {"version": "0.2.9"}))
    inputs = compared(plain, swapped, **{"evaluation.replications": 0})["inputs"]
    assert [one["key"] for one in inputs] == ["Branchwise version", "order of the assets"]
