"""Stray files, odd names, failing stores and read-only installs."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request

import pytest
from fsspec.implementations.memory import MemoryFileSystem
from support import SMALL, command, stored_tables

from branchwise import RunError, run
from branchwise.flows.serving.environment import loopback_without_proxy
from branchwise.store import lock
from branchwise.store.folder import Folder

pytestmark = pytest.mark.usefixtures("without_reports")

STUDY = SMALL | {"sampling.collapse": "mean"}


def test_stray_files_cost_no_iteration_and_are_left_alone(tmp_path):
    (tmp_path / ".DS_Store").touch()
    run("frc", tmp_path, overrides=STUDY, prefect=False)
    before = stored_tables(tmp_path)
    strays = [tmp_path / "iterations" / name for name in (".DS_Store", "Thumbs.db", "003/notes.txt", "mine.partial")]
    for stray in strays:
        stray.touch()
    shutil.copytree(tmp_path / "iterations/001/receipts", tmp_path / "iterations/001 copy")
    run("frc", tmp_path, overrides=STUDY, prefect=False)
    assert stored_tables(tmp_path) == before and all(stray.exists() for stray in strays)


@pytest.mark.parametrize("name", ["fund[1]", "fund*", "fund?"])
def test_a_folders_name_is_no_pattern(tmp_path, name):
    run("frc", tmp_path / "fund1", overrides=STUDY, prefect=False)
    (tmp_path / "fund1/x.0123abcd.partial").touch()
    neighbour = set((tmp_path / "fund1").rglob("*"))
    run("frc", tmp_path / name, overrides=STUDY, prefect=False)
    assert stored_tables(tmp_path / name) == stored_tables(tmp_path / "fund1")
    run("frc", tmp_path / name, overrides=STUDY, prefect=False)
    assert set((tmp_path / "fund1").rglob("*")) == neighbour


class Outage(Exception):
    """Like botocore's errors, it is no OSError."""


@pytest.fixture
def remote(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.6)
    return Folder.at(f"memory://{tmp_path.name}")


@contextlib.contextmanager
def outage():
    def fail(*arguments, **options):
        raise Outage("Could not connect\nto the endpoint")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MemoryFileSystem, "cat_file", fail)
        yield


def test_a_lock_is_renewed_again_after_an_outage(remote):
    with lock.locked(remote):
        with outage(), pytest.raises(ConnectionError, match=r"cannot be used: Could not connect$"):
            time.sleep(0.3)
            remote.read("run.json")
        ended = time.time()
        while remote.read_json(lock.LOCK)["renewed"] < ended:
            assert time.time() < ended + 30
            time.sleep(0.05)


def test_a_run_that_lost_its_lock_stops_writing_and_leaves_the_new_one(remote):
    theirs = {"id": "theirs", "host": "another-machine", "process": 1, "renewed": time.time()}
    with lock.locked(remote):
        remote.write("result.json", b"theirs")
        with outage():
            time.sleep(0.7)
            remote.write_json(lock.LOCK, theirs)
        for change in (lambda: (remote / "iterations").write("tree", b"ours"), lambda: remote.remove("result.json")):
            with pytest.raises(RunError, match="lost its lock"):
                change()
    assert remote.read_json(lock.LOCK) == theirs and remote.names() == [lock.LOCK, "result.json"]


def test_an_unreachable_store_gets_one_line(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        environment = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{closed.getsockname()[1]}", "AWS_MAX_ATTEMPTS": "1"}
        environment |= dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "test")
        done = command("run", "--out", "s3://fund/run", env=environment | {"AWS_EC2_METADATA_DISABLED": "true"})
    [said] = done.stderr.removeprefix("checking the study\n").splitlines()  # a slow start shows its progress
    assert done.returncode and said.startswith("The store at s3://fund/run cannot be used")


def test_only_loopback_goes_round_the_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HTTP_PROXY", "http://127.0.0.1:9")
    monkeypatch.setenv("NO_PROXY", "intranet.example")
    before = dict(os.environ)
    with loopback_without_proxy():
        exempt = [urllib.request.proxy_bypass(host) for host in ("127.0.0.1", "intranet.example", "store.example")]
    assert exempt == [True, True, False] and dict(os.environ) == before


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    """Even the superuser can make no folder where a file stands."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = "from branchwise.numerics.compiling import compiled\nprint(compiled(lambda x: 2 * x)(21))"
    (tmp_path / "kernel.py").write_text(code)
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home/none"))
    assert subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=os.environ | homeless).strip() == b"42"
