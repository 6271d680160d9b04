"""The manual's set-up for a team, command by command: PostgreSQL, `prefect deploy --all`, and two workers."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest
from drill_support import SETTINGS, Server, faulty_study, wait_for
from support import ROOT, stored_tables

from branchwise import run

STUDY = SETTINGS | {"sampling.iterations": 1, "evaluation.paths": 300, "evaluation.scenarios": 4}
_SERVES = ("prefect server start", "prefect worker start", "branchwise reports")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def database():
    """The port of a new PostgreSQL server, which has the manual's user and database."""
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if not programs[-1]:
        pytest.skip("PostgreSQL is not installed")
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()  # it refuses to run as root
    with tempfile.TemporaryDirectory() as home:
        Path(home, "password").write_text("PASSWORD")
        if user:
            shutil.chown(home, user)

        def postgres(program, *arguments):
            environment = os.environ | {"PGPASSWORD": "PASSWORD", "PGDATA": f"{home}/data"}
            command = [Path(programs[-1]).with_name(program), *arguments]
            subprocess.run(command, user=user, cwd=home, env=environment, check=True, stdout=subprocess.DEVNULL)

        postgres("initdb", "-U", "prefect", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        postgres("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {home} -F")
        try:
            postgres("createdb", "-h", "127.0.0.1", "-p", str(port), "-U", "prefect", "prefect")
            yield port
        finally:
            postgres("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(scope="module")
def team(database, tmp_path_factory):
    """Only the ports, the study's path and the public address differ from the manual."""
    folder, port, reports = tmp_path_factory.mktemp("team"), free_port(), free_port()
    team = Server()
    team.folder, team.ui, team.login = folder, f"http://127.0.0.1:{port}", ("admin", "PASSWORD")
    team.study = faulty_study(folder, "wait", "runs", STUDY)
    script = re.search(r"## A team\n.*?```text\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)[1]
    for written, here in {
        "127.0.0.1:4200": f"127.0.0.1:{port}",
        "@127.0.0.1/": f"@127.0.0.1:{database}/",
        "/srv/fund/study.toml": team.study,
        "/srv/fund": str(folder),
        "--url https://advice.example.org": f"--port {reports}",
    }.items():
        assert written in script
        script = script.replace(written, here)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {
        "PATH": path,
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_SERVER_API_PORT": str(port),
    }
    environment |= {"PREFECT_WORKER_QUERY_SECONDS": "1"}
    lines = [line for line in script.splitlines() if line and not line.startswith("#")]
    with contextlib.ExitStack() as stack:
        for line in [*lines, lines[-1]]:  # the last starts a worker, and there are to be two
            if line.startswith("export "):
                environment |= dict(setting.split("=", 1) for setting in line.split()[1:])
            elif line.startswith(_SERVES):
                log = stack.enter_context((folder / "serving.log").open("ab"))
                process = subprocess.Popen(
                    line.split(), env=environment, stdout=log, stderr=log, start_new_session=True
                )
                stack.callback(process.wait)
                stack.callback(os.killpg, process.pid, signal.SIGKILL)
                wait_for(team.is_healthy, 120)
            else:
                subprocess.run(line, shell=True, env=environment, cwd=ROOT, check=True, stdin=subprocess.DEVNULL)
        wait_for(lambda: len(team.api("POST", "work_pools/branchwise-work/workers/filter", {})) == 2, 90)
        team.environment = environment
        yield team


@pytest.fixture(scope="module")
def quick_run(team):
    """It is cancelled and retried at once, and is then silent for longer than the server allows."""
    started = team.start()
    wait_for((team.folder / "waiting").exists, 90)
    team.set_state(started, "CANCELLING")
    assert team.ended(started)["type"] == "CANCELLED"
    with team.crashing_after(10):
        team.retry(started)
        wait_for(lambda: "Crashed" in team.states(started) or team.state(started)["type"] == "CANCELLED", 90)
    wait_for(lambda: team.state(started)["type"] != "CRASHED", 60)
    (team.folder / "wait").unlink()
    team.ended(started)
    return started


def test_prefects_own_worker_lets_a_retry_live_and_a_silent_run_corrects_its_state(team, quick_run):
    states = team.states(quick_run)
    assert states.count("Cancelled") == 1 and states[-3:] == ["Crashed", "Running", "Completed"]


def test_a_quick_run_takes_the_teams_study_and_shares_its_paths_between_the_workers(team, quick_run, tmp_path):
    [folder] = (team.folder / "runs").iterdir()
    shared = [child for child in team.children(quick_run) if child["deployment_id"]]
    assert [child["state"]["type"] for child in shared] == ["COMPLETED"] * 4  # paths, timing and the explanation
    run(team.study, tmp_path, prefect=False)
    assert stored_tables(folder) == stored_tables(tmp_path)


def test_the_summarys_link_opens_the_report_for_those_who_have_the_password(team, quick_run):
    link = re.search(r"\[Open the report\]\((.*?)\)", team.summary(quick_run)["data"])[1]
    [report] = team.folder.glob("runs/*/report.html")
    assert httpx.get(link, auth=team.login, trust_env=False).content == report.read_bytes()
    assert httpx.get(link, auth=("admin", "guess"), trust_env=False).status_code == 401


def test_prefect_deploy_makes_what_branchwise_would_have_made(team):
    done = subprocess.run(["branchwise", "deploy"], env=team.environment, capture_output=True, text=True)
    assert done.stdout.startswith("Nothing needed changing.") and f"(UTC) runs {team.study}." in done.stdout
