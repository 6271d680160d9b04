"""Members, mortality tables and their improvement."""

import numpy as np
import pandas as pd
import pytest

from branchwise import InputError, PensionFund, Study, check

AGES = np.arange(20, 121)
MAKEHAM = np.append(-np.expm1(-0.00022 - 2.7e-6 * 1.124 ** AGES[:-1] * 0.124 / np.log(1.124)), 1)
MARKET = {"model": "assumptions"}


def table(rates=MAKEHAM, ages=AGES):
    return "Age,qx\n" + "".join(f"{age},{rate}\n" for age, rate in zip(ages, rates, strict=True))


@pytest.fixture
def checked(file):
    def of(members="65,1,65", mortality=None, files=None, **keys):
        fund = {"model": "pension", "holdings": {"bonds": 12}, "discount_rate": 0.05, "payment_timing": "year-end"}
        fund["members"] = str(file(f"Age,Pension,Retirement age\n{members}\n", name="members.csv"))
        fund["mortality"] = str(mortality or file(table(), name="qx.csv"))
        return check(overrides={"market": MARKET, "portfolio": fund | keys, "files": files or {}})

    return of


def test_the_standard_ultimate_life_table_has_its_published_annuity(checked):
    assert 1 + checked()["present_value"] == pytest.approx(13.5498, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "improved", "files", "annuity"),
    [
        ("checks/sult_qx_computed.csv", False, {}, 13.5498),
        ("mortality/t3400.xml", False, {}, 12.52944),
        ("mortality/t3400.xml", True, {}, 13.07013),
        (
            "mortality/rp2014.xlsx",
            False,
            {"sheet": "Total Dataset", "mortality_columns": ["Males Healthy Annuitant"]},
            12.51208,
        ),
    ],
)
def test_published_tables_give_their_annuities(checked, shared, name, improved, files, annuity):
    scale = {"rates": str(shared / "mortality/t3610.xml"), "base_year": 2010, "year": 2025}
    found = checked(mortality=shared / name, files=files, **({"improvements": scale} if improved else {}))
    assert 1 + found["present_value"] == pytest.approx(annuity, abs=5e-5)


def test_a_deferred_member_is_paid_from_retirement_while_alive(checked):
    alive = np.cumprod(1 - MAKEHAM[30:])
    [paid] = checked("50,1000,60\n50,500,60")["liabilities"].values()
    assert paid == pytest.approx(1500 * alive * (np.arange(len(alive)) >= 10))


def test_improvements_lower_each_later_years_death_rate(checked):
    rates = np.append(MAKEHAM[45:-1] * 0.985 ** (10 + np.arange(55)), 1)
    found = checked(improvements={"rates": 0.015, "base_year": 2015, "year": 2025})
    assert found["liabilities"]["members"] == pytest.approx(np.cumprod(1 - rates))


def test_a_rate_before_retirement_discounts_each_members_own_wait(checked):
    pensioner, deferred = checked()["present_value"], checked("55,1,65")["present_value"]
    both = checked("65,1,65\n55,1,65", discount_before_retirement=0.07)["present_value"]
    assert both == pytest.approx(pensioner + deferred * (1.05 / 1.07) ** 10)


def test_dataframes_give_what_files_give(checked):
    members = pd.DataFrame({"Age": [65, 52], "Pension": [1, 2], "Retirement age": [65, 60]})
    keys = {"holdings": {"bonds": 12}, "discount_rate": 0.05, "payment_timing": "year-end"}
    fund = PensionFund(members=members, mortality=pd.Series(MAKEHAM, AGES, name="qx"), **keys)
    assert check(Study(market=MARKET, portfolio=fund))["liabilities"] == checked("65,1,65\n52,2,60")["liabilities"]
    assert "members" in fund._repr_html_()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ("65,1,65\n150,1,65", r"members.csv, line 3.*150"),
        ("-3,1,65", r"line 2.*no age"),
        ("65,1,65\n40,-5,65", r"line 3.*no pension"),
        ("40,1,650", r"line 2.*no retirement age"),
        ("65,1,65\n18,1,65", r"line 3: a member is aged 18, but qx.csv runs from age 20"),
    ],
)
def test_an_impossible_member_is_refused_by_line(checked, members, message):
    with pytest.raises(InputError, match=message):
        checked(members)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(MAKEHAM[:61], AGES[:61]), "stops at age 80"),
        (table(100 * MAKEHAM), "Check its unit"),
        (table(1 - MAKEHAM), "fall with age"),
        (table(np.delete(MAKEHAM, 50), np.delete(AGES, 50)), "from age 69 to 71"),
    ],
    ids=["short", "percent", "survival", "gap"],
)
def test_a_table_that_cannot_serve_is_refused(checked, file, text, message):
    with pytest.raises(InputError, match=message):
        checked(mortality=file(text))
