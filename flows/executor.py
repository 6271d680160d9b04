"""Who does the work that the flows put in order."""

from collections.abc import Sequence
from typing import Protocol

from branchwise.sampling.stopping import Iteration
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job
from branchwise.tasks.result import Findings


class Executor(Protocol):
    """`in_process.py` does everything at once. `runner.py` makes Prefect tasks and sub-flows of the same calls."""

    def do(self, job: Job) -> Artifact:
        """One step."""

    def do_all(self, jobs: Sequence[Job]) -> list[Artifact]:
        """Steps that do not depend on each other."""

    def iteration(self, run: Folder, number: int) -> Findings:
        """`flows.iteration.iteration`, as a unit that can be watched and retried."""

    def replications(self, runs: Sequence[Folder]) -> None:
        """`flows.sampling_loop.replication`, in each folder."""

    def announce(self, run: Folder, history: Sequence[Iteration], most: int) -> None:
        """Called after each iteration, of `most` at most."""
