"""Prefect behind a proxy, without a home, in a notebook, and with a paused pool."""

import http.server
import threading

import pytest
from drill_support import SETTINGS, TINY, wait_for
from jupyter_client.manager import start_new_kernel
from support import command, flags

from branchwise import load_study, open_run


@pytest.fixture
def proxy():
    """Its address, and what it was asked for. It passes nothing on."""
    asked = []

    class Refusing(http.server.BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)
            return False

    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


FLAKY = """
from pathlib import Path
from branchwise.models.portfolios.frc import Frc

class Flaky(Frc):
    def coefficients(self, paths, times):
        marker = Path(__file__).with_name("failed")
        if marker.with_name("run").exists() and not marker.exists():
            marker.touch()
            raise FileNotFoundError("the share is not mounted")
        return super().coefficients(paths, times)
"""


def test_a_run_needs_no_home_goes_round_the_proxy_and_retries_a_plug_ins_os_error(tmp_path, proxy):
    (tmp_path / "flaky.py").write_text(FLAKY)
    settings = flags(TINY | {"portfolio.model": f"{tmp_path}/flaky.py:Flaky"})
    (tmp_path / "file").touch()
    environment = dict.fromkeys(("HOME", "PREFECT_HOME", "XDG_CACHE_HOME"), str(tmp_path / "file/none"))
    environment |= {
        name: proxy[0] for scheme in ("http", "all") for name in (f"{scheme}_proxy", f"{scheme.upper()}_PROXY")
    }
    done = command("run", "--out", tmp_path / "run", *settings, env=environment | {"no_proxy": "", "NO_PROXY": ""})
    assert done.returncode == 0 and "Traceback" not in done.stderr and not proxy[1], done.stderr
    assert (tmp_path / "failed").exists()


def test_a_notebook_runs_two_studies_in_a_row(tmp_path):
    manager, client = start_new_kernel(cwd=str(tmp_path))
    shown = []
    try:
        for seed in (1, 2):
            cell = f"import branchwise; branchwise.run('frc', 'run-{seed}', overrides={TINY | {'seed': seed}})"
            reply = client.execute_interactive(cell, timeout=300, output_hook=lambda message: shown.append(message))
            assert reply["content"]["status"] == "ok", reply["content"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel()
    assert [open_run(tmp_path / f"run-{seed}").study["seed"] for seed in (1, 2)] == [1, 2]
    assert not [one["content"]["text"] for one in shown if one["content"].get("name") == "stderr"]


def test_a_run_from_the_command_line_beats_as_often_as_the_automation_expects(service, tmp_path):
    plugin = """
import time
from pathlib import Path
from branchwise.models.portfolios.frc import Frc

class Slow(Frc):
    def coefficients(self, paths, times):
        marker = Path(__file__).with_name("slept")
        if marker.with_name("run").exists() and not marker.exists():
            marker.touch()
            time.sleep(33)
        return super().coefficients(paths, times)
"""
    (tmp_path / "slow.py").write_text(plugin)
    settings = TINY | {"name": "slow", "portfolio.model": f"{tmp_path}/slow.py:Slow"}
    assert command("run", "--out", tmp_path / "run", *flags(settings), env=service.environment).returncode == 0
    [found] = service.api("POST", "flow_runs/filter", {"flow_runs": {"name": {"any_": ["slow"]}}})
    beats = {"event": {"name": ["prefect.flow-run.heartbeat"]}, "resource": {"id": [f"prefect.flow-run.{found['id']}"]}}
    wait_for(lambda: service.api("POST", "events/filter", {"filter": beats})["total"] >= 2, 30)


def test_a_paused_pool_is_named_and_the_study_goes_on(service, tmp_path):
    study = load_study("frc", SETTINGS | {"sampling.iterations": 1, "evaluation.replications": 1})
    with service.without_workers():
        started = service.start(study=study.plain(), out=str(tmp_path / "run"))
        assert service.ended(started)["type"] == "COMPLETED"
    logs = {"logs": {"flow_run_id": {"any_": [started]}}}
    wait_for(lambda: any("is paused" in one["message"] for one in service.api("POST", "logs/filter", logs)), 30)


def test_deployments_are_named_for_what_they_do(service):
    for kind in ("study", "iteration", "replication", "shard", "backtest", "frontier", "stress", "compare", "explain"):
        assert service.api("GET", f"deployments/name/branchwise-{kind}/{kind}")["description"]
    assert service.deployment("study")["tags"] == ["start here", "scheduled study"]
