"""A job: one step of one run, named so that any process can do it, and keyed by all that it depends on."""

import importlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from branchwise.errors import InputError
from branchwise.inputs.settings import validated
from branchwise.models.plugins import plugin_digest
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder, digest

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
    "fixed_mix",
    "fresh_paths",
    "past",
    "holdings",
    "stressed",
]
Output = tuple[dict[str, bytes], Any]  # files, and a summary
Progress = Callable[[str], None]
_LIBRARIES = ("highspy", "numba", "numpy", "pyarrow", "pyomo", "scipy")


class Job(BaseModel, frozen=True):
    """One step of one run."""

    step: StepName
    run: str
    place: str
    key: str
    facts: str  # JSON: the summaries of the steps that it builds on
    part: int = 0
    parts: int = 1

    @property
    def folder(self) -> Folder:
        return Folder(self.run) / self.place

    @property
    def name(self) -> str:
        return self.step if self.parts == 1 else f"{self.step}-{self.part + 1:03}"

    @property
    def given(self) -> dict[str, Any]:
        return dict(json.loads(self.facts))

    def done(self) -> Artifact | None:
        return Artifact.find(self.folder, self.name, self.key)

    def save(self, output: Output) -> Artifact:
        return Artifact.save(self.folder, self.name, self.key, *output)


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
        settings: Sequence[Any],
        inputs: Sequence[Artifact | str] = (),
        part: int = 0,
        parts: int = 1,
        **facts: Any,
    ) -> Job:
        """`settings` are the parts of the study that the step reads: anything else may change without redoing it.

        `inputs` are the artifacts that it reads, or the hashes of other files.
        """
        content = [one if isinstance(one, str) else one.files for one in inputs]
        depends_on = [code_digest(), step, settings, content, facts, part, parts]
        key = f"{step}-{digest(json.dumps(depends_on, sort_keys=True).encode())[:40]}"
        return Job(
            step=step, run=self.run.url, place=self.name, key=key, facts=json.dumps(facts), part=part, parts=parts
        )


def market_settings(study: Study) -> list[Any]:
    plain = study.plain()
    return [plain["market"], plain["horizon"], plugin_digest(study.market.model)]


def fund_settings(study: Study) -> list[Any]:
    """The market's, and those of the portfolio model and its risk."""
    plain = study.plain()
    return [*market_settings(study), plain["portfolio"], plain["risk"], plugin_digest(study.portfolio.model)]


def draw_settings(study: Study) -> list[Any]:
    return [study.seed, study.sampling.draws.model_dump()]


@cache
def code_digest() -> str:
    """Of all the code behind the steps, and the versions of the libraries that their results depend on."""
    packages = [importlib.import_module(f"branchwise{name}") for name in ("", ".models", ".tasks")]
    files = {file for package in packages for file in Path(package.__path__[0]).rglob("*.py")}
    sources = sorted(digest(file.read_bytes()) for file in files)
    return digest(json.dumps([sources, [version(name) for name in _LIBRARIES]]).encode())


def instance_of(run: Folder) -> Instance:
    """Of the resolved study in a run folder. A process compiles each study's model only once."""
    values = run.read_json(layout.STUDY)
    if values is None:
        raise InputError(f"{run.url} has no readable {layout.STUDY}. Start the study with `branchwise run --out`.")
    plugins = (plugin_digest(values[section]["model"]) for section in ("market", "portfolio"))
    return _instance(json.dumps(values), *plugins)


@lru_cache(maxsize=4)
def _instance(study: str, *plugins: str) -> Instance:
    return Instance(validated(Study, json.loads(study)))
