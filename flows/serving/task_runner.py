"""Complete runs side by side on this machine, as the tasks of Prefect's process pool. Each is a sub-flow in the UI."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Iterator, Sequence

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import ProcessPoolTaskRunner

from branchwise.errors import SolveError
from branchwise.flows.sampling_loop import run_flow
from branchwise.numerics.allocation import tune_for_runs
from branchwise.store.folder import Folder


@task(name="point", cache_policy=NO_CACHE, persist_result=False)
def point_task(folder: str) -> None:
    run_flow(folder)


def complete_all(runs: Sequence[Folder], processes: int) -> Iterator[tuple[Folder, SolveError | None]]:
    """Yield each run as it ends, with its failure if it had one. One that the pool cannot end is done here."""
    left = list(runs)
    if processes > 1:
        with _pool(processes) as runner:
            submitted: dict[PrefectFuture[None], Folder] = {
                runner.submit(point_task, {"folder": run.url}): run for run in runs
            }
            for future in as_completed(list(submitted)):
                try:
                    outcome = future.result(raise_on_failure=False)
                except Exception:  # its process has died
                    continue
                if outcome is None or isinstance(outcome, SolveError):
                    left.remove(submitted[future])
                    yield submitted[future], outcome
    for run in left:
        try:
            run_flow(run.url)
        except SolveError as error:
            yield run, error
        else:
            yield run, None


@contextlib.contextmanager
def _pool(processes: int) -> Iterator[ProcessPoolTaskRunner]:
    others, main = set(multiprocessing.active_children()), sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")  # or each process would run the user's script again
    try:
        with ProcessPoolTaskRunner(max_workers=processes, initializer=_tie_to_parent) as runner:
            try:
                yield runner
            except BaseException:  # the runner would wait for every run that has begun
                for process in set(multiprocessing.active_children()) - others:
                    process.kill()
                raise
    finally:
        sys.modules["__main__"] = main


def _tie_to_parent() -> None:
    """A process of the pool leaves Ctrl-C and standard output to its parent, and never outlives it."""

    def stop_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    tune_for_runs()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=stop_with_parent, daemon=True).start()
