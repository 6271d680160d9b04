"""Use this machine's other cores for studies that do not depend on each other.

A helper process is only ever a help: the parent goes through every run itself, finds it done or does it, and so meets
any error at first hand.
"""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from branchwise.errors import SolveError
from branchwise.flows import children
from branchwise.numerics.threads import thread_count
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import InUse, locked

_MOST_HELPERS = 7  # each needs about a gigabyte


def complete_all(
    runs: Sequence[Folder], complete: Callable[[Folder], None], reached: Callable[[int, int, str], None]
) -> list[SolveError | None]:
    """Each run's failure, if it had one."""
    failures: dict[Folder, SolveError | None] = {}
    with _helpers([run for run in runs if run.is_local and not run.read_json(layout.RESULT)]):
        while waiting := [run for run in runs if run not in failures]:
            for run in waiting:
                try:
                    with locked(run):
                        complete(run)
                    failures[run] = None
                except SolveError as error:
                    failures[run] = error
                except InUse:
                    time.sleep(0.5)
                    continue
                if len(runs) > 1:
                    reached(len(failures), len(runs), "solved")
    return [failures[run] for run in runs]


@contextlib.contextmanager
def _helpers(runs: Sequence[Folder]) -> Iterator[None]:
    command = ["-m", "branchwise.flows.helper_process", *(run.url for run in reversed(runs))]
    environment, quiet = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}, subprocess.DEVNULL
    with contextlib.ExitStack() as stack:
        for _ in range(min(thread_count() - 1, len(runs) - 1, _MOST_HELPERS)):
            helper = children.start(command, environment, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            stack.enter_context(helper)  # which closes its input, and waits
            stack.callback(helper.kill)
        yield
