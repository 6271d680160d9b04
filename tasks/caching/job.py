"""A job: one step of one run, named so that any process can do it, and keyed by all that it depends on."""

import importlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from branchwise.errors import InputError, RunError
from branchwise.inputs.settings import validated
from branchwise.models.study import Study
from branchwise.models.study.building import build_problem
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Ints
from branchwise.scengen.problem import Problem
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Content, Folder, digest
from branchwise.tasks.caching.covering import FUND, CoveredFolder, covered_study, settings_digest

StepName = Literal[
    "datagen",
    "scengen",
    "smps",
    "solve",
    "regrets",
    "evpi",
    "pilot",
    "starts",
    "value",
    "values",
    "check",
    "fixed_mix",
    "policy_paths",
    "timing",
    "explanation",
    "fresh_paths",
    "past",
    "holdings",
    "stressed",
]
Output = tuple[Mapping[str, Content], Any]  # files, and a summary
Progress = Callable[[str], None]
_TITLES = {
    "pilot": "forward pass",
    "starts": "trial states",
    "fixed_mix": "simple rules",
    "fresh_paths": "out-of-sample scores",
}
_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "pyarrow", "pyomo", "scipy")


class Job(BaseModel, frozen=True):
    """One step of one run."""

    step: StepName
    run: str
    place: str
    key: str
    facts: str  # JSON: the summaries of the steps that it builds on
    part: int = 0
    parts: int = 1
    settings: list[str] | None = None  # the study keys that `key` covers. Jobs from 0.2.0 and before name none.
    settings_digest: str = ""
    files: dict[str, str] = {}  # the SHA-256 of each file that `key` covers, by its path in the run
    code: str = ""  # the `code_digest` of the process that made `key`

    @property
    def folder(self) -> Folder:
        return Folder(self.run) / self.place

    @property
    def name(self) -> str:
        return self.step if self.parts == 1 else f"{self.step}-{self.part + 1:03}"

    @property
    def step_title(self) -> str:
        """The step's name as people read it. Its stored name cannot change, so some differ."""
        return _TITLES.get(self.step, self.step.replace("_", " "))

    @property
    def title(self) -> str:
        """The job's name as progress shows it."""
        return self.name.replace(self.step, self.step_title)

    @property
    def parsed_facts(self) -> dict[str, Any]:
        return dict(json.loads(self.facts))

    def done(self) -> Artifact | None:
        return Artifact.find(self.folder, self.name, self.key)

    def save(self, output: Output) -> Artifact:
        return Artifact.save(self.folder, self.name, self.key, *output)

    def covered(self) -> tuple[Instance, "Inputs"]:
        """The study and the files as the step gets them: with nothing that the key does not cover."""
        if self.code not in ("", code_digest()):
            raise RunError("This worker's Branchwise or its libraries differ from those of the run. Install the same.")
        run = Folder(self.run)
        instance = instance_of(run, self.settings)
        if self.settings is not None:
            if settings_digest(instance.study, self.settings) != self.settings_digest:
                raise RunError(f"The study in {self.run}, or its plug-in, changed while it ran. Run it again.")
            run = CoveredFolder(self.run, {run.locate(path): sha for path, sha in self.files.items()})
        return instance, Inputs(run, run / self.place, self.parsed_facts, self.name, self.part, self.parts)


@dataclass(frozen=True)
class Inputs:
    """All that a step knows beside the study."""

    run: Folder
    folder: Folder  # the step's own place in the run
    facts: dict[str, Any]
    name: str
    part: int
    parts: int

    def share_of(self, count: int) -> Ints:
        """The numbers, of `count` in all, that fall to this shard."""
        return np.array_split(np.arange(count), self.parts)[self.part]


@dataclass(frozen=True)
class Place:
    """The part of a run folder in which jobs store their files, such as `iterations/001`."""

    run: Folder
    name: str
    instance: Instance

    @classmethod
    def within(cls, run: Folder, name: str) -> "Place":
        return cls(run, name, instance_of(run))

    @property
    def folder(self) -> Folder:
        return self.run / self.name

    @property
    def study(self) -> Study:
        return self.instance.study

    def inner(self, name: str) -> "Place":
        return Place(self.run, f"{self.name}/{name}", self.instance)

    def relative(self, artifact: Artifact) -> str:
        """Where an artifact of this run stands in it. A key must not depend on where the run does."""
        return artifact.folder.removeprefix(f"{self.run.url}/")

    def job(
        self,
        step: StepName,
        settings: Sequence[str],
        inputs: Sequence[Artifact | None] = (),
        part: int = 0,
        parts: int = 1,
        **facts: Any,
    ) -> Job:
        """The step can read the study keys in `settings`, the files of `inputs`, and `facts`.

        Anything else may change without redoing it.
        """
        artifacts, covered = list(filter(None, inputs)), settings_digest(self.study, settings)
        content = [sorted(artifact.files.items()) for artifact in artifacts]
        depends_on = [code_digest(), step, covered, content, facts, part, parts]
        return Job(
            step=step,
            run=self.run.url,
            place=self.name,
            key=f"{step}-{digest(json.dumps(depends_on).encode())[:40]}",
            facts=json.dumps(facts),
            part=part,
            parts=parts,
            settings=list(settings),
            settings_digest=covered,
            files={
                f"{self.relative(artifact)}/{name}": sha
                for artifact in artifacts
                for name, sha in artifact.files.items()
            },
            code=code_digest(),
        )


@cache
def code_digest() -> str:
    """The hash of all the code behind the steps, and the versions of the libraries that their results depend on."""
    packages = [importlib.import_module(f"branchwise{name}") for name in ("", ".models", ".tasks")]
    files = {file for package in packages for file in Path(package.__path__[0]).rglob("*.py")}
    sources = sorted(digest(file.read_bytes()) for file in files)
    return digest(json.dumps([sources, [version(name) for name in _LIBRARIES]]).encode())


def instance_of(run: Folder, keys: Sequence[str] | None = None) -> Instance:
    """The resolved study in a run folder, whole or with only its `keys`."""
    values = layout.stored_study(run)
    if values is None:
        raise InputError(f"{run.url} has no readable {layout.STUDY}. Start the study with `branchwise run --out`.")
    study = validated(Study, values)
    keys = list(Study.model_fields) if keys is None else keys
    return _instance(_Keyed(settings_digest(study, keys), study.solver.time_limit, covered_study(study, keys)))


@dataclass(frozen=True)
class _Keyed:
    """A covered study, which equals any other that has the same settings."""

    digest: str
    time_limit: float | None
    study: Study = field(compare=False)


@lru_cache(maxsize=12)
def _instance(keyed: _Keyed) -> Instance:
    return Instance(keyed.study, shared_problem)


def shared_problem(study: Study) -> Problem:
    """A process compiles each model only once, for all the steps that can read it."""
    return _problem(_Keyed(settings_digest(study, FUND), None, covered_study(study, FUND)))


@lru_cache(maxsize=4)
def _problem(keyed: _Keyed) -> Problem:
    return build_problem(keyed.study)
