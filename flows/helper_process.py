"""A helper of `process_pool.py`: python -m branchwise.flows.helper_process FOLDER...

It completes each run that nobody holds, and stops when its standard input closes, so it cannot outlive its parent.
"""

import contextlib
import os
import sys
import threading

from branchwise.errors import BranchwiseError
from branchwise.flows.children import wait_for_parent
from branchwise.flows.sampling_loop import run_flow
from branchwise.numerics.allocation import tune_for_runs
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks.mode import Mode, in_mode


def _stop_with_parent() -> None:
    wait_for_parent()
    os._exit(0)


if __name__ == "__main__":
    tune_for_runs()
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    for run in map(Folder, sys.argv[1:]):
        with contextlib.suppress(BranchwiseError), locked(run), in_mode(Mode.PLAIN):
            if not run.read_json(layout.RESULT):
                run_flow(run.url)
