"""The built wheel, outside the checkout, in a folder that has its own models.py."""

import json
import re
import shutil
import signal
import subprocess
import sys
import sysconfig

import httpx
from drill_support import SETTINGS, TINY, Service
from support import ROOT, flags


def test_the_wheel_runs_solves_and_serves(tmp_path):
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "tests", "*.egg-info", "__pycache__")
    )
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source], check=True)
    shutil.rmtree(source)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "install", "-q", "--no-deps", *tmp_path.glob("*.whl")], check=True)
    # The dependencies are borrowed from this environment. Its editable Branchwise does not come with them.
    [packages] = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert (packages / "branchwise/py.typed").exists()

    work, branchwise = tmp_path / "work", str(tmp_path / "venv/bin/branchwise")
    work.mkdir()
    for name in ("models", "flows", "tasks", "cli"):
        (work / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")
    with Service(work, branchwise, workers=1) as service:

        def answer(*arguments):
            return json.loads(
                subprocess.check_output([branchwise, *arguments, "--json"], cwd=work, env=service.environment)
            )

        result = answer("run", "watson", *flags(SETTINGS))
        assert abs(answer("solve", result["iterations"][-1]["smps"])["objective"] / result["objective"] - 1) < 1e-6
        started = service.start(study_file="monthly.toml", overrides=TINY | {"tree.branching": [4, 4]})
        assert service.ended(started)["type"] == "COMPLETED"
        small = {"horizon.periods": [1, 1], "tree.branching": [26, 26], "evaluation.paths": 20}
        answer("run", "pension", *flags(small), "--no-prefect", "--out", "pension")

    explore = [branchwise, "explore", "pension", "--no-browser"]
    with subprocess.Popen(explore, cwd=work, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                parts = re.findall(r'(?:src|href)="(?!data:)([^"#]+)"', client.get("/").text)
                assert parts and all(client.get(part).is_success for part in parts)
        finally:
            server.send_signal(signal.SIGINT)
