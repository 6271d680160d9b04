"""How good is a tree of a given size? Objective bias and error of today's allocation, against very large trees.

Every tree here runs to the horizon. funds.py measures the default, which closes nodes.

    python benchmarks/sampling.py [--seeds 20] [--model frc]

Answers are kept in build/sampling.jsonl, so an interrupted run continues. Delete it after changing the code.
"""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from branchwise import load_study, nodal_evpi
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import first_tree, resolve
from branchwise.sampling.refine import SPENT
from branchwise.sampling.regrowing import regrow
from branchwise.tasks.actions import Solved, choose_actions
from branchwise.tasks.datagen import simulate
from branchwise.tasks.scengen import generate

ANSWERS = Path("build/sampling.jsonl")
BUDGETS = (500, 1000, 2000)
MODELS = {
    "frc": {},
    "lognormal": {"market.model": "lognormal", "horizon.periods": [2, 3, 5], "portfolio.target_growth": 0.05},
    "lognormal-long": {"market.model": "lognormal", "portfolio.target_growth": 0.05},
}
REFERENCES = {"frc": [128, 16, 8, 8], "lognormal": [96, 64, 32], "lognormal-long": [64, 16, 16, 12]}
REFERENCE_SEEDS = range(1000, 1010)
EVEN = {
    "frc": {500: [5, 5, 5, 4], 1000: [6, 6, 5, 5], 2000: [7, 7, 7, 6]},
    "lognormal": {500: [8, 8, 8], 1000: [10, 10, 10], 2000: [13, 13, 12]},
}
LATER = {  # what follows the root in the front-loaded trees
    "frc": [[4, 4, 4], [6, 4, 4], [4, 4, 2], [4, 4, 1]],
    "lognormal": [[4, 4], [6, 4], [8, 4], [6, 6], [6, 2]],
}
PLAIN = {"frc": [[15, 15, 15, 15], [400, 5, 5, 5]], "lognormal": [[50, 50, 50], [1250, 10, 10]]}


def answer(settings):
    """The loop without storage, run until its budget is spent: objective, scenarios, then the allocation."""
    instance = Instance(resolve(load_study("frc", settings | {"sampling.collapse": "mean"})).study)
    tree, sampling = first_tree(instance.study), instance.study.sampling
    for number in range(1, sampling.iterations + 1):
        sample = simulate(instance, tree)
        program, _ = generate(instance, sample)
        solution = instance.solve(program)
        if number == sampling.iterations or tree.scenarios > SPENT * sampling.max_scenarios:
            break
        nodal = nodal_evpi(program, solution, instance.control())
        plan, _ = choose_actions(instance, Solved(sample, program, solution, nodal))
        if not plan.action.any():
            break
        tree = regrow(tree, plan, instance.weighting)
    return [solution.objective, tree.scenarios, *instance.allocation(program, solution).values()]


def fixed(branching, shocks="matched"):
    return {"tree.branching": branching, "sampling.iterations": 1, "sampling.shocks": shocks}


def shape(branching):
    return " x ".join(map(str, branching))


def main_table(model):
    for budget in BUDGETS:
        for shocks in ("plain", "matched"):
            for criterion in ("evpi", "marginal"):
                grown = {"sampling.criterion": criterion, "sampling.shocks": shocks, "sampling.max_scenarios": budget}
                yield f"{budget} | {criterion}, {shocks}", grown
            # The uniform criterion ends with this tree, and owes nothing to the ones before it.
            yield f"{budget} | uniform, {shocks}", fixed(EVEN[model][budget], shocks)
        for later in LATER[model]:
            branching = [budget // int(np.prod(later)), *later]
            if branching[0] >= later[0]:
                yield f"{budget} | front-loaded {shape(branching)}", fixed(branching)


def variants_table(model):
    default = {"sampling.criterion": "evpi", "sampling.shocks": "matched", "sampling.max_scenarios": 2000}
    yield "2000 | default", default
    for key, value in (
        ("points", "sobol"),
        ("points", "antithetic"),
        ("points", "random"),
        ("score", "whole"),
        ("stage_weight", 1.0),
        ("redraw_root_below", 0),
    ):
        yield f"2000 | {key} = {value}", default | {f"sampling.{key}": value}


def depth_table(model):
    yield "2000 | default", {"sampling.max_scenarios": 2000}
    for last in (4, 2, 1):
        yield f"2000 | front-loaded {shape([125 // last, 4, 4, last])}", fixed([125 // last, 4, 4, last])


def plain_table(model):
    for branching in PLAIN[model]:
        yield f"{np.prod(branching)} | plain {shape(branching)}", fixed(branching, "plain")


TABLES = {
    "frc": [main_table, plain_table],
    "lognormal": [main_table, variants_table, plain_table],
    "lognormal-long": [depth_table],
}


def one_core():
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[multiprocessing.current_process()._identity[0] % len(cores)]])


class Answers:
    def __init__(self, pool):
        ANSWERS.parent.mkdir(exist_ok=True)
        ANSWERS.touch()
        self.pool, self.known = pool, dict(map(json.loads, ANSWERS.read_text().splitlines()))

    def of(self, settings, seeds):
        keys = [json.dumps(settings | {"seed": seed}, sort_keys=True) for seed in seeds]
        new = [key for key in keys if key not in self.known]
        for key, found in zip(new, self.pool.map(answer, map(json.loads, new)), strict=True):
            self.known[key] = found
            with ANSWERS.open("a") as file:
                file.write(json.dumps([key, found]) + "\n")
        return np.array([self.known[key] for key in keys])


def mean_and_error(values, digits):
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"


def compare(answers, model, rows, seeds):
    large = answers.of(MODELS[model] | fixed(REFERENCES[model]), REFERENCE_SEEDS)
    allocation = large[:, 2:].mean(axis=0)
    own_error = np.abs(large[:, 2:] - allocation).sum(axis=1).mean() / np.sqrt(len(large) - 1)
    print(
        f"\n{model}: {len(large)} reference trees of {REFERENCES[model]}, objective {mean_and_error(large[:, 0], 3)},"
    )
    print(f"allocation {allocation.round(1)} with an error of its own of {own_error:.2f}\n")
    print("| Budget | Tree | Scenarios | Objective bias | Allocation error |\n|---|---|---|---|---|")
    for name, settings in rows:
        found = answers.of(MODELS[model] | settings, seeds)
        bias, error = found[:, 0] - large[:, 0].mean(), np.abs(found[:, 2:] - allocation).sum(axis=1)
        print(
            f"| {name} | {found[:, 1].mean():.0f} | {mean_and_error(bias, 2)} | {mean_and_error(error, 1)} |",
            flush=True,
        )


def workers():
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), initializer=one_core)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--model", choices=MODELS, action="append")
    arguments = parser.parse_args()
    with workers() as pool:
        for model in arguments.model or MODELS:
            rows = [row for table in TABLES[model] for row in table(model)]
            compare(Answers(pool), model, rows, range(arguments.seeds))
