"""A key covers all that its step reads, so a run from a warm cache is the run from a cold one."""

import copy
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
from pydantic import BaseModel
from support import SCHEME, scheme

from branchwise import RunError, load_study, run
from branchwise.inputs.settings import validated
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters
from branchwise.models.portfolios.pension import Pension
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching import job as jobs
from branchwise.tasks.caching.task import CachedTask
from branchwise.tasks.mode import Mode, mode

pytestmark = pytest.mark.usefixtures("without_reports", "with_little_learning")


class ColdRuns:
    """Does every step afresh, and finds any key under which a cache would have given something else."""

    def __init__(self, folder):
        self.folder, self.outputs, self.runs, self.hits = folder, {}, 0, 0

    def perform(self, task, job):
        artifact = task.fn(job)
        output = artifact.files, artifact.summary
        self.hits += job.key in self.outputs
        assert self.outputs.setdefault(job.key, output) == output, f"{job.step} would have come from the cache"
        return artifact

    def run(self, overrides):
        jobs._instance.cache_clear()
        self.runs += 1
        return run("frc", self.folder / str(self.runs), overrides=copy.deepcopy(overrides), prefect=False)


@pytest.fixture
def cold(tmp_path, monkeypatch):
    runs = ColdRuns(tmp_path)
    recall = CachedTask.__call__
    monkeypatch.setattr(CachedTask, "__call__", lambda *call: (runs.perform if mode() is Mode.PLAIN else recall)(*call))
    monkeypatch.setattr("branchwise.evaluation.baselines.tuning.best._STEPS", 2)  # or tuning is most of the time
    return runs


def test_bonds_in_another_order_and_other_normals_reuse_nothing_that_they_change(cold):
    cold.run(SCHEME)
    cold.run(SCHEME | {"market.parameters.bonds": {"long": {"duration": 25}, "short": {"duration": 2}}})
    cold.run(SCHEME | {"sampling.normals": "polar"})
    assert not cold.hits
    cold.run(scheme(funding_target=1.1))
    assert cold.hits == 1  # the tree's paths


RICH = scheme(
    min_weight={"short": 0.05, "long": 0.1},
    max_weight={"equities": 0.5, "property": 0.2},
    transaction_cost={"long": 0.001, "equities": 0.003},
    groups={
        "growth": {"assets": ["equities", "property"], "max_weight": 0.6},
        "bonds": {"assets": ["short", "long"], "min_weight": 0.3},
    },
    illiquid={"property": 0.03, "long": 0.2},
    pensions={"all": {"first_payment": 3, "years": 40}, "few": {"index": "prices", "payments": [1] * 20}},
    contributions=[1],
    expenses=[0.1],
    max_extra_contribution=1,
    funding_floor=0.8,
)
RICH |= {"market.parameters.inflation": {"correlation_with": {"level": 0.2, "equities": -0.1}}}
RICH |= {"market.parameters.inflation.maturities": [2, 20], "market.parameters.inflation.implied": [0.02, 0.03]}
RICH |= {"market.parameters.credit": {}, "market.parameters.wages": {}, "market.parameters.bonds.short.credit": 1}
RICH |= {
    "market.parameters.crisis.lasting": {},
    "market.parameters.curve.correlation_with": {"equities": 0.1, "property": 0},
}
UNSET = {  # values for the keys that have none by default, or that cannot be raised
    "tree.branching": [8, 6],
    "tree.partition": [[1, 2, 5], [1, 2, 6], [1, 3, 7], [1, 3, 8], [1, 4, 9], [1, 4, 10]],
    "market.asset_kinds": {"short": "bonds"},
    "market.parameters.returns": "absolute",
    "market.parameters.returns_horizon": 20,
    "market.parameters.inflation.initial": 0.05,
    "market.parameters.inflation.limits": [[0, 0.05]],
    "market.parameters.inflation.mean": 0.02,
    "market.parameters.inflation.quoted": "forward",
    "market.parameters.inflation.maturities": [3, 20],
    "market.parameters.credit.mean": 0.02,
    "market.parameters.credit.volatility": 0.002,
    "market.parameters.credit.loss": 0.001,
    "market.parameters.crisis.lasting.rates": 0.005,
    "market.parameters.crisis.lasting.spread": 0.004,
    "market.parameters.crisis.lasting.inflation": 0.01,
    "market.parameters.bonds.short.leverage": 2,
    "market.parameters.bonds.long.leverage": 1.2,
    "market.black_litterman": {"views": {"ours": {"assets": {"equities": 1}, "expects": 0.06}}},
    "evaluation.doubt": 0.01,
    "portfolio.discount_rate": 0.04,
    "portfolio.pensions.few.floor": 0,
    "portfolio.pensions.few.cap": 0.03,
    "risk.cvar_floor": -60,
    "sampling.redraw_root_below": 0,
    "sampling.evpi_paths": 5,
    "solver.time_limit": 500,
    "evaluation.shortfall_below": 3,
    "evaluation.glide_path.rows": 2,
    "evaluation.baselines": {"ours": {"mix": {"short": 0.3, "long": 0.4, "equities": 0.3}}},
}


def variations(value, key, random, annotation=None):
    """Every way to change one setting at or below `key`, or the order of one table."""
    if key == "market.shrink":  # it needs a history, and reaches a step only through the parameters
        return
    if key in UNSET:
        yield key, UNSET[key]
    elif isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            yield from variations(getattr(value, name), f"{key}.{name}".lstrip("."), random, field.annotation)
    elif isinstance(value, dict):
        if len(value) > 1:
            yield key, "reversed"
        for name, inner in value.items():
            yield from variations(inner, f"{key}.{name}", random)
    elif get_origin(annotation) is Literal:
        yield from ((key, choice) for choice in get_args(annotation) if choice != value)
    elif isinstance(value, bool | int):
        yield key, not value if isinstance(value, bool) else value + 1 + (key == "evaluation.paths")
    elif isinstance(value, float):
        yield key, value * random.uniform(0.85, 0.95) or 0.01
    elif key == "horizon.periods":
        yield key, [1, 2]
    elif key.endswith("correlation"):
        yield key, [[1, 0.2], [0.2, 1]]
    elif isinstance(value, list | tuple) and value:
        yield key, value[::-1] if isinstance(value[0], str) else [one * random.uniform(0.85, 0.95) for one in value]


def with_change(values, key, change):
    *sections, last = key.split(".")
    table = values = copy.deepcopy(values)
    for section in sections:
        table = table.setdefault(section, {})
    table[last] = dict(reversed(table[last].items())) if change == "reversed" else change
    return values


@pytest.mark.drill
@pytest.mark.parametrize("is_whole", [False, True], ids=["closed by a value function", "whole tree with CVaR"])
def test_no_setting_and_no_order_of_a_table_makes_a_warm_run_differ_from_a_cold_one(cold, is_whole):
    more = {"sampling.collapse": "mean", "risk.cvar_weight": 0.2} if is_whole else {"sampling.iterations": 2}
    study, random = load_study("frc", copy.deepcopy(RICH | more)), np.random.default_rng(0)
    values = study.plain()
    market = validated(AssumptionsParameters, values["market"]["parameters"])
    fund = validated(Pension, study.portfolio.model_extra)
    values["market"]["parameters"] = market.model_dump(mode="json")
    values["portfolio"] |= fund.model_dump(mode="json")
    changes = [one for one in variations(study, "", random) if not one[0].startswith("market.parameters")]
    if is_whole:
        changes += [*variations(market, "market.parameters", random), *variations(fund, "portfolio", random)]
        assert set(UNSET) <= {key for key, _ in changes}

    cold.run(values)
    for key, change in changes:
        cold.run(with_change(values, key, change))
    assert cold.hits > len(changes) / 2


@pytest.fixture(scope="module")
def place(tmp_path_factory, without_reports):
    stored = run("frc", tmp_path_factory.mktemp("run"), overrides=scheme() | {"evaluation.paths": 0}, prefect=False)
    return jobs.Place.within(stored.folder, "iterations/001")


def test_a_step_can_read_no_setting_beyond_its_key(place):
    study = place.job("datagen", ["horizon", "sampling.shocks"]).covered()[0].study
    assert study.horizon.periods == [1, 1] and study.sampling.shocks == "matched"
    for read in (lambda: study.seed, lambda: study.sampling.normals, lambda: study.sampling.draws):
        with pytest.raises(AttributeError):
            read()


def test_a_step_can_read_no_file_beyond_its_key_and_none_that_has_changed(place):
    place.folder.write("notes.txt", b"first")
    inputs = place.job("smps", [], [Artifact.as_it_stands(place.folder, "notes.txt")]).covered()[1]
    assert inputs.folder.read("notes.txt") == (inputs.run / "iterations/001").read("notes.txt") == b"first"
    for read in (lambda: inputs.folder.read("tree.parquet"), lambda: inputs.run.read_json("study.json")):
        with pytest.raises(LookupError, match="its key does not cover"):
            read()
    place.folder.write("notes.txt", b"second")
    with pytest.raises(RunError, match="missing or damaged"):
        inputs.folder.read("notes.txt")


def test_a_job_refuses_a_study_that_has_changed_since_it_was_keyed(place):
    job = place.job("datagen", ["seed"])
    place.run.write_json("study.json", place.study.plain() | {"seed": 9})
    with pytest.raises(RunError, match="changed while it ran"):
        job.covered()
