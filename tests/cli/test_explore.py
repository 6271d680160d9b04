"""The page of `branchwise explore`, in a real browser."""

import contextlib
import re
import signal
import subprocess
import threading
import tomllib
from concurrent.futures import CancelledError
from pathlib import Path

import httpx
import numpy as np
import pytest
from support import BRANCHWISE, scheme

from branchwise import run
from branchwise.cli.explorer.server import OneAtATime
from branchwise.numerics.threads import stop_if_dropped

HOSTILE = '<img src=x onerror="document.title=1">'
STUDY = scheme(max_weight={"equities": 0.6}, max_extra_contribution=1, funding_policy={"years": 8}, currency="GBP")
STUDY["portfolio.min_weight"] = {"short": 0.15}
STUDY |= {"name": HOSTILE, "evaluation.paths": 80, "horizon.periods": [1, 1, 1], "portfolio.holdings.short": 15}
STUDY |= {"market.parameters.assets": ["equities", HOSTILE], "market.asset_kinds": {"equities": "equities"}}
STUDY["portfolio"]["holdings"][HOSTILE] = STUDY["portfolio"]["holdings"].pop("property")
LONG, EQUITIES = "#weight-0-2", "#weight-0-3"


def files(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def address(tmp_path_factory, without_reports):
    folder = run("frc", tmp_path_factory.mktemp("run"), overrides=STUDY, prefect=False).folder.url
    before = files(folder)
    with subprocess.Popen([BRANCHWISE, "explore", folder, "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        finally:
            server.send_signal(signal.SIGINT)
    assert files(folder) == before


@pytest.fixture
def page(browser, address):
    page, problems = browser.new_page(viewport={"width": 1300, "height": 900}), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on(
        "request", lambda request: request.url.startswith((address, "data:", "blob:")) or problems.append(request.url)
    )
    page.goto(address)
    page.select_option("#start", "the current mix")
    yield settled(page)
    assert not problems and page.title().startswith("What if?")
    page.close()


def settled(page, status="Up to date"):
    page.get_by_text(status).wait_for()
    return page


def column(page, name):
    place = [text.strip(" ×") for text in page.locator("#figures thead th").all_inner_texts()].index(name)  # noqa: RUF001
    return page.locator(f"#figures tbody td:nth-of-type({place + 1})").all_inner_texts()


def test_names_stay_text_and_the_page_fits_a_telephone(page):
    assert page.inner_text("body").count(HOSTILE) == 2 and not page.locator("img").count()
    assert page.locator("#fan polyline").count() == page.locator("#paid polyline").count() == 6
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")


def test_dragging_a_weight_moves_the_others_and_the_outlook(page):
    before, box = column(page, "yours"), page.locator("#slider-0-3").bounding_box()
    page.mouse.move(box["x"] + 0.39 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.56 * box["width"], box["y"] + box["height"] / 2, steps=5)
    page.mouse.up()
    assert column(settled(page), "yours") != before
    assert float(page.input_value(EQUITIES)) > 54 and page.inner_text("#total-0") == "100"
    assert page.input_value("#weight-0-1") == "15"  # it gave way only as far as its limit


def test_the_keyboard_alone_edits_pins_and_changes_the_scenario(page):
    page.focus("#slider-0-2")
    before = float(page.input_value(LONG))
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == LONG[1:] and float(page.input_value(LONG)) > before
    settled(page).focus("#name")
    page.keyboard.press("Control+a")
    page.keyboard.type("longer")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    calm = column(page, "longer")
    page.focus("#case")
    page.keyboard.press("ArrowDown")
    assert column(settled(page), "longer") == column(page, "yours") != calm
    assert "equities returns -40%" in page.inner_text("#described")


@pytest.mark.parametrize(
    ("weights", "field", "message"),
    [
        (["much", 0, 50, 50, 0], "weight-0-0", "Give a number from 0 to 100."),
        ([0, 0, 50, 40, 0], "row-0", "The weights add up to 90%. Make that 100%."),
        ([0, 15, 15, 70, 0], "weight-0-3", "The limit is at most 60%."),
    ],
)
def test_a_bad_value_gets_its_message_beside_the_field_and_the_last_result_stays(page, weights, field, message):
    before = column(page, "yours")
    for number, weight in enumerate(weights):
        page.fill(f"#weight-0-{number}", str(weight))
    assert settled(page, "last good results").inner_text(f"#{field}-fault") == message
    assert column(page, "yours") == before and page.is_disabled("#pin")


def test_a_saved_glide_path_gives_the_pages_figures_when_it_is_run_in_full(page, tmp_path):
    page.click("#add-row")
    for number, weight in enumerate([0, 20, 70, 10, 0]):
        page.fill(f"#weight-1-{number}", str(weight))
    with page.expect_response("**/api/try") as answered:
        page.fill("#level-1", "115")
    shown = answered.value.json()["variant"]
    with page.expect_download() as download:
        page.click("#save")
    baselines = tomllib.loads(Path(download.value.path()).read_text())["evaluation"]["baselines"]
    stored = run("frc", tmp_path, overrides=STUDY | {"evaluation.baselines": baselines}, prefect=False)
    assert stored.result["by_strategy"]["variant"] == pytest.approx(
        {key: shown[key] for key in ("chance_of_goal", "contributions")}
    )
    ends = stored.table("fresh_paths").query("strategy == 'variant' and stage == 3")
    assert np.quantile(1 + ends.wealth / ends.liability, [0.05, 0.5]) == pytest.approx(
        [shown["fan"][i][-1] for i in (0, 2)]
    )


@pytest.mark.parametrize(
    "headers", [{"Host": "example.com"}, {"Origin": "http://example.com"}, {"Sec-Fetch-Site": "cross-site"}], ids=str
)
def test_other_origins_and_host_names_are_refused(address, headers):
    assert httpx.get(f"{address}/api/start", trust_env=False).status_code == 200
    assert httpx.get(f"{address}/api/start", headers=headers, trust_env=False).status_code == 403


@pytest.mark.parametrize(
    "more", [{"model": "own.py:Fund"}, {"case": 99}, {"rows": [{"mix": ["100"]}]}, {"band": "nan"}], ids=str
)
def test_a_request_can_hold_nothing_but_the_form(address, more):
    form = {"rows": [{"mix": ["0", "20", "50", "30", "0"]}]}
    assert httpx.post(f"{address}/api/try", json=form, trust_env=False).status_code == 200
    assert httpx.post(f"{address}/api/try", json=form | more, trust_env=False).status_code == 422


def test_a_newer_request_ends_the_one_before():
    turns, has_begun, ended = OneAtATime(), threading.Event(), []

    def endless():
        while True:
            has_begun.set()
            stop_if_dropped()

    def first(stop):
        with contextlib.suppress(CancelledError):
            turns.run(stop, endless)
        ended.append(True)

    thread = threading.Thread(target=first, args=[turns.claim()], daemon=True)
    thread.start()
    has_begun.wait()
    assert turns.run(turns.claim(), lambda: "newer") == "newer"
    thread.join(5)
    assert ended
