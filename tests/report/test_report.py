import base64
import json
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis.strategies import floats, lists
from support import QUICK, ROOT, SMALL, made_up_history

from branchwise import InputError, backtest, compare, explain, frontier, load_study, open_run, run, stress
from branchwise.report.cells import to_hundred
from branchwise.report.figures.loop import horizon_growth, mean_evpi
from branchwise.runs import write_report

HOSTILE = '<script>document.title="run"</script>$x^$'
ASSETS = ["deposits", f"={HOSTILE}", "_株式"]
READERS = ["board", "actuary", "method"]
MARKET = {"market.model": "lognormal", "market.parameters.assets": ASSETS}


def sound_page(browser, stored):
    """It needs no network, runs no script, has captioned figures, prints, and fits a telephone."""
    page = browser.new_context(offline=True, viewport={"width": 400, "height": 800}).new_page()
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(f"file://{stored.result['report']}")
    assert [url for url in requests if not url.startswith("data:")] == [page.url] and not errors
    assert HOSTILE in page.inner_text("body") and page.locator("script").count() == 0
    for figure in page.locator("figure").all():
        drawn, shown = figure.locator("img").evaluate("image => [image.naturalWidth, image.width]")
        assert drawn > 350 and shown > 0.8 * drawn  # so its text can be read
        assert len(figure.locator("figcaption").inner_text().split()) > 8
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert len(page.pdf(format="A4")) > 20_000
    page.set_viewport_size({"width": 1280, "height": 800})
    return page


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    settings = (
        SMALL
        | MARKET
        | {"name": HOSTILE, "evaluation.paths": 30, "evaluation.replications": 1, "sampling.iterations": 2}
    )
    return run("frc", tmp_path_factory.mktemp("run"), overrides=settings, prefect=False)


def test_the_report_works_offline_and_user_text_stays_text(stored, browser):
    page = sound_page(browser, stored)
    assert page.locator("h2").first.inner_text() == "Where the fund stands" and page.locator("figure").count() >= 11
    assert [part.get_attribute("id") for part in page.locator("#board, #actuary, #method").all()] == READERS
    assert all(asset in page.inner_text("#trades") for asset in ASSETS)


def test_the_first_screen_has_the_advice_and_the_chance_of_the_target(stored, browser):
    page = sound_page(browser, stored)
    for part in (page.locator(".advice"), page.locator(".changes")):
        assert part.bounding_box()["y"] + part.bounding_box()["height"] < 800
    assert f"{stored.result['goal']['chance']['mean']:.0%}" in page.inner_text(".changes")


@pytest.mark.parametrize("kind", ["backtest", "frontier", "stress", "compare", "explain"])
@pytest.mark.drill
def test_each_answer_has_a_page_and_a_workbook(stored, browser, tmp_path, kind):
    history = made_up_history().set_axis(ASSETS, axis=1)
    history.to_csv(tmp_path / "returns.csv")
    study = load_study("frc", QUICK | MARKET | {"name": HOSTILE})
    asked = {
        "backtest": partial(backtest, study, "2010-12", "2012-12", returns=tmp_path / "returns.csv"),
        "frontier": partial(frontier, study, values=[0, 1]),
        "explain": partial(explain, stored),
        "stress": partial(stress, stored, shocks="_株式=-30%"),
        "compare": partial(compare, stored, ROOT / "tests/stored/format-1", overrides={"evaluation.replications": 0}),
    }
    answer = asked[kind](out=tmp_path / "out", prefect=False)
    page = sound_page(browser, answer)
    assert page.locator("figure").count() and page.locator("table").count() >= 2
    assert len(openpyxl.load_workbook(tmp_path / "out/report.xlsx").sheetnames) >= 2


def test_in_the_workbook_text_stays_text_and_numbers_stay_numbers(stored):
    book = openpyxl.load_workbook(stored.folder.locate("report.xlsx"))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == ASSETS[1]} == {"s"}
    assert "f" not in {cell.data_type for cell in cells}
    assert pytest.approx(stored.allocation.hold["deposits"]) in [cell.value for cell in cells]


@given(lists(floats(1e-3, 1e12), min_size=1, max_size=20))
def test_shown_weights_add_up_to_100(amounts):
    shown = [float(weight.rstrip("%")) for weight in to_hundred(amounts)]
    assert sum(shown) == pytest.approx(100)
    assert shown == pytest.approx([100 * one / sum(amounts) for one in amounts], abs=0.1)


def test_figures_show_user_text_as_it_is(stored):
    sources = re.findall(r"base64,([^\"]+)", stored.folder.read("report.html").decode())
    picture = "".join(base64.b64decode(source).decode() for source in sources)
    assert "&lt;/script&gt;$x^$" in picture and "<script" not in picture


def test_figure_3_is_the_markets_own_to_the_horizon_wherever_the_tree_stops(tmp_path):
    market = {"assets": ["stock"], "mean": [0.05], "volatility": [0.15], "correlation": [[1]]}
    settings = {"market": {"model": "lognormal", "parameters": market}, "portfolio": {"holdings": {"stock": 100}}}
    settings |= {"portfolio.max_weight": 1, "horizon.periods": [2, 3, 4], "tree.branching": [6, 1, 1]}
    settings |= {"sampling.collapse": "mean", "sampling.iterations": 1, "evaluation.paths": 0}
    growth, probability, years = horizon_growth(run("frc", tmp_path, overrides=settings, prefect=False))
    assert years == 9 and probability.sum() == pytest.approx(1)
    assert np.log(growth).mean() == pytest.approx(0.45, abs=0.015) and np.log(growth).std() == pytest.approx(
        0.45, rel=0.03
    )


def test_an_earlier_releases_figure_3_compounds_along_each_scenario():
    stored = open_run(ROOT / "tests/stored/format-1")
    tree, growth = stored.table("tree"), stored.table("paths").filter(regex="^growth_")
    node, total = len(tree) - 1, 1
    while node >= 0:
        node, total = tree.parent[node], total * growth.iloc[node]
    values, probability, _ = horizon_growth(stored)
    assert values[-1] == pytest.approx(total.mean()) and probability.sum() == pytest.approx(1)


def test_any_iterations_tree_and_evpi_can_be_plotted_and_the_report_has_the_first_and_the_last(stored):
    for row in stored.result["iterations"]:
        assert stored.plot("tree", row["number"]).axes[0].get_title("left") == f"{row['scenarios']:,} scenarios"
        heights = [bar.get_height() for bar in stored.plot("evpi_by_stage", row["number"]).axes[0].patches]
        assert heights == list(mean_evpi(stored, row["number"])) and heights[0] == pytest.approx(row["evpi"])
    page = stored.folder.read("report.html").decode()
    assert page.index("The first tree") < page.index("The last tree")
    with pytest.raises(InputError, match="Only tree and evpi_by_stage take an iteration"):
        stored.plot("wealth", 1)
    with pytest.raises(InputError, match="no iteration 99"):
        stored.plot("tree", 99)


@pytest.mark.parametrize("reason", ["stabilised", "exact", "iteration_limit", "tree_final", "unconfirmed"])
def test_a_loop_that_did_not_settle_is_the_first_thing_that_the_report_says(stored, tmp_path, reason):
    folder = shutil.copytree(stored.folder.url, tmp_path / "run")
    result = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(result | {"stop_reason": reason}))
    page = Path(write_report(folder)).read_text()
    assert ("did not settle" in page[: page.index("<h2>")]) == (reason not in ("stabilised", "exact"))
