"""Problems and helpers that several test files use."""

import copy
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from branchwise import Paths, Program, Tree, load_study
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rules import simulate_baselines
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import first_tree, resolve
from branchwise.program import Coefficients, Stage
from branchwise.scengen.template import Template
from branchwise.tasks.datagen import simulate
from branchwise.tasks.scengen import generate

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
BRANCHWISE = str(Path(sys.executable).with_name("branchwise"))
SMALL = {
    "horizon.periods": [1, 1, 2],
    "tree.branching": [4, 4, 4],
    "sampling.iterations": 3,
    "sampling.max_scenarios": 512,
    "evaluation.paths": 0,
}
QUICK = {"horizon.periods": [1, 1], "sampling.max_scenarios": 60, "sampling.iterations": 1, "evaluation.paths": 20}

RELEASED_RUNS = ROOT / "tests/stored/0.2.0"
SCHEME = {  # a small pension fund with a yield curve
    "horizon.periods": [1, 1],
    "market": {
        "model": "assumptions",
        "parameters": {
            "assets": ["equities", "property"],
            "mean": [0.065, 0.05],
            "volatility": [0.16, 0.12],
            "correlation": [[1, 0.4], [0.4, 1]],
            "curve": {},
            "bonds": {"short": {"duration": 2}, "long": {"duration": 25}},
        },
    },
    "portfolio": {
        "model": "pension",
        "holdings": {"short": 25, "long": 30, "equities": 35, "property": 10},
        "pensions": {"all": {"first_payment": 4.8, "years": 40}},
    },
    "sampling.max_scenarios": 60,
    "sampling.iterations": 1,
    "evaluation.paths": 10,
}


def scheme(**more):
    """`SCHEME`, with more keys of its portfolio."""
    return copy.deepcopy(SCHEME) | {f"portfolio.{key}": value for key, value in more.items()}


def made_up_history():
    """Monthly returns from 2000 to 2015."""
    returns = np.random.default_rng(5).normal([0.002, 0.004, 0.007], [0.0005, 0.015, 0.04], (192, 3)).round(6)
    return pd.DataFrame(
        returns, pd.period_range("2000-01", periods=192, freq="M", name="date"), ["deposits", "bonds", "stock"]
    )


def flags(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={json.dumps(value)}")]


def command(*arguments, cwd=None, env=None, timeout=400):
    return subprocess.run(
        [BRANCHWISE, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def stored_tables(folder):
    """Every table and SMPS file of a run, by name."""
    files = [file for pattern in ("*.parquet", "problem.*") for file in Path(folder).rglob(pattern)]
    assert files
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}


def instance_for(overrides=None, study="frc"):
    """Of a study whose tree runs to the horizon, unless the overrides say otherwise."""
    return Instance(resolve(load_study(study, {"sampling.collapse": "mean"} | (overrides or {}))).study)


def solved(instance, tree=None):
    sample = simulate(instance, tree or first_tree(instance.study))
    program, _ = generate(instance, sample)
    return sample, program, instance.solve(program)


def followed(instance, paths, strategy, planner=None):
    """A baseline's simulation. Weights stand for a fixed mix."""
    problem, strategy = instance.problem, Rule.fixed(strategy) if isinstance(strategy, np.ndarray) else strategy
    return simulate_baselines(problem, paths, problem.program(paths), [strategy], instance.control(), planner)[0]


def uneven_tree(random, stages, most=3, weighted=True):
    parents, conditional, width = [], [], 1
    for _ in range(stages - 1):
        parent = np.repeat(np.arange(width), random.integers(1, most + 1, width))
        weight = random.uniform(0.05, 1, len(parent)) if weighted else np.ones(len(parent))
        parents.append(parent)
        conditional.append(weight / np.bincount(parent, weight)[parent])
        width = len(parent)
    return Tree.from_parents(parents, conditional)


def financial_planning():
    """Birge and Louveaux's problem, from its Pyomo model."""
    tree, model = Tree.from_branching([2, 2, 2]), runpy.run_path(str(EXAMPLES / "own_portfolio.py"))["Goal"]()
    up = np.arange(len(tree)) % 2 == 1
    paths = Paths(tree, {"stock": np.where(up, 1.25, 1.06), "bond": np.where(up, 1.14, 1.12)}, {})
    data = model.coefficients(paths, range(4))
    return Template(model.model([0, 1, 2, 3], ["stock", "bond"]), 4, set(data)).program(tree, data)


def random_program(seed, feasible=True, bounded=True):
    """Every kind of bound and row, rows that reach far back, redundant rows, and randomness everywhere.

    It is built around a point, so that it is feasible, and around duals, so that it is bounded.
    """
    random = np.random.default_rng(seed)
    tree = uneven_tree(random, int(random.integers(2, 5)))
    points, drafts = [], []
    for t in range(tree.stages):
        nodes, columns, rows = tree.width(t), int(random.integers(2, 6)), int(random.integers(0 if t == 0 else 1, 5))
        points.append(random.normal(0, 3, (nodes, columns)).round(1))
        path = np.hstack([points[s][tree.ancestors(t, s)] for s in range(t + 1)])
        pattern = random.random((rows, path.shape[1])) < np.where(
            np.arange(path.shape[1]) < path.shape[1] - columns, 0.3, 0.7
        )
        noise = random.normal(0, 0.3, (nodes, *pattern.shape)) * (random.random(pattern.shape) < 0.3)
        matrix = (random.normal(0, 1, pattern.shape) + noise).round(2) * pattern
        if rows > 1 and random.random() < 0.3:
            pattern[1], matrix[:, 1] = pattern[0], 2 * matrix[:, 0]
        activity = np.einsum("nrc,nc->nr", matrix, path) + (
            0 if feasible else random.normal(0, 2, (nodes, rows)).round(1)
        )
        drafts.append((pattern, matrix, _around(random, points[t]), _around(random, activity)))

    stages, sign = [], random.choice([1, -1])
    costs = [_multipliers(random, *bounds) for _, _, bounds, _ in drafts]
    starts = np.cumsum([0, *(point.shape[1] for point in points)])
    for t, (_, matrix, _, row_bounds) in enumerate(drafts):
        prices = np.einsum("nrc,nr->nc", matrix, _multipliers(random, *row_bounds))
        for s in range(t + 1):
            costs[s] = costs[s] + tree.expect(prices[:, starts[s] : starts[s + 1]], t, s)
    for t, (pattern, matrix, bounds, row_bounds) in enumerate(drafts):
        cost = sign * (costs[t] if bounded else random.normal(0, 1, costs[t].shape))
        fields = map(Coefficients.from_dense, (cost, *bounds, *row_bounds, matrix[:, pattern]))
        names = tuple(f"x{t}_{j}" for j in range(cost.shape[1])), tuple(f"r{t}_{i}" for i in range(len(pattern)))
        stages.append(Stage(f"P{t}", *names, np.zeros(cost.shape[1], bool), *np.nonzero(pattern), *fields))
    return Program(tree, tuple(stages), bool(sign < 0), float(random.integers(-5, 5)))


def _around(random, centre):
    """Fixed, ranged, lower only, upper only or free."""
    kind = random.choice(5, centre.shape[1], p=[0.2, 0.25, 0.25, 0.2, 0.1])
    below, above = random.uniform(0.1, 2, (2, *centre.shape)).round(1) * (kind > 0)
    return np.where(kind < 3, centre - below, -np.inf), np.where(np.isin(kind, (0, 1, 3)), centre + above, np.inf)


def _multipliers(random, lower, upper):
    up, down = random.uniform(0, 2, (2, *lower.shape))
    return up * np.isfinite(lower) - down * np.isfinite(upper)


def assert_same_program(a, b):
    assert (a.maximise, a.offset) == (b.maximise, b.offset)
    assert np.array_equal(a.tree.parent, b.tree.parent)
    np.testing.assert_allclose(a.tree.probability, b.tree.probability, rtol=1e-13)
    for s, t in zip(a.stages, b.stages, strict=True):
        assert (s.name, s.columns, s.rows, list(s.integer)) == (t.name, t.columns, t.rows, list(t.integer))
        for name in ("cost", "lower", "upper", "row_lower"):
            np.testing.assert_array_equal(getattr(s, name).dense(), getattr(t, name).dense())
        # MPS states a two-sided row as a bound and a width, and the subtraction may round.
        np.testing.assert_allclose(s.row_upper.dense(), t.row_upper.dense(), rtol=0, atol=1e-14)
        first, second = (np.lexsort((u.entry_row, u.entry_column)) for u in (s, t))
        assert np.array_equal(s.entry_row[first], t.entry_row[second])
        assert np.array_equal(s.entry_column[first], t.entry_column[second])
        np.testing.assert_array_equal(s.matrix.dense()[:, first], t.matrix.dense()[:, second])
