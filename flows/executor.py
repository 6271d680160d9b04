"""Who does the work that the flows put in order."""

from collections.abc import Sequence
from typing import Protocol

from branchwise.errors import SolveError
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

    def share(self, jobs: Sequence[Job]) -> None:
        """Offer steps to other workers, ahead of the calls to `do_all` that will ask for them."""

    def iteration(self, run: Folder, number: int) -> Findings:
        """`flows.iteration.iteration`, as a unit that can be watched and retried."""

    def replications(self, runs: Sequence[Folder]) -> None:
        """`flows.sampling_loop.replication`, in each folder."""

    def studies(self, runs: Sequence[Folder]) -> list[SolveError | None]:
        """`flows.whole_run.whole_run`, in each folder. Gives each one's failure, if it had one."""

    def reached(self, done: int, total: int, what: str) -> None:
        """Called as each part of a question is answered."""

    def announce(self, run: Folder, history: Sequence[Iteration], most: int) -> None:
        """Called after each iteration, of `most` at most."""
