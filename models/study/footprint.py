"""The memory that a whole run will need, estimated before any of it is done.

Steps run one after another, so the peak is that of the largest. `benchmarks/memory.py` measures the constants' fit.
"""

import math
from dataclasses import dataclass

from branchwise.evaluation.baselines.names import TITLES
from branchwise.evaluation.settings import PATHS_PER_SHARD, SHARDS_AT_ONCE
from branchwise.models.study.settings import Study
from branchwise.program import FIELDS, Stage
from branchwise.sampling.settings import DEFAULT_BUDGET
from branchwise.sampling.shapes import proper_family
from branchwise.scengen.problem import Problem
from branchwise.solvers.sizing import bytes_to_solve
from branchwise.tree import Tree
from branchwise.value.fitting import KNOTS
from branchwise.value.settings import AFTER_TODAY, HISTORIES_PER_SHARD, Effort

# In bytes.
_PROCESS = 450e6  # Python, the libraries and the kernels
_BATCHES = 550e6  # the steps that use a value function in batches of a fixed size
_STORED_NUMBER = 100  # of the program, while its table is made
_CHILD, _CHILD_PER_ASSET = 1_150, 20  # of one date's decision, which V closes
_PLANNED_NUMBER = 70  # of the small trees that a policy without V plans on
_PATH_ROW, _PATH_ROW_PER_ASSET = 170, 46  # of the table of out-of-sample paths


@dataclass(frozen=True)
class Need:
    """The peak of one part of a run, and what the user can do to lower it."""

    part: str
    bytes: float
    remedy: str


@dataclass(frozen=True)
class _Size:
    """How many rows and columns, matrix entries, and numbers that differ between nodes there are."""

    lines: float
    entries: float
    varying: float

    @classmethod
    def of(cls, stage: Stage) -> "_Size":
        varying = sum(len(getattr(stage, name).varying) for name in FIELDS)
        return cls(len(stage.rows) + len(stage.columns), len(stage.entry_row), varying)

    def __add__(self, other: "_Size") -> "_Size":
        return _Size(self.lines + other.lines, self.entries + other.entries, self.varying + other.varying)

    def __mul__(self, nodes: float) -> "_Size":
        return _Size(nodes * self.lines, nodes * self.entries, nodes * self.varying)


def greatest_need(study: Study, problem: Problem, first: Tree) -> Need:
    """The part of a resolved study's run that needs most. `first` is its first tree."""
    needs = [_largest_tree(study, problem, first)]
    is_closed, is_tested = first.stages < len(problem.times), bool(study.evaluation.paths)
    if study.sampling.collapse == "value" and (is_closed or is_tested):
        needs.append(_learning(study, problem))
    if is_tested:
        needs += [_simulation(study, problem), _table_of_paths(study, problem)]
    most = max(needs, key=lambda need: need.bytes)
    return Need(most.part, _PROCESS + most.bytes, most.remedy)


def _largest_tree(study: Study, problem: Problem, first: Tree) -> Need:
    scenarios, size = _last_tree(study, problem, first)
    by_highs = study.solver.method in ("highs", "benders") or problem.trial_program.has_integers
    key = "sampling.max_scenarios" if scenarios > first.scenarios else "the first tree, or sampling.max_scenarios"
    need = max(size.varying * _STORED_NUMBER, bytes_to_solve(size.lines, size.entries, by_highs))
    return Need(f"A tree of {scenarios:,} scenarios", need, f"Reduce {key}.")


def _last_tree(study: Study, problem: Problem, first: Tree) -> tuple[int, _Size]:
    """The scenarios and the program of a typical last iteration, if the loop does not settle before."""
    sampling, periods, assets = study.sampling, len(problem.periods), len(problem.assets)
    budget, last = sampling.max_scenarios or DEFAULT_BUDGET, first.stages - 1
    own = [_Size.of(stage) for stage in problem.trial_program.stages]
    is_steered = last < periods and sampling.iterations > 1 and sampling.criterion != "uniform"
    growth = math.exp(min((sampling.iterations - 1) * math.log(sampling.growth), math.log(budget / first.scenarios)))
    scenarios = budget if is_steered else round(first.scenarios * growth)
    size = sum((own[t] * (first.width(t) * growth) for t in range(1, last)), own[0])
    if not is_steered:
        leaf = own[last] if last == periods else _Size(KNOTS, KNOTS + assets, 2 * KNOTS + assets)
        return scenarios, size + leaf * scenarios

    # Steering opens about two more stages. Where open and closed nodes share one, each has the other's rows too.
    closure, end = (
        _Size(KNOTS, KNOTS + assets, 3 * KNOTS + assets),
        min(last + min(sampling.iterations - 1, 2), periods),
    )
    for t in range(last, end):
        size += (own[t] + closure) * max(first.scenarios, scenarios * (0.75 if t > last else 0.06))
    return scenarios, size + (own[end] if end == periods else closure) * scenarios


def _learning(study: Study, problem: Problem) -> Need:
    budget, assets = study.sampling.max_scenarios or DEFAULT_BUDGET, len(problem.market.assets)
    effort = Effort.of(problem.value_states, budget, False, problem.tells_owed)
    histories = effort.histories / math.ceil(effort.histories / HISTORIES_PER_SHARD)
    families = [proper_family(problem.factors, years) for years in problem.periods[1:]] or [0]
    children = histories * effort.levels * max(AFTER_TODAY * families[0], *families)
    need = max(children * (_CHILD + _CHILD_PER_ASSET * assets), _BATCHES)
    return Need("Learning the value function", need, "Reduce sampling.max_scenarios.")


def _simulation(study: Study, problem: Problem) -> Need:
    paths, scenarios = min(study.evaluation.paths, SHARDS_AT_ONCE * PATHS_PER_SHARD), study.evaluation.scenarios
    if study.sampling.collapse == "value":
        each: float = _CHILD + _CHILD_PER_ASSET * len(problem.market.assets)
    else:
        each = _PLANNED_NUMBER * sum(_Size.of(stage).varying for stage in problem.trial_program.stages[2:])
    return Need("Simulating the policy", paths * scenarios * each, "Reduce evaluation.scenarios.")


def _table_of_paths(study: Study, problem: Problem) -> Need:
    rows = study.evaluation.paths * len(problem.times) * (len(TITLES) + len(study.evaluation.baselines))
    need = rows * (_PATH_ROW + _PATH_ROW_PER_ASSET * len(problem.assets))
    return Need(f"The table of {study.evaluation.paths:,} out-of-sample paths", need, "Reduce evaluation.paths.")
