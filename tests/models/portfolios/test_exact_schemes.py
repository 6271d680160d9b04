"""Schemes whose optimum is known."""

import pytest
from exact_scheme import SmallScheme

from branchwise import run

pytestmark = [pytest.mark.drill, pytest.mark.usefixtures("without_reports")]

CASES = {
    "funding policy": SmallScheme(110, amortised=5),
    "capped": SmallScheme(110, amortised=3, cap=2),
    "accrual": SmallScheme(115, amortised=8, accrues=True),
    "longevity": SmallScheme(118, longevity=0.003),
    "longevity and a sponsor": SmallScheme(118, amortised=5, longevity=0.003),
    "buy-out": SmallScheme(122, amortised=5, buyout_rate=0.04),
}


def assert_near(result, optimum, equities, within, is_concave=True):
    """The tree sees a concave value function, so where a cap makes the true one bend upwards it claims too little."""
    held, tested, bound = result["first_stage"], result["out_of_sample"], result["best_possible"]
    assert result["objective"] == pytest.approx(optimum, abs=within if is_concave else 0.3)
    assert tested["mean"] == pytest.approx(optimum, abs=within)
    assert held["equities"] / sum(held.values()) == pytest.approx(equities, abs=0.03)
    assert bound["high"] > optimum - 0.01  # the grid's own error


@pytest.mark.parametrize("name", CASES)
def test_a_small_scheme_matches_dynamic_programming(name, tmp_path):
    result = run("frc", tmp_path, overrides=CASES[name].study(), prefect=False).result
    assert_near(result, *CASES[name].optimum(), within=0.05, is_concave=name != "capped")


def test_the_sponsored_scheme_matches_its_published_optimum(shared, tmp_path):
    result = run(shared / "exact/sponsored.toml", tmp_path, prefect=False).result
    assert_near(result, 97.65, 0.45, within=0.1)
