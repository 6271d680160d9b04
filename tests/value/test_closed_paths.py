"""Closed paths that are solved on one of V's lines have the optimum of the whole linear program."""

import numpy as np
import pytest

from branchwise import run
from branchwise.evpi.foresight import with_foresight
from branchwise.program import Program
from branchwise.program.extensions import Column, Row, extend
from branchwise.program.subprograms import single_paths
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control
from branchwise.tasks.scengen import stored_program
from branchwise.tree import Tree
from branchwise.value.closed_paths import closed_optima
from branchwise.value.closing import Pieces, add_closure, with_empty_stage
from branchwise.value.function import PositionPrices

pytestmark = pytest.mark.usefixtures("without_reports")


def by_highs(paths, control):
    return solve_batch(paths, control, vertices=True)


@pytest.mark.parametrize("study", ["pension", "watson"])
def test_paths_that_close_at_different_dates_have_the_optima_that_highs_finds(study, tmp_path):
    partition = [[1, 1, 1, 1, 1], [1, 1, 2, 2, 2], [1, 1, 3, 3, 3], [1, 1, 3, 4, 4], [1, 5, 5, 5, 5], [1, 6, 6, 6, 6]]
    tree = {"tree.partition": partition, "tree.branching": None, "horizon.periods": [1, 1, 1, 1]}
    small = {"sampling.max_scenarios": 30, "sampling.iterations": 1, "evaluation.paths": 0}
    program = stored_program(run(study, tmp_path, overrides=tree | small, prefect=False).folder / "iterations/001")
    paths = single_paths(program, np.arange(program.tree.scenarios))
    optima, expected = closed_optima(paths, Control()), by_highs(paths, Control()).value
    found = np.isfinite(optima)
    assert found.sum() >= 4
    np.testing.assert_allclose(optima[found], expected[found], rtol=1e-7)


@pytest.mark.parametrize("maximise", [True, False])
def test_an_optimum_at_a_knot_is_left_to_the_linear_program(maximise):
    """Up to 10 may be paid in, at a price for each path. V's slopes are 3, 2 and 1, with knots at 4 and 8."""
    prices, sign = np.array([0.5, 1.5, 2.5, 3.5]), -1 if maximise else 1
    nothing = with_empty_stage(
        Program(Tree.from_branching([], roots=4), (), maximise), Tree.from_branching([], roots=4)
    )
    paying = extend(nothing, 0, [Column("paid", sign * prices)], [Row("most", 0.0, 10.0)], [("most", "paid", 1.0)])
    knots, values = np.tile([0.0, 4, 8, 12], (4, 1)), np.tile([0.0, 12, 20, 24], (4, 1))
    pieces = Pieces(np.ones((4, 1)), np.zeros(4), knots, values, -np.inf)
    pricing = PositionPrices(("paid",), 1, np.ones((1, 1)))
    paths = add_closure(with_empty_stage(paying, Tree.from_branching([1], roots=4)), 1, pricing, pieces)
    gains = np.array([22 - 5, 20 - 12, 12 - 10, 0])
    np.testing.assert_allclose(closed_optima(paths, Control()), -sign * gains * [1, np.nan, np.nan, 1], atol=1e-12)
    np.testing.assert_allclose(with_foresight(paths, by_highs, Control())[0], -sign * gains, atol=1e-9)
