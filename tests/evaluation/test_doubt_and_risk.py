"""Doubt about the expected returns, and the risk of the coming year."""

import numpy as np
import pytest
from scipy.stats import norm
from support import QUICK, instance_for, scheme

from branchwise import run, stress
from branchwise.evaluation.year_ahead import year_ahead

pytestmark = pytest.mark.usefixtures("without_reports")

LOGNORMAL = {"market.model": "lognormal"}
Z = norm.ppf(0.95)


def test_each_path_draws_its_errors_once_whatever_its_shard():
    study = LOGNORMAL | {"horizon.periods": [1, 3]}
    plain, doubted = (instance_for(study | more) for more in ({}, {"evaluation.doubt": 0.02}))
    paths = np.arange(4000)
    moved = np.log(doubted.out_of_sample_paths(paths).growth / plain.out_of_sample_paths(paths).growth).reshape(
        3, -1, 3
    )
    assert moved[2] == pytest.approx(3 * moved[1]) and moved[1].std(axis=0) == pytest.approx([0, 0.02, 0.02], abs=7e-4)
    assert np.corrcoef(moved[1, :, 1:].T)[0, 1] == pytest.approx(0.25, abs=0.04)
    assert doubted.out_of_sample_paths(paths[7:9]).errors == pytest.approx(moved[1, 7:9])


def test_doubt_widens_the_outlook_of_every_strategy_and_changes_no_advice(tmp_path):
    study = QUICK | LOGNORMAL | {"horizon.periods": [5, 5], "evaluation.paths": 400}
    sure = run("frc", tmp_path / "sure", overrides=study, prefect=False)
    unsure = run("frc", tmp_path / "unsure", overrides=study | {"evaluation.doubt": 0.05}, prefect=False)
    assert unsure.result["first_stage"] == sure.result["first_stage"]
    assert unsure.result["rule"]["rows"] == sure.result["rule"]["rows"]
    ends = [one.table("fresh_paths").query("stage == 2").groupby("strategy") for one in (sure, unsure)]
    assert (ends[1].wealth.std() > 1.1 * ends[0].wealth.std()).all()
    luck = ends[1].get_group("policy").luck  # the control variate must not take the doubt's effect away
    assert (
        abs(luck.mean()) < 3 * luck.sem()
        and unsure.result["out_of_sample"]["mean"] < sure.result["out_of_sample"]["low"]
    )
    own = stress(unsure, tmp_path / "stress", shocks="stock=-0.1", prefect=False).result["cases"][0]
    assert own["mean"] == pytest.approx(unsure.result["out_of_sample"]["mean"])


def lognormal_risk(amount, volatility, sign=1):
    """Of an asset, or with a `sign` of -1 of a debt, whose expected value is `amount`."""
    return sign * amount * (1 - np.exp(-sign * Z * volatility - volatility**2 / 2))


def test_the_parts_of_todays_risk_are_those_of_the_closed_form():
    """One payment in 21 years moves with rates and longevity, and a bond of that duration with rates alone."""
    market = {"assets": ["equities"], "mean": [0.06], "volatility": [0.16], "correlation": [[1]]}
    market |= {
        "curve": {"volatility": [0.008, 0]},
        "longevity": {"volatility": 0.001},
        "bonds": {"long": {"duration": 21}},
    }
    fund = {"holdings": {"equities": 40, "long": 30}, "pensions": {"all": {"payments": [0] * 20 + [200]}}}
    study = scheme(payment_timing="year-end", **fund) | {"market.parameters": market}
    problem = instance_for(study).problem
    year, held = year_ahead(problem), np.array(list(problem.opening.values()))
    risk, owed = year.risk(held, {"equities": "equities"}), year.liability.mean()
    unhedged = owed - 30 * year.growth[:, problem.assets.index("long")].mean()
    expected = {
        "equities": lognormal_risk(40 * year.growth[:, -1].mean(), 0.16),
        "rates": lognormal_risk(unhedged, 0.008 * (0.97 ** np.arange(20)).sum(), -1),
        "longevity": lognormal_risk(owed, 0.001 * 21, -1),
        **dict.fromkeys(["inflation", "credit", "other"], 0),
    }
    assert {name: risk["parts"][name] for name in expected} == pytest.approx(expected, rel=0.025)
    assert sum(risk["parts"].values()) == pytest.approx(risk["total"]) and risk["parts"]["diversification"] < 0
    assert risk["total"] == pytest.approx(np.linalg.norm(list(expected.values())), rel=0.06)  # they are independent
