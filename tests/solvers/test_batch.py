"""Many small problems at once, as EVPI and the out-of-sample paths need them."""

from dataclasses import replace

import numpy as np
import pytest
from support import instance_for, random_program, solved

from branchwise import Control, SolveError, Tree, nodal_evpi, solve
from branchwise.program import Coefficients, Program, Stage
from branchwise.program.subprograms import given_history
from branchwise.solvers import batch
from branchwise.solvers.interior.method import interior_point
from branchwise.solvers.interior.symbolic import analyse
from branchwise.solvers.units import natural_units

TREES = 11  # more than one group of eight, and not a whole number of them
UNEVEN = [[0, 1, 1], [0, 2, 2], [0, 2, 3], [0, 2, 4]]


def copies(program):
    """A forest of the program's tree, in which copy i has i + 1 times the costs."""
    tree, stages = program.tree, []
    for t, stage in enumerate(program.stages):
        stage = stage.take(np.tile(np.arange(tree.width(t)), TREES))
        factor = np.repeat(np.arange(1, TREES + 1), tree.width(t))[:, None]
        stages.append(replace(stage, cost=Coefficients.from_dense(factor * stage.cost.dense())))
    later = range(1, tree.stages)
    parents = [(tree.parents(t) + tree.width(t - 1) * np.arange(TREES)[:, None]).ravel() for t in later]
    conditional = [np.tile(tree.conditional[tree.nodes(t)], TREES) for t in later]
    return replace(program, tree=Tree.from_parents(parents, conditional), stages=tuple(stages))


def refuse(*_):
    raise AssertionError("HiGHS was needed")


@pytest.mark.parametrize("seed", range(25))
def test_trees_abreast_reach_the_optimum_of_highs_unaided(seed, monkeypatch):
    program = copies(random_program(seed))
    expected = batch.solve_batch(program, Control(), vertices=True).value
    monkeypatch.setattr(batch, "suitable_fronts", lambda program, _: analyse(program))
    monkeypatch.setattr(batch, "_by_highs", refuse)
    assert batch.solve_batch(program, Control()).value == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", [{"feasible": False}, {"bounded": False}])
def test_trees_without_an_optimum_are_told_apart(kind, monkeypatch):
    monkeypatch.setattr(batch, "suitable_fronts", lambda program, _: analyse(program))
    values = []
    for seed in range(8):
        program = copies(random_program(seed, **kind))
        found, expected = (batch.solve_batch(program, Control(), vertices) for vertices in (False, True))
        assert found.value == pytest.approx(expected.value, rel=1e-6, abs=1e-6)
        assert np.array_equal(found.infeasible, expected.infeasible)
        values.append(found.value[0])
    assert np.isinf(values).any()


def test_a_tree_that_no_way_can_solve_raises_or_is_skipped(monkeypatch):
    monkeypatch.setattr("branchwise.solvers.verify.TOLERANCE", -1)
    program = copies(random_program(0))
    with pytest.raises(SolveError, match="misses the tolerance"):
        batch.solve_batch(program, Control(), vertices=True)
    assert np.isnan(batch.solve_batch(program, Control(), vertices=True, may_skip=True).value).all()


def test_trees_of_different_shapes_are_solved_too(monkeypatch):
    monkeypatch.setattr(batch, "suitable_fronts", lambda program, _: analyse(program))
    _, program, solution = solved(instance_for({"horizon.periods": [1, 1]}), Tree.from_partition(UNEVEN))
    subtrees = given_history(program, 1, solution.x)
    assert not subtrees.tree.trees_are_alike
    expected = program.tree.accumulate(program.node_costs(solution.x))[1:3]
    assert batch.solve_batch(subtrees, Control()).value == pytest.approx(expected, rel=1e-6)


def test_long_chains_of_sold_out_lots_leave_no_dust_and_need_no_fallback(monkeypatch):
    shape = {"horizon.periods": [1] * 6, "tree.branching": [7, 3, 2, 2, 2, 2], "solver.method": "tree"}
    _, program, solution = solved(instance_for(shape | {"risk.cvar_weight": 0}, "watson"))
    amounts = np.abs(np.concatenate([x.ravel() for x in solution.x]))
    assert not ((amounts > 0) & (amounts < 1e-8)).any()
    monkeypatch.setattr(batch, "_by_highs", refuse)
    assert nodal_evpi(program, solution, Control(repeated=True)).evpi[0] > 0


def test_a_condensed_front_takes_less_work_to_the_same_optimum():
    instance = instance_for({"horizon.periods": [1, 2], "tree.branching": [14, 2]}, "pension")
    _, program, _ = solved(instance)
    condensed, plain = analyse(program)[0], analyse(program, condense=False)[0]
    assert condensed.condensed and condensed.work < 0.6 * plain.work
    x, _ = interior_point(program := natural_units(program).scaled(program), analyse(program), Control())
    assert program.objective(x) == pytest.approx(solve(program, "highs").objective, rel=1e-7)


def test_one_huge_value_makes_no_ordinary_amount_dust():
    """The rows are held = 100 and huge = 1e8 held."""
    fields = [[1, 0], [0, 0], [np.inf] * 2, [100, 0], [100, 0], [1, -1, 1e-8]]
    entries = np.array([0, 1, 1]), np.array([0, 0, 1])
    numbers = (Coefficients.constant(field, 1) for field in fields)
    stage = Stage("T0", ("held", "huge"), ("opening", "scaled"), np.zeros(2, bool), *entries, *numbers)
    found = batch.solve_scaled_batch(Program(Tree.from_branching([]), (stage,)), Control())
    assert found.first[0] == pytest.approx([100, 1e10])
