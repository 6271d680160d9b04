"""The backward pass of a round of learning: the value function of one date, from that of the next.

Reads   the round's forward pass, the first round's, and the next date's `value.parquet`.
Does    solve the date from many trial states, and fit V to the results. If they are many, shards called `starts` solve
        them first. A last job, `values`, gathers the dates.
Stores  `value.parquet` for each date and for the round, and each shard's `parts/starts-NNN.parquet`.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Ints
from branchwise.store import layout, tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.values import VALUE, read_values, values_table
from branchwise.tasks.caching.covering import LEARNING
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.learning.forward_pass import stored_forward_pass
from branchwise.value.fitting import fit_value, learning_failures
from branchwise.value.one_date import counting
from branchwise.value.settings import HISTORIES_PER_SHARD, Aim
from branchwise.value.training import Points, solve_trial_states
from branchwise.value.trial_states import LearningDate


@dataclass(frozen=True)
class Round:
    """What all the dates of a round share."""

    place: Place
    passes: tuple[Artifact, Artifact]  # its own, and the first round's
    aim: Aim
    is_last: bool

    def facts(self) -> dict[str, Any]:
        return {
            "pilots": [self.place.relative(p) for p in self.passes],
            "aim": asdict(self.aim),
            "rough": not self.is_last,
        }


def shard_jobs(this: Round, t: int, later: Artifact | None) -> list[Job]:
    """The jobs that solve a date's trial states, or none if those are few enough for one job."""
    parts = math.ceil(this.place.instance.effort(not this.is_last).histories / HISTORIES_PER_SHARD)
    return [_date_job("starts", this, t, later, [], part, parts) for part in range(parts if parts > 1 else 0)]


def job(this: Round, t: int, later: Artifact | None, shards: Sequence[Artifact]) -> Job:
    return _date_job("value", this, t, later, shards)


def _date_job(step: Any, this: Round, t: int, later: Artifact | None, shards: Sequence[Artifact], *part: int) -> Job:
    inputs, facts = [*this.passes, later, *shards], this.facts()
    facts |= {"stage": t, "later": later and this.place.relative(later), "shards": len(shards)}
    return this.place.inner(layout.date_name(t)).job(step, LEARNING, inputs, *part, **facts)


def gathering_job(this: Round, dates: Sequence[Artifact]) -> Job:
    places, cvar = [this.place.relative(date) for date in dates], this.passes[0].facts["cvar"]
    return this.place.job("values", LEARNING, [*this.passes, *dates], dates=places, cvar=cvar, **this.facts())


def perform_shard(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    histories = inputs.share_of(instance.effort(inputs.facts["rough"]).histories)
    with counting() as solves:
        points = _solved(instance, inputs, _date(instance, inputs), histories)
    shapes = {name: array.shape for name, array in vars(points).items()}
    numbers = np.concatenate([array.ravel() for array in vars(points).values()])
    return {_shard_name(inputs.part): tables.encode({"value": numbers}, shapes)}, solves


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    date = _date(instance, inputs)
    with counting() as solves:
        if inputs.facts["shards"]:
            parts = [_read_shard(inputs.folder, part) for part in range(inputs.facts["shards"])]
            points = Points(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
        else:
            points = _solved(instance, inputs, date, np.arange(instance.effort(inputs.facts["rough"]).histories))
    return {VALUE: values_table([fit_value(date, points)])}, solves


def perform_gathering(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    values = {t: v for date in inputs.facts["dates"] for t, v in read_values(inputs.run / date).items()}
    summary = {key: inputs.facts[key] for key in ("aim", "pilots", "cvar")}
    opening = stored_forward_pass(instance, inputs.run, *inputs.facts["pilots"]).x
    stake = values[1].stake(float(instance.problem.holdings(instance.forward_paths[1], opening, 0).sum(axis=1).mean()))
    return {VALUE: values_table(values[t] for t in sorted(values))}, summary | {"stake": stake}


def _date(instance: Instance, inputs: Inputs) -> LearningDate:
    run, t, later = inputs.run, inputs.facts["stage"], inputs.facts["later"]
    with instance.blaming_plugins():
        forward = stored_forward_pass(instance, run, *inputs.facts["pilots"])
    return LearningDate(instance.problem, forward, t, read_values(run / later)[t + 1] if later else None)


def _solved(instance: Instance, inputs: Inputs, date: LearningDate, histories: Ints) -> Points:
    rough = inputs.facts["rough"]
    effort, sampler = instance.effort(rough), instance.sampler("learning", rough)
    with instance.blaming_plugins(), learning_failures():
        return solve_trial_states(date, histories, effort, Aim(**inputs.facts["aim"]), sampler, instance.control())


def _read_shard(folder: Folder, part: int) -> dict[str, np.ndarray]:
    table = tables.read(folder, _shard_name(part))
    shapes = tables.metadata(table)
    pieces = np.split(table["value"].to_numpy(), np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    return {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.items(), pieces, strict=True)}


def _shard_name(part: int) -> str:
    return f"parts/starts-{part + 1:03}.parquet"
