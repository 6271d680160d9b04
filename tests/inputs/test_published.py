"""Public files, unedited."""

import numpy as np
import pytest

from branchwise import InputError, calibrate, check

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("name", "files", "maturities", "quoted", "ten_years"),
    [
        ("treasury_2023.csv", {}, 13, None, 0.0466),
        ("treasury_2025.csv", {}, 14, None, 0.0418),
        ("treasury_hqm.csv", {}, 200, "zero", 0.0326),
        ("eiopa_euro.xlsx", {"sheet": "RFR_spot_no_VA"}, 150, "zero", 0.02597),
        ("dnb_zero_curve.csv", {}, 100, "zero", -0.0019),
        ("fred_rates.xlsx", {}, 3, None, 0.0418),
    ],
)
def test_curves(shared, name, files, maturities, quoted, ten_years):
    curve = calibrate("curve", shared / "market" / name, files=files).parameters["curve"]
    assert (len(curve["maturities"]), curve.get("quoted")) == (maturities, quoted)
    assert curve["yields"][curve["maturities"].index(10)] == pytest.approx(ten_years)


@pytest.mark.parametrize(
    ("name", "columns", "rise", "within"),
    [("ons_cpih_rate.csv", {}, 0.092, 1e-9), ("eurostat_hicp.xlsx", {"prices": "Germany"}, 0.096, 0.002)],
)
def test_inflation_in_2022(shared, name, columns, rise, within):
    files = shared / "market/FRB_H15.csv", shared / "market" / name
    inflation = calibrate("curve", *files, columns=columns, last="2022-12").parameters["inflation"]
    assert np.expm1(inflation["initial"]) == pytest.approx(rise, abs=within)


def test_real_yields_and_holidays(shared):
    with pytest.raises(InputError, match=r"DFII10 in DFII10\.csv.* are real"):
        calibrate("curve", *(shared / f"market/DFII{years}.csv" for years in (10, 20, 30)))
    bonds = calibrate("lognormal", shared / "market/fred_rates.xlsx", columns={"bonds": "DGS10"})
    assert bonds.parameters["volatility"] == pytest.approx([0.073], abs=5e-4)


def test_los_angeles_from_its_tables_as_published(shared):
    folder = shared / "schemes/lafpp"
    published = {
        f"portfolio.{key}": str(folder / "gasb67_as_published.csv") for key in ("liabilities", "contributions")
    }
    published |= {"market.assumptions": [str(folder / "horizon2016_exhibit14.csv")]}
    published |= {"market.columns.compound": "20-Year Horizon Geom."}
    with pytest.raises(InputError, match=r"files\.gaps"):
        check(folder / "study.toml", overrides=published)
    found, edited = (
        check(folder / "study.toml", overrides=keys) for keys in (published | {"files.gaps": "smooth"}, {})
    )
    assert found["market"] == edited["market"]
    assert found["present_value"] == pytest.approx(edited["present_value"], rel=0.01)
    straight = check(folder / "study.toml", overrides=published | {"files.gaps": "interpolate"})
    assert "Straight lines cut across" in " ".join(straight["warnings"])
