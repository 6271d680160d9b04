"""Runs that are killed or starved of disk, and then resumed."""

import os
import signal
import subprocess
import sys

from drill_support import SETTINGS
from support import flags, stored_tables

# The command line, with a file system that fails half-way through one file.
SABOTEUR = """
import errno, os, signal, sys
from fsspec.implementations.local import LocalFileSystem
from branchwise.cli.main import main
from branchwise.store import folder

fault, victim, write = sys.argv.pop(1), sys.argv.pop(1), LocalFileSystem.pipe_file

def failing(self, path, content):
    if victim not in path:
        return write(self, path, content)
    write(self, path, content[: len(content) // 2])
    if fault == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

LocalFileSystem.pipe_file = failing
folder._write_chunks = lambda path, chunks: failing(LocalFileSystem(), path, b"".join(chunks))
main()
"""


def test_after_every_fault_the_resumed_run_ends_with_the_same_tables(service, undisturbed, tmp_path):
    folder = tmp_path / "run"

    def attempt(fault, victim):
        arguments = [sys.executable, "-c", SABOTEUR, fault, victim, "run", "--out", folder, *flags(SETTINGS)]
        environment = service.environment | {"BRANCHWISE_CACHE": str(tmp_path / "cache")}
        return subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=300)

    for name in ("paths.parquet", "coefficients.parquet", "smps/problem.sto", "decisions.parquet", "evpi.parquet"):
        assert attempt("kill", f"002/{name}").returncode == -signal.SIGKILL
        assert not (folder / "iterations/002" / name).exists()
    first = (folder / "iterations/001/evpi.parquet").stat().st_mtime_ns
    done = attempt("full", "003/duals.parquet")
    assert done.returncode == 1 and "No space left" in done.stderr and "Traceback" not in done.stderr
    os.truncate(folder / "iterations/002/coefficients.parquet", 500)
    next((tmp_path / "cache").glob("solve-*")).write_text('{"metad')

    assert attempt("none", "no such file").returncode == 0
    assert stored_tables(folder) == stored_tables(undisturbed) and not list(folder.rglob("*.partial"))
    assert (folder / "iterations/001/evpi.parquet").stat().st_mtime_ns == first
