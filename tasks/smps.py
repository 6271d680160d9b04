"""The paper's STOCHGEN: the program in the standard format, for other solvers.

Reads   the program that scengen stored.
Does    write it out exactly, as `SCENARIOS`.
Stores  `smps/problem.cor`, `.tim` and `.sto`, for the iterations that `solver.keep_smps` names.
"""

from branchwise.models.study.instance import Instance
from branchwise.smps.writer import smps_files
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.scengen import stored_program


def job(place: Place, tree: Artifact, program: Artifact | None) -> Job:
    return place.job("smps", [], [tree, program])


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    return {f"smps/{name}": content for name, content in smps_files(stored_program(inputs.folder)).items()}, {}


def location(run: Folder, number: int) -> str | None:
    """Where an iteration's files stand in the run, or None if they are not kept."""
    place = layout.iteration_name(number)
    return f"{place}/smps" if Artifact.recorded(run / place, "smps") else None


def discard(run: Folder, number: int) -> None:
    """Remove an iteration's files, which were written when the study kept more or ended there."""
    folder = run / layout.iteration_name(number)
    if written := Artifact.recorded(folder, "smps"):
        written.remove("smps")
        (folder / "smps").remove_if_empty()
