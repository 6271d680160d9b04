import base64
import re

import pytest
from support import SMALL

from branchwise import run
from branchwise.figures.drawing import horizon_growth

HOSTILE = '<script>document.title="run"</script>$x^$'


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    market = {"market.model": "lognormal", "market.parameters.assets": ["deposits", HOSTILE, "_株式"]}
    settings = (
        SMALL
        | market
        | {"name": HOSTILE, "evaluation.paths": 30, "evaluation.replications": 1, "sampling.iterations": 2}
    )
    return run("frc", tmp_path_factory.mktemp("run"), overrides=settings, prefect=False)


def test_the_report_works_offline_and_user_text_stays_text(stored, browser):
    page = browser.new_context(offline=True).new_page()
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(f"file://{stored.result['report']}")
    assert [url for url in requests if not url.startswith("data:")] == [page.url] and not errors
    assert page.inner_text("h1") == HOSTILE and page.locator("script").count() == 0
    assert page.locator("h2").first.inner_text() == "What to hold today"
    assert f"{stored.allocation.hold['deposits']:.2f}" in page.locator("table").first.inner_text()
    figures = page.locator("figure").all()
    assert len(figures) == 8
    for figure in figures:
        assert figure.locator("img").evaluate("image => image.naturalWidth") > 500
        assert len(figure.locator("figcaption").inner_text().split()) > 8
    assert len(page.pdf(format="A4")) > 20_000
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_figures_show_user_text_as_it_is(stored):
    source = re.search(r"base64,([^\"]+)", stored.folder.read("report.html").decode())[1]
    picture = base64.b64decode(source).decode()
    assert "&lt;/script&gt;$x^$" in picture and "<script" not in picture


def test_the_horizon_density_compounds_along_each_scenario(stored):
    tree, growth = stored.table("tree"), stored.table("paths").filter(regex="^growth_")
    node, total = len(tree) - 1, 1
    while node >= 0:
        node, total = tree.parent[node], total * growth.iloc[node]
    values, probability = horizon_growth(stored)
    assert values[-1] == pytest.approx(total.mean()) and probability.sum() == pytest.approx(1)
