"""A job: one step of one run, named so that any process can do it, and keyed by all that it depends on."""

import importlib
import json
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from branchwise.errors import InputError
from branchwise.models.plugins import plugin_digest
from branchwise.models.steps import Steps
from branchwise.models.study import Study
from branchwise.settings import validated
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder, digest

StepName = Literal["datagen", "scengen", "smps", "solve", "regrets", "evpi", "fixed_mix", "fresh_paths"]
Output = tuple[dict[str, bytes], Any]  # files, and a summary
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


def job_maker(run: Folder, place: str) -> Callable[..., Job]:
    """Makes jobs in `place`. A job's inputs are the artifacts that it reads, or the hashes of other files."""
    steps = steps_of(run)

    def job(step: StepName, *inputs: Artifact | str, part: int = 0, parts: int = 1, **facts: Any) -> Job:
        content = [one if isinstance(one, str) else one.files for one in inputs]
        depends_on = [code_digest(), step, _settings(steps, step), content, facts, part, parts]
        key = f"{step}-{digest(json.dumps(depends_on, sort_keys=True).encode())[:40]}"
        return Job(step=step, run=run.url, place=place, key=key, facts=json.dumps(facts), part=part, parts=parts)

    return job


def _settings(steps: Steps, step: StepName) -> list[Any]:
    """The parts of the study that a step reads. Anything else may change without redoing it."""
    study, plain = steps.study, steps.study.plain()
    market = [plain["market"], plain["horizon"], plugin_digest(study.market.model)]
    portfolio = [*market, plain["portfolio"], plain["risk"], plugin_digest(study.portfolio.model)]
    draws = [study.seed, study.sampling.draws.model_dump()]
    growth = study.sampling.model_dump(exclude={"iterations", "tolerance", "patience"})
    settings: Mapping[StepName, list[Any]] = {
        "datagen": [market, draws],
        "scengen": [portfolio, study.solver.method if study.risk.cvar_floor is not None else None],
        "smps": [],
        "solve": [portfolio, study.solver.method],
        "regrets": [study.seed, study.sampling.evpi_paths],
        "evpi": [market, study.seed, growth, steps.branching],
        "fixed_mix": [portfolio, draws, study.evaluation.paths],
        "fresh_paths": [portfolio, draws, study.evaluation.paths, study.evaluation.scenarios],
    }
    return settings[step]


@cache
def code_digest() -> str:
    """Of all the code behind the steps, and the versions of the libraries that their results depend on."""
    packages = [importlib.import_module(f"branchwise{name}") for name in ("", ".models", ".tasks")]
    files = {file for package in packages for file in Path(package.__path__[0]).rglob("*.py")}
    sources = sorted(digest(file.read_bytes()) for file in files)
    return digest(json.dumps([sources, [version(name) for name in _LIBRARIES]]).encode())


def steps_of(run: Folder) -> Steps:
    """The steps of the resolved study in a run folder. A process compiles each study's model only once."""
    values = run.read_json(layout.STUDY)
    if values is None:
        raise InputError(f"{run.url} has no readable {layout.STUDY}. Start the study with `branchwise run --out`.")
    return _steps(json.dumps(values), *(plugin_digest(values[section]["model"]) for section in ("market", "portfolio")))


@lru_cache(maxsize=4)
def _steps(study: str, *plugins: str) -> Steps:
    return Steps(validated(Study, json.loads(study)))
