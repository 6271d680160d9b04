from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import financial_planning, instance_for, random_program, solved

from branchwise import nodal_evpi, solve
from branchwise.evpi.marginal import marginal_evpi, row_prices
from branchwise.evpi.nodal import from_regrets, regrets
from branchwise.evpi.vss import stochastic_value
from branchwise.program import Coefficients
from branchwise.program.extensions import Row, extend
from branchwise.program.subprograms import single_paths
from branchwise.solvers import batch
from branchwise.solvers.solution import Control
from branchwise.solvers.split import solve_split


@pytest.mark.parametrize("method", ["highs", "benders", "tree"])
def test_every_nodal_evpi_of_financial_planning(method):
    program = financial_planning()
    expected = [12.011089, 5.677305, 10.420201, 2.515197, 3.928571, 3.928571, 7.68, *[0] * 8]
    assert nodal_evpi(program, solve(program, method)).evpi == pytest.approx(expected, abs=1e-6)


def test_vss_of_financial_planning():
    program = financial_planning()
    value = stochastic_value(program, solve(program).objective)
    assert (value.policy_value, value.vss) == pytest.approx((-3.787919, 2.273835), abs=1e-6)


def test_an_infeasible_mean_value_policy_is_named():
    program = extend(financial_planning(), 1, [], [Row("floor", 60, np.inf)], [("floor", "wealth[1]", 1.0)])
    value = stochastic_value(program, solve(program).objective)
    assert value.vss == np.inf and "infeasible at stage 1 (T1), node 2" in value.failure


@given(st.integers(0, 10**6))
def test_evpi_is_a_nonnegative_supermartingale(seed):
    program = random_program(seed)
    solution, tree = solve(program), program.tree
    unclipped = regrets(program, solution, Control(), None, 0)[0]
    assert (unclipped > -1e-6).all()
    assert not unclipped[tree.leaves == 1].any()
    for t in range(1, tree.stages):
        assert (unclipped[tree.nodes(t - 1)] >= tree.expect(unclipped[tree.nodes(t)], t, t - 1) - 1e-6).all()


def information_prices(program, solution):
    """The multipliers rho of each stage, as (scenarios, columns)."""
    tree, last, starts = program.tree, program.tree.stages - 1, program.column_starts
    charged = np.zeros((tree.scenarios, starts[-1]))
    for t in range(tree.stages):
        charged[:, program.states[t]] += row_prices(program, solution, t)[tree.ancestors(last, t)]
    by_stage = np.split(charged, starts[1:-1], axis=1)
    return [values - tree.expect(values, last, t)[tree.ancestors(last, t)] for t, values in enumerate(by_stage)]


def priced_foresight(program, rho):
    """The mean optimum of the separate scenarios, once rho is added to their costs."""
    paths = single_paths(program, np.arange(program.tree.scenarios))
    stages = [
        replace(s, cost=Coefficients.from_dense(s.cost.dense() + r)) for s, r in zip(paths.stages, rho, strict=True)
    ]
    values = batch.solve_batch(replace(paths, stages=tuple(stages)), Control()).value
    return program.tree.probability[-len(values) :] @ values + program.offset


@pytest.mark.parametrize("seed", [None, *range(15)])
def test_the_prices_of_information_make_foresight_worthless(seed):
    program = financial_planning() if seed is None else random_program(seed)
    split = solve_split(program, Control())
    expected = pytest.approx(split.solution.objective, rel=1e-6, abs=1e-6)
    assert priced_foresight(program, split.rho) == expected
    for method in ("highs", "benders"):
        assert priced_foresight(program, information_prices(program, solve(program, method))) == expected


def test_marginal_evpi_of_two_stages_is_the_norm_of_the_split_forms_multipliers():
    instance = instance_for({"horizon.periods": [5], "tree.branching": [40]})
    _, program, _ = solved(instance)
    split = solve_split(program, Control())
    held = [j for j, name in enumerate(program.stages[0].columns) if name.startswith("hold")]
    rho = information_prices(program, split.solution)[0]
    assert np.abs(rho.mean(axis=0)).max() < 1e-12 and np.abs(split.rho[0].mean(axis=0)).max() < 1e-9
    assert marginal_evpi(program, split.solution)[0] == pytest.approx(np.sqrt((rho[:, held] ** 2).sum(axis=1).mean()))
    assert priced_foresight(program, split.rho) == pytest.approx(split.solution.objective)
    assert marginal_evpi(program, solve(program, "tree")) == pytest.approx(
        marginal_evpi(program, split.solution), abs=1e-5
    )


@pytest.fixture(scope="module")
def frc():
    _, program, solution = solved(instance_for({"tree.branching": [6, 4, 4, 4]}))
    return program, solution, nodal_evpi(program, solution, Control(repeated=True))


def test_batched_paths_agree_with_highs(frc, monkeypatch):
    program, solution, batched = frc
    monkeypatch.setattr(batch, "suitable_fronts", lambda *_: None)
    assert batched.evpi == pytest.approx(nodal_evpi(program, solution).evpi, abs=1e-5)


def test_shards_add_up(frc):
    program, solution, whole = frc
    sums = sum(regrets(program, solution, Control(repeated=True), None, 0, part, 3) for part in range(3))
    assert from_regrets(program, solution, sums, None).evpi == pytest.approx(whole.evpi, abs=1e-5)


def test_sampled_evpi_is_unbiased_and_its_standard_error_is_honest(frc):
    program, solution, exact = frc
    estimates = [nodal_evpi(program, solution, Control(repeated=True), 40, seed) for seed in range(12)]
    errors = np.array([(e.evpi[:7] - exact.evpi[:7]) / e.standard_error[:7] for e in estimates])
    assert abs(errors.mean()) < 0.45 and 0.7 < errors.std() < 1.4
    assert estimates[0].evpi[7:] == pytest.approx(exact.evpi[7:], abs=1e-5)
    assert not estimates[0].standard_error[7:].any()
