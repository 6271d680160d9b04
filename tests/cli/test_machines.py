"""What other machines do differently: threads, Pythons, damaged caches and FTP."""

import os
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import ThreadedFTPServer
from support import ROOT, SCHEME, assert_same_program, instance_for

from branchwise.scengen.starting_values import compile_model
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder


def test_threads_can_compile_models_at_once():
    """It goes round `Problem`, whose cached property has a lock of its own up to Python 3.11."""
    problem = instance_for(SCHEME).problem
    tree, data = problem._trial.tree, problem.coefficients(problem._trial)

    def compiled(_):
        template = compile_model(lambda: problem.portfolio.model(problem.times, problem.assets), tree, data)
        return template.outside_the_matrix(), template.program(tree, data)

    usual, alone = sys.getswitchinterval(), compiled(0)
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(compiled, range(16)))
    finally:
        sys.setswitchinterval(usual)
    for parameters, program in together:
        assert parameters == alone[0]
        assert_same_program(program, alone[1])


KERNEL = """
from branchwise.numerics.compiling import compiled

@compiled
def twice(x):
    return 2 * x

print(twice(21), len(twice.stats.cache_hits))
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_kernel_cache_is_compiled_again_and_then_used(tmp_path, suffix):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment, text=True).split()

    assert start() == ["42", "0"]
    next(tmp_path.rglob(f"*.{suffix}")).write_bytes(b"")
    assert [start(), start()] == [["42", "0"], ["42", "1"]]


@pytest.mark.parametrize("version", ["3, 10", "3, 15"])
def test_make_refuses_a_python_without_wheels_before_it_builds_anything(tmp_path, version):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "import sys; sys.version_info = ({version}); $2"\n')
    python.chmod(0o755)
    make = ["make", "-f", ROOT / "Makefile", ".venv/bin/python", f"PYTHON={python}"]
    done = subprocess.run(make, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "needs Python 3.11 to 3.14" in done.stderr and not (tmp_path / ".venv").exists()


@pytest.fixture
def ftp(tmp_path):
    """The address of a server that needs a login, and the folder behind it."""
    (home := tmp_path / "ftp").mkdir()
    users = DummyAuthorizer()
    users.add_user("actuary", "secret", str(home), perm="elradfmwMT")
    server = ThreadedFTPServer(("127.0.0.1", 0), type("Handler", (FTPHandler,), {"authorizer": users}))
    threading.Thread(target=server.serve_forever, kwargs={"handle_exit": False}, daemon=True).start()
    yield f"ftp://actuary:secret@127.0.0.1:{server.address[1]}", home
    server.close_all()


def test_the_cache_keeps_the_host_and_login_of_an_ftp_address(ftp):
    from prefect.results import ResultStore
    from prefect.serializers import JSONSerializer

    from branchwise.tasks.caching.under_prefect import RemoteCache

    address, home = ftp
    block = RemoteCache(url=f"{address}/cache")
    block._block_document_id = uuid.uuid4()  # as a server gives it
    store = ResultStore(result_storage=block, serializer=JSONSerializer())
    store.write({"stored": 1}, "entry")
    assert store.read("entry").result == {"stored": 1} and not store.exists("another")
    assert b"secret" not in (home / "cache/entry").read_bytes()


def test_a_large_file_goes_to_and_from_ftp_in_pieces(ftp, monkeypatch):
    monkeypatch.setattr("branchwise.store.folder._CHUNK_BYTES", 100_000)
    address, home = ftp
    pieces = [bytes([number]) * 70_000 for number in range(5)]
    written = Artifact.save(Folder.at(f"{address}/run"), "smps", "key", {"smps/problem.sto": iter(pieces)}, {})
    assert (home / "run/smps/problem.sto").read_bytes() == b"".join(pieces) and written.is_whole()
    assert b"".join(written.contents()["smps/problem.sto"]) == b"".join(pieces)
    assert Folder.at(f"{address}/run").files()["smps/problem.sto"][0] == 350_000
