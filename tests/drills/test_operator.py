"""A server that is set up, edited, left down and started again. The drills follow one another, as the months do."""

import json
import time
from datetime import UTC, datetime

import pytest
from drill_support import TINY, Service, wait_for, write_study
from support import ROOT, command, made_up_history

from branchwise import open_run

SET_IN_THE_UI = {
    "parameters": {"runs": "advice"},
    "job_variables": {"env": {"BRANCHWISE_PLUGINS": "none"}},
    "concurrency_limit": 3,
    "description": "Ask the scheme actuary first.",
    "tags": ["ours"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("operator")


@pytest.fixture(scope="module")
def fund(folder):
    made_up_history().to_csv(folder / "returns.csv")
    settings = {"market.model": "lognormal", "market.history": ["returns.csv"], "seed": 9}
    return write_study(folder / "ourfund.toml", TINY | settings)


def settings_of(service):
    found = service.deployment("study")
    schedules = sorted((one["id"], one["schedule"], one["active"]) for one in found["schedules"])
    kept = [found[key] for key in ("parameters", "job_variables", "description")]
    return [*kept, found["global_concurrency_limit"]["limit"], schedules]


@pytest.fixture(scope="module")
def first_month(folder, fund):
    """What happened while no study was configured, and how the operator left the server."""
    with Service(folder, workers=1, flags=[]) as service:
        deployment, found = service.deployment("study"), {"said": service.said}
        by_hand = service.start(overrides=TINY, out="demonstration")
        [scheduled] = service.scheduled(deployment, 1)
        earlier = service.start(study_file=fund, runs="advice")
        found |= {"refused": service.ended(scheduled), "earlier": service.ended(earlier)}
        found |= {"by_hand": service.ended(by_hand) | service.api("GET", f"flow_runs/{by_hand}")}

        [server] = service.processes("branchwise.flows.serving.server_process")
        server.kill()
        wait_for(lambda: service.processes("branchwise.flows.serving.server_process") not in ([], [server]), 30)
        wait_for(service.is_healthy, 90)

        monthly = next(one for one in deployment["schedules"] if one["slug"] == "monthly")
        edited = {"schedule": {"cron": "30 7 2 * *", "timezone": "Europe/London"}}
        service.api("PATCH", f"deployments/{deployment['id']}/schedules/{monthly['id']}", edited)
        [released] = [
            one["schema"]
            for one in json.loads((ROOT / "tests/released/0.2.0.json").read_text())["deployments"].values()
            if one["flow"] == "branchwise-study"
        ]
        service.api(
            "PATCH",
            f"deployments/{deployment['id']}",
            SET_IN_THE_UI | {"parameter_openapi_schema": released, "version": "0.2.0"},
        )
        service.api("PATCH", "work_pools/branchwise-studies", {"is_paused": True})
        found["missed"] = service.scheduled(deployment, 3)
        found["taken"] = service.start("iteration", folder="nowhere", number=1)
        service.set_state(found["taken"], "PENDING")
        return found | {"settings": settings_of(service)}


@pytest.fixture(scope="module")
def restarted(folder, fund, first_month):
    with Service(folder, workers=1, flags=["--study", fund]) as service:
        yield service


def test_without_a_study_a_run_by_hand_is_labelled_and_a_schedule_refuses(folder, first_month):
    assert "will refuse to run" in first_month["said"]
    assert first_month["by_hand"]["name"].startswith("frc (demonstration), ")
    assert any(
        "demonstration, and not your fund" in one for one in open_run(folder / "demonstration").result["warnings"]
    )
    assert first_month["refused"]["type"] == "FAILED" and "No study is configured" in first_month["refused"]["message"]


def test_a_restart_keeps_what_was_set_refreshes_the_form_and_says_what_it_changed(restarted, first_month, fund):
    assert settings_of(restarted) == first_month["settings"]
    deployment = restarted.deployment("study")
    assert "overrides" in deployment["parameter_openapi_schema"]["properties"] and "ours" in deployment["tags"]
    assert f"The default study is now {fund}." in restarted.said
    assert "Refreshed the form and tags of branchwise-study/default." in restarted.said
    assert "'30 7 2 * *' (Europe/London)" in restarted.said


def test_the_logs_of_every_start_are_kept_and_no_run_is_left_pending(restarted, first_month, folder):
    assert (folder / "prefect/branchwise-server.log").read_text().count("--- started") == 3
    assert first_month["by_hand"]["id"] in (folder / "prefect/branchwise-studies.log").read_text()
    assert restarted.state(first_month["taken"])["type"] == "CRASHED"


def test_missed_schedules_run_once_on_the_fund_and_are_compared_with_the_run_before(restarted, first_month, folder):
    [before] = (folder / "advice").iterdir()
    due = restarted.api("GET", f"flow_runs/{first_month['missed'][-1]}")["expected_start_time"]
    time.sleep(max((datetime.fromisoformat(due) - datetime.now(UTC)).total_seconds(), 0))
    restarted.api("PATCH", "work_pools/branchwise-studies", {"is_paused": False})
    assert [restarted.ended(run)["name"] for run in first_month["missed"]] == ["Skipped", "Skipped", "Completed"]
    [after] = set((folder / "advice").iterdir()) - {before}
    assert open_run(after).study["name"] == "ourfund"
    assert open_run(after / "comparison").about["request"]["before"] == str(before)
    assert "The history ends in 2015-12" in restarted.summary(first_month["missed"][-1])["data"]


def test_a_quick_run_takes_the_fund_and_no_value_that_was_given_is_ignored(restarted, folder, fund):
    whole_form = restarted.deployment("study")["parameter_openapi_schema"]["properties"]["study"]["default"]
    edited = whole_form | {"risk": whole_form["risk"] | {"cvar_level": 0.9}}
    runs = {
        "quick": {},
        "edited": {"study_file": fund, "study": edited, "overrides": {"sampling.growth": 2}},
        "part": {"study_file": fund, "study": {"seed": 0}},
    }
    started = [restarted.start(out=name, **parameters) for name, parameters in runs.items()]
    assert [restarted.ended(run)["type"] for run in started] == ["COMPLETED"] * 3
    studies = [open_run(folder / name).study for name in runs]
    assert [(one["name"], one["seed"], one["risk"]["cvar_level"], one["sampling"]["growth"]) for one in studies] == [
        ("ourfund", 9, 0.95, 1.5),
        ("ourfund", 9, 0.9, 2),
        ("ourfund", 0, 0.95, 1.5),
    ]


def test_only_a_flag_changes_the_schedule_and_the_study_stays(restarted, fund):
    before = settings_of(restarted)
    said = command("deploy", "--cron", "0 5 * * 1", env=restarted.environment).stdout
    assert "The schedule is now '0 5 * * 1' (UTC), in place of '30 7 2 * *' (Europe/London)." in said
    assert f"A run by hand takes {fund}." in said and "Refreshed" not in said
    after = settings_of(restarted)
    assert after[:-1] == before[:-1] and sum(old != new for old, new in zip(before[-1], after[-1], strict=True)) == 1
