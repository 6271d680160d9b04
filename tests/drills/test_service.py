"""The deployments, on a real server with two workers."""

import json
import os
import re
import shutil
import signal

import httpx
import pytest
from drill_support import TINY, descendants, faulty_study, is_alive, parent_of, wait_for, write_study
from support import QUICK, ROOT, stored_tables

from branchwise import load_study, open_run, run
from branchwise.report.cells import figure


def test_deployments_that_a_release_stored_still_start(service, tmp_path):
    """The server checks their parameters against the release's own schemas. The oldest differs most from today's."""
    for file in sorted((ROOT / "tests/released").glob("*.json"))[:1]:
        stored = {}
        for entrypoint, one in json.loads(file.read_text())["deployments"].items():
            body = {"name": file.stem, "entrypoint": entrypoint, "work_pool_name": one["pool"], "path": "."}
            body |= {"flow_id": service.api("POST", "flows/", {"name": one["flow"]})["id"]}
            body |= {"parameter_openapi_schema": one["schema"], "enforce_parameter_schema": True}
            stored[one["flow"].removeprefix("branchwise-")] = service.api("POST", "deployments/", body)["id"]

        def completes(kind, stored=stored, **parameters):
            body = {"parameters": parameters, "state": {"type": "SCHEDULED"}}
            started = service.api("POST", f"deployments/{stored[kind]}/create_flow_run", body)["id"]
            return service.ended(started)["type"] == "COMPLETED"

        cut_short = ROOT / "tests/stored/format-1-cut-short/run"
        folder = shutil.copytree(cut_short, tmp_path / file.stem)
        assert (
            completes("iteration", folder=str(folder), number=2) and (folder / "iterations/002/evpi.parquet").exists()
        )
        form = json.loads((cut_short / "run.json").read_text())["study"]  # every key, as the release's form sends it
        assert completes("study", study=form, out=str(folder)) and len(open_run(folder).iterations) == 2
        repeat = tmp_path / f"{file.stem}-repeat"
        repeat.mkdir()
        shutil.copy(cut_short / "study.json", repeat)
        assert completes("replication", folder=str(repeat)) and (repeat / "result.json").exists()
        job = {"step": "datagen", "run": str(repeat), "place": "iterations/001", "key": "datagen-0", "facts": "{}"}
        assert completes("shard", jobs=[job])
        job |= {"step": "starts"}  # which the release never knew, so that `workers.share` must expect this answer
        with pytest.raises(httpx.HTTPStatusError, match="409"):
            completes("shard", jobs=[job])
        for identity in stored.values():
            service.api("DELETE", f"deployments/{identity}")


def test_a_scheduled_run_starts_by_itself_and_one_summary_tells_its_scenario_and_opens_its_report(service, browser):
    deployment, name = service.deployment("study"), "our *own* <b>fund</b> | www.example.org"
    market = {
        "assets": [name, "cash"],
        "mean": [0.07, 0.02],
        "volatility": [0.2, 0.01],
        "correlation": [[1, 0], [0, 1]],
    }
    overrides = {"market.model": "lognormal", "market.parameters": market}
    [started] = service.scheduled(deployment, 1, parameters={"overrides": overrides})
    assert service.ended(started)["type"] == "COMPLETED"
    [folder] = (service.folder / "runs").iterdir()
    stored = open_run(folder)
    assert folder.name.startswith("monthly-20") and stored.study["seed"] == 77
    assert [child["name"] for child in service.children(started)][:3] == [f"monthly, iteration {n}" for n in (1, 2, 3)]

    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.context.route(lambda url: not url.startswith((service.ui, "data:")), lambda route: route.abort())
    page.goto(f"{service.ui}/v2/deployments")
    page.get_by_text("start here").first.wait_for()
    page.goto(f"{service.ui}/v2/deployments/deployment/{deployment['id']}/run")
    page.get_by_text("max_scenarios").first.wait_for()
    assert page.locator("textarea").first.input_value() == service.study
    assert not re.search("FirstTree|MarketChoice|PortfolioChoice|FileOptions", page.inner_text("body"))
    page.goto(f"{service.ui}/v2/artifacts/artifact/{service.summary(started)['id']}")
    page.wait_for_function("document.querySelector('img[src^=\"data:image/png\"]')?.naturalWidth > 500")
    page.get_by_role("paragraph").filter(has_text="It stopped at iteration 3 of at most 3").wait_for()
    for cell in (name, figure(stored.iterations.evpi[3], 4)):
        page.get_by_role("cell", name=cell, exact=True).first.wait_for()
    assert not page.locator("td a").count()
    page.get_by_role("link", name="Open the report").click()
    page.wait_for_url("**/report.html")
    assert "monthly" in page.title()
    with page.expect_download() as download:
        page.get_by_role("link", name="report.xlsx").click()
    assert download.value.path().read_bytes() == (folder / "report.xlsx").read_bytes()
    assert httpx.get(f"{service.ui}/reports/{started}/study.json", trust_env=False).status_code == 404


def test_sub_flows_run_on_both_workers_and_give_the_same_tables_as_one_process(service, tmp_path):
    study = load_study("frc", QUICK | {"evaluation.paths": 600, "evaluation.replications": 2})
    started = service.start(study=study.plain(), out=str(tmp_path / "run"))
    assert service.ended(started)["type"] == "COMPLETED"
    shared = [child for child in service.children(started) if child["deployment_id"]]
    assert sorted(child["name"].removeprefix("frc, ") for child in shared) == [
        *("explanation", "out-of-sample scores 1 of 2", "out-of-sample scores 2 of 2", "policy paths 3 to 4 of 4"),
        *("replication 1", "replication 2", "simple rules and policy paths 1 to 2 of 4", "timing"),
    ]
    for number in (1, 2):
        log = (service.folder / f"prefect/branchwise-worker-{number}.log").read_text()
        assert any(child["id"] in log for child in shared)
    run(study, tmp_path / "alone", prefect=False)
    assert stored_tables(tmp_path / "run") == stored_tables(tmp_path / "alone")


def test_learning_is_shared_among_workers(service, tmp_path):
    """A budget this large has more histories than one shard takes."""
    settings = {"horizon.periods": [1, 1], "tree.branching": [8, 1], "sampling.max_scenarios": 40_000}
    study = load_study("frc", settings | {"sampling.iterations": 1, "evaluation.paths": 0})
    started = service.start(study=study.plain(), out=str(tmp_path / "run"))
    assert service.ended(started)["type"] == "COMPLETED"
    [iteration] = service.children(started)
    assert len([child for child in service.children(iteration["id"]) if child["deployment_id"]]) == 4
    run(study, tmp_path / "alone", prefect=False)
    assert stored_tables(tmp_path / "run") == stored_tables(tmp_path / "alone")


def test_a_failed_third_iteration_is_retried_without_recomputing_the_first_two(service, undisturbed, tmp_path):
    started = service.start(study_file=faulty_study(tmp_path, "fail"), out=str(tmp_path / "run"))
    state = service.ended(started)
    assert state["type"] == "FAILED" and "planted fault" in state["message"]
    assert "planted fault" in service.summary(started)["data"]
    finished = [file for number in "12" for file in tmp_path.glob(f"run/iterations/00{number}/receipts/*")]
    written = [file.stat().st_mtime_ns for file in finished]
    (tmp_path / "fail").unlink()
    service.prefect("flow-run", "retry", started)
    assert service.ended(started)["type"] == "COMPLETED"
    assert re.findall(r"^\| (\d.*?) \|", service.summary(started)["data"], re.MULTILINE) == [
        "1 (reused)",
        "2 (reused)",
        "3",
    ]
    assert [child["name"][-1] for child in service.children(started) if "iteration" in child["name"]] == list("1233")
    assert len(written) == 10 and written == [file.stat().st_mtime_ns for file in finished]
    assert stored_tables(tmp_path / "run") == stored_tables(undisturbed)

    (tmp_path / "run/iterations/002/evpi.parquet").unlink()
    assert service.ended(service.start("iteration", folder=str(tmp_path / "run"), number=2))["type"] == "COMPLETED"
    assert stored_tables(tmp_path / "run") == stored_tables(undisturbed)


def test_cancelling_stops_the_solver(service, tmp_path):
    large = {
        "tree.branching": [50, 10, 10, 10],
        "horizon.periods": [1] * 4,
        "sampling.shocks": "plain",
        "solver.method": "highs",
    }
    before = descendants(service.process.pid)
    started = service.start(study_file=write_study(tmp_path / "large.toml", large), out=str(tmp_path / "run"))
    wait_for((tmp_path / "run/iterations/001/receipts/smps.json").exists)
    solving = descendants(service.process.pid) - before
    service.prefect("flow-run", "cancel", started)
    assert solving and service.ended(started)["type"] == "CANCELLED"
    wait_for(lambda: not any(map(is_alive, solving)), 60)
    assert not (tmp_path / "run/iterations/001/decisions.parquet").exists()


def test_a_run_whose_worker_died_crashes_and_is_then_retried(service, tmp_path):
    study = faulty_study(tmp_path, "hang", settings=TINY | {"evaluation.replications": 1})
    started = service.start(study_file=study, out=str(tmp_path / "run"))
    process = int(wait_for(lambda: (tmp_path / "process").exists() and (tmp_path / "process").read_text()))
    [worker] = [
        p for p in descendants(service.process.pid) if parent_of(p) == service.process.pid and process in descendants(p)
    ]
    for doomed in [worker, *descendants(worker) - {worker}]:
        os.kill(doomed, signal.SIGKILL)
    state = service.ended(started)
    assert state["type"] == "FAILED" and "replication 1' ended as Crashed" in state["message"]
    (tmp_path / "hang").unlink()
    service.retry(started)
    assert service.ended(started)["type"] == "COMPLETED"
    assert len(service.processes("worker")) == 3
    run(study, tmp_path / "alone", prefect=False)
    assert stored_tables(tmp_path / "run") == stored_tables(tmp_path / "alone")
