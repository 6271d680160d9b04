"""Solve a frontier's points side by side: on Prefect's workers, or else on this machine's cores."""

from collections.abc import Sequence

from branchwise.errors import SolveError
from branchwise.flows import process_pool
from branchwise.flows.fan_out import left_to_do
from branchwise.flows.sampling_loop import run_flow
from branchwise.numerics.threads import thread_count
from branchwise.store.folder import Folder
from branchwise.tasks.mode import Mode, mode
from branchwise.tasks.progress import listener

_MOST_PROCESSES = 8  # each needs about a gigabyte


def solve_points(points: Sequence[Folder], fan_out: bool) -> list[SolveError | None]:
    """Run the study at each point of a frontier, and give each point's failure if it had one."""

    def counted(solved: int) -> None:
        listener().reached(solved, len(points), "solved")

    waiting = left_to_do(run_flow, points, fan_out and len(points) > 1, counted)
    processes = min(thread_count(), len(waiting), _MOST_PROCESSES)
    if mode() is Mode.PREFECT:
        from branchwise.flows.serving.task_runner import complete_all

        outcomes = complete_all(waiting, processes)
    else:
        outcomes = process_pool.complete_all(waiting, processes)
    failures: dict[Folder, SolveError | None] = {}
    for point, failure in outcomes:
        failures[point] = failure
        counted(len(points) - len(waiting) + len(failures))
    return [failures.get(point) for point in points]
