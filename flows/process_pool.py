"""Without Prefect, use this machine's other cores for runs that do not depend on each other.

A helper process is only ever a help: the parent goes through every run itself, finds it done or does it, and so meets
any error at first hand.
"""

import contextlib
import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence

from branchwise.errors import SolveError
from branchwise.flows import children
from branchwise.flows.sampling_loop import run_flow
from branchwise.store.folder import Folder
from branchwise.store.lock import InUse


def complete_all(runs: Sequence[Folder], processes: int) -> Iterator[tuple[Folder, SolveError | None]]:
    """Yield each run as it ends, with its failure if it had one. This process is one of the `processes`."""
    waiting = deque(runs)
    with _helpers([run for run in runs if run.is_local], processes - 1):
        while waiting:
            run = waiting.popleft()
            try:
                run_flow(run.url)
            except SolveError as error:
                yield run, error
            except InUse:
                waiting.append(run)
                time.sleep(0.5)
            else:
                yield run, None


@contextlib.contextmanager
def _helpers(runs: Sequence[Folder], count: int) -> Iterator[None]:
    count = count if runs else 0
    command = ["-m", "branchwise.flows.helper_process", *(run.url for run in reversed(runs))]
    environment, quiet = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}, subprocess.DEVNULL
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            helper = children.start(command, environment, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            stack.enter_context(helper)  # which closes its input, and waits
            stack.callback(helper.kill)
        yield
