"""The direct method for one date's decision, against HiGHS, SLSQP and a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, minimize

from branchwise import Control, Tree
from branchwise.numerics import threads
from branchwise.program import Coefficients, Program, Stage
from branchwise.solvers.direct.method import Recourse, solve_directly, suits
from branchwise.value.one_date import counting, solve_date

PROBLEMS = 12


def batch(cost, lower, upper, matrix, row_lower, row_upper, maximise=False):
    """Every argument has a row for each problem. `matrix` is (problems, rows, columns)."""
    count, rows, columns = matrix.shape
    row, column = np.nonzero(matrix.any(axis=0))
    numbers = (cost, lower, upper, row_lower, row_upper, matrix[:, row, column])
    names = tuple(f"x{j}" for j in range(columns)), tuple(f"r{i}" for i in range(rows))
    stage = Stage("only", *names, np.zeros(columns, bool), row, column, *map(Coefficients.from_dense, numbers))
    return Program(Tree.from_branching([], roots=count), (stage,), maximise)


def random_problems(seed, count=PROBLEMS):
    """Feasible and bounded, with free, fixed and boxed columns, equations and ranges, and many ties."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 14, 2)
    matrix = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.6) + np.eye(rows, columns)
    matrix = matrix * rng.uniform(0.5, 1.5, (count, rows, columns)) ** (seed % 2)
    point = rng.integers(0, 4, (count, columns)).astype(float)

    def bounds_and_multipliers(level):
        below, above = rng.choice([0, 1, np.inf], (2, level.shape[1]))
        allowed = np.where(np.isinf(above), 0, -3), np.where(np.isinf(below), 0, 3)
        return level - below, level + above, np.clip(rng.integers(-3, 4, level.shape), *allowed)

    lower, upper, reduced = bounds_and_multipliers(point)
    row_lower, row_upper, duals = bounds_and_multipliers(np.einsum("pij,pj->pi", matrix, point))
    return reduced + np.einsum("pi,pij->pj", duals, matrix), lower, upper, matrix, row_lower, row_upper


def by_highs(cost, lower, upper, matrix, row_lower, row_upper):
    sides, limits = np.vstack([matrix, -matrix]), np.append(row_upper, -row_lower)
    return linprog(cost, sides[limits < np.inf], limits[limits < np.inf], bounds=np.column_stack([lower, upper])).fun


@pytest.mark.parametrize("seed", range(30))
def test_linear_problems_reach_the_optimum_of_highs_and_their_duals_prove_it(seed):
    cost, lower, upper, matrix, row_lower, row_upper = problems = random_problems(seed)
    expected = np.array([by_highs(*problem) for problem in zip(*problems, strict=True)])
    found = solve_directly(batch(*problems), Control())
    assert found.passed.all()
    assert (cost * found.x).sum(axis=1) == pytest.approx(expected, abs=1e-6)

    def least(multiplier, low, high):
        return (multiplier * np.where(multiplier > 1e-7, low, np.where(multiplier < -1e-7, high, 0))).sum(axis=1)

    reduced = cost - np.einsum("pi,pij->pj", found.y, matrix)
    assert least(reduced, lower, upper) + least(found.y, row_lower, row_upper) == pytest.approx(expected, abs=1e-5)


def test_maximising_turns_the_duals_as_other_solvers_do():
    one = np.ones((1, 1))
    found = solve_directly(batch(3 * one, 0 * one, np.inf * one, 2 * one[None], 0 * one, 8 * one, True), Control())
    assert (found.x[0, 0], found.y[0, 0]) == pytest.approx((4, 1.5))


def funds(wealth, growth, most, knots, values):
    """Funds that share out their `wealth`, with at most a share `most` in any asset, before one family of `growth`."""
    count, (children, assets) = len(wealth), growth.shape
    zeros, budget = np.zeros((count, assets)), wealth[:, None]
    program = batch(zeros, zeros, zeros + most * budget, np.ones((count, 1, assets)), budget, budget, maximise=True)
    recourse = Recourse(
        columns=program.stages[0].columns,
        probability=np.full(children, 1 / children),
        family=np.zeros(count, int),
        prices=growth[None],
        offset=np.zeros((count, children)),
        curve=np.zeros((1, children), int),
        values=values[None],
        knots=knots,
        least_slopes=np.full(len(knots) - 1, -np.inf),
    )
    return program, recourse


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_logarithmic_utility_bets_kellys_fraction_in_any_unit(unit):
    wealth, knots = unit * np.linspace(50, 200, PROBLEMS), unit * np.geomspace(10, 1000, 2000)
    program, recourse = funds(wealth, np.array([[1, 1.5], [1, 0.6]]), 1, knots, np.log(knots))
    found = solve_directly(program, Control(), recourse)
    assert found.passed.all()
    assert found.x[:, 1] / wealth == pytest.approx(0.5 / 0.4 - 0.5 / 0.5, abs=1e-4)
    assert found.y[:, 0] == pytest.approx(1 / wealth, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_twelve_assets_with_limits_reach_the_optimum_of_slsqp(seed):
    rng, knots = np.random.default_rng(seed), np.linspace(-2, 5, 64)
    growth = 1.03 + np.linspace(0.01, 0.2, 12) * (0.3 + rng.normal(size=(40, 12)))
    wealth = np.linspace(0.8, 1.4, 5)
    program, recourse = funds(wealth, growth, 0.3, knots, -((knots - 1.5) ** 2))
    found = solve_directly(program, Control(), recourse)
    assert found.passed.all()
    for held, total in zip(found.x, wealth, strict=True):
        expected = minimize(
            lambda x: 100 * ((growth @ x - 1.5) ** 2).mean(),
            np.full(12, total / 12),
            method="SLSQP",
            bounds=[(0, 0.3 * total)] * 12,
            constraints=LinearConstraint(np.ones(12), total, total),
            options={"ftol": 1e-13, "maxiter": 500},
        )
        assert 100 * ((growth @ held - 1.5) ** 2).mean() == pytest.approx(expected.fun, rel=1e-7)


def test_what_has_no_optimum_does_not_pass_and_is_counted_as_a_fallback():
    cost, upper = np.array([[1.0], [1], [-1], [1]]), np.array([[9.0], [1], [np.inf], [9]])
    program = batch(cost, np.zeros((4, 1)), upper, np.ones((4, 1, 1)), np.full((4, 1), 2.0), np.full((4, 1), np.inf))
    assert solve_directly(program, Control()).passed.tolist() == [True, False, False, True]
    with counting() as counts:
        decided = solve_date(program, None, (), Control())
    assert counts == {"decisions": 4, "fallbacks": 2}
    assert decided.x[:, 0] == pytest.approx([2, np.nan, np.nan, 2], nan_ok=True)
    assert decided.infeasible.tolist() == [False, True, False, False]


def test_integers_are_left_to_highs():
    one = np.ones((1, 1))
    program = batch(one, 0 * one, 9 * one, 2 * one[None], 3 * one, 9 * one)
    whole = replace(program, stages=(replace(program.stages[0], integer=np.ones(1, bool)),))
    assert suits(program) and not suits(whole)
    assert solve_date(whole, None, (), Control()).x[0, 0] == 2


def test_the_answers_do_not_depend_on_the_threads(monkeypatch):
    program, answers = batch(*random_problems(3, count=1500)), []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        answers.append(solve_directly(program, Control()).x)
    assert np.array_equal(*answers)
