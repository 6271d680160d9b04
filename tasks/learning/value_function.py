"""What learning ends with.

Reads   the last round's `value.parquet`.
Does    nothing more. Its key is the study's alone, so that every later step can find it without the rounds.
Stores  `learning/value.parquet`.
"""

from collections.abc import Sequence
from dataclasses import asdict

from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.values import read_values
from branchwise.tasks.caching.covering import LEARNING
from branchwise.tasks.caching.job import Job, Place
from branchwise.value.function import ValueFunction
from branchwise.value.settings import Aim


def job(place: Place, fixed: Aim | None) -> Job:
    return place.job("values", LEARNING, whole=True, fixed=fixed and asdict(fixed))


def keep(job: Job, last_round: Artifact, passes: Sequence[Artifact], checked: Artifact) -> Artifact:
    """Later steps read the `passes` too, so the receipt names their files, and one that is lost is rebuilt."""
    files = last_round.contents()
    for forward in passes:
        inner = forward.folder.removeprefix(f"{job.folder.url}/")
        files |= {f"{inner}/{name}": content for name, content in forward.contents().items()}
    return job.save((files, last_round.facts | checked.facts))


def stored_values(run: Folder) -> dict[int, ValueFunction]:
    return read_values(run / layout.LEARNING)
