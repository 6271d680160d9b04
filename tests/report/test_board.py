"""The board's pages, for a scheme in deficit, one in surplus, and one with nothing to gain."""

import re

import pytest
from support import scheme

from branchwise import run
from branchwise.report import board
from branchwise.report.cells import amount, in_currency, roughly
from branchwise.report.figures.style import MONEY

PREFERENCES = {"shortfall_cost": 2, "currency": "GBP", "bases": {"buyout": {"discount_spread": -0.005}}}


def advised(folder, size=1.0, **keys):
    """The small scheme, in hundreds of millions, with its assets `size` times as large."""
    study = scheme(**PREFERENCES, **keys) | {"evaluation.paths": 60}
    fund = study["portfolio"]
    fund["holdings"] = {asset: 1e8 * size * held for asset, held in fund["holdings"].items()}
    for pension in fund["pensions"].values():
        pension["first_payment"] *= 1e8
    return run("frc", folder, overrides=study, prefect=False)


@pytest.fixture(scope="module")
def in_deficit(tmp_path_factory):
    return advised(tmp_path_factory.mktemp("deficit"), 0.6)


@pytest.fixture
def page(in_deficit, browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(f"file://{in_deficit.result['report']}")
    yield page
    page.close()


def test_the_first_page_says_where_a_scheme_in_deficit_stands(in_deficit, page):
    result, said = in_deficit.result, page.inner_text("#first-page")
    assets, owed = result["standing"]["assets"], result["standing"]["liability"]
    assert f"The scheme holds £{assets / 1e9:.2f}bn" in said and "in deficit" in said and f"{assets / owed:.1%}" in said
    assert page.inner_text(".advice").count(". ") == 2
    for words in ("buyout", "expected return", "hedge ratio", "worst year of twenty", "chance of", "adopt"):
        assert words in said


def test_the_reason_follows_todays_risk(in_deficit):
    result = in_deficit.result
    for times, words in ((0.5, "cuts the loss"), (1, "leaves the loss"), (2, "raises the loss")):
        now = result["risk_today"]["current"]
        parts = {name: times * size for name, size in now["parts"].items()}
        risk = {"current": now, "advised": now | {"total": times * now["total"], "parts": parts}}
        reason = board.advice(result | {"risk_today": risk})[1]
        assert words in reason and "leaves the expected return as it is" in reason


def test_a_scheme_in_surplus_is_told_so(tmp_path):
    said = board.standing(advised(tmp_path, 2).result)
    assert "in surplus" in said and "deficit" not in said


def test_a_scheme_that_its_limits_leave_no_choice_has_nothing_to_gain(tmp_path):
    holdings = scheme()["portfolio"]["holdings"]
    weights = {asset: held / sum(holdings.values()) for asset, held in holdings.items()}
    most = {"short": 0, "deposits": 0} | weights
    action, _, worth = board.advice(advised(tmp_path, max_weight=most).result)
    assert action == "Keep the present mix for now." and "no better than the present mix" in worth


def test_the_boards_pages_name_no_study_key_and_no_long_number(page):
    said = page.inner_text("#board")
    assert not re.findall(r"[a-z]+[._][a-z]+|\d,\d{3},\d{3}|EVPI|dual", said)


def test_on_a_telephone_what_to_hold_is_all_on_the_screen(page):
    box = page.locator("#trades table").first.bounding_box()
    assert box["x"] + box["width"] <= 390 and page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_first_page_prints_on_one_sheet(page, paper):
    page.evaluate(
        """() => { const first = document.getElementById("first-page");
                   for (const part of [...document.querySelectorAll("#board > *, #actuary, #method, footer")])
                       if (part !== first) part.remove();
                   first.style.breakAfter = "auto"; }"""
    )
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


def test_amounts_are_written_as_people_say_them():
    with in_currency("GBP"):
        assert [amount(66_512_345_678), amount(-1_624_032_888), roughly(13_470_000)] == ["£66.5bn", "-£1.62bn", "£13m"]


def test_the_ticks_of_a_narrow_axis_differ():
    assert len(set(MONEY.format_ticks([1.01980e9, 1.01982e9, 1.01984e9, 1.01986e9]))) == 4
