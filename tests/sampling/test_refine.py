"""Table I's three actions, each on a problem that calls for it, and the stopping rule."""

from itertools import pairwise

import numpy as np
import pytest
from support import EXAMPLES, instance_for, solved

from branchwise import Tree, nodal_evpi, run
from branchwise.models.study.resolving import first_tree
from branchwise.sampling.regrowing import Action, regrow
from branchwise.sampling.settings import Sampling
from branchwise.sampling.shapes import first_branching
from branchwise.sampling.stopping import Iteration, changed_share, moved_share, stop_reason
from branchwise.tasks.actions import Solved, choose_actions
from branchwise.tasks.datagen import simulate
from branchwise.tree import Status

pytestmark = pytest.mark.usefixtures("without_reports")


KEEPING = {"sampling.redraw_root_below": 0}


def one_pass(instance, tree):
    sample, program, solution = solved(instance, tree)
    nodal = nodal_evpi(program, solution, instance.control())
    plan, _ = choose_actions(instance, Solved(sample, program, solution, nodal))
    return sample, nodal, plan, regrow(tree, plan, instance.weighting)


def locked_in(**more):
    """Trading is forbidden, so no knowledge of the future is worth anything."""
    return instance_for({"horizon.periods": [1, 1], "tree.branching": [4, 4], "portfolio.max_turnover": 0} | more)


@pytest.mark.parametrize("criterion", ["evpi", "marginal"])
def test_a_node_whose_evpi_is_near_zero_is_resampled(criterion):
    instance = locked_in(**{"sampling.criterion": criterion})
    tree = first_tree(instance.study)
    sample, nodal, plan, new = one_pass(instance, tree)
    assert nodal.evpi.max() < 1e-6 and plan.action[0] == Action.RESAMPLE
    assert new.scenarios == 16 and changed_share(tree, new) == 1 and new.status[0] == Status.RESAMPLED
    assert not np.intersect1d(simulate(instance, new).growth[1:, 2], sample.growth[1:, 2]).size


@pytest.mark.parametrize(("collapse", "criterion"), [("mean", "evpi"), ("sample", "evpi"), ("mean", "marginal")])
def test_a_node_whose_evpi_stays_near_zero_is_collapsed_to_one_scenario(collapse, criterion):
    instance = locked_in(**{"sampling.collapse": collapse, "sampling.criterion": criterion})
    sample, _, plan, tree = one_pass(instance, one_pass(instance, first_tree(instance.study))[3])
    assert plan.action[0] == Action.COLLAPSE and tree.scenarios == 1
    is_mean = simulate(instance, tree).growth[1] == pytest.approx(sample.growth[1:5].mean(axis=0))
    assert is_mean == (collapse == "mean")
    assert not one_pass(instance, tree)[2].action.any()


def test_a_run_warns_that_a_collapsed_tree_hides_risk(tmp_path):
    study = locked_in(**{"evaluation.paths": 0}).study
    result = run(study, tmp_path, prefect=False).result
    assert result["scenarios"] == 1 and any("100% of the tree was collapsed" in line for line in result["warnings"])


@pytest.mark.parametrize("steering", [{}, {"sampling.criterion": "marginal"}, {"sampling.stage_weight": 0.1}])
def test_branching_goes_where_information_matters_within_the_budget(steering):
    instance = instance_for(
        {"tree.branching": [6, 4, 4, 4], "sampling.max_scenarios": 700, "sampling.redraw_root_below": 0} | steering
    )
    tree = first_tree(instance.study)
    for _ in range(3):
        _, nodal, plan, new = one_pass(instance, tree)
        assert (nodal.evpi[plan.action == Action.BRANCH] > 0).all()
        assert np.isin(tree.key[plan.action != Action.DROP], new.key).all()
        assert np.bincount(new.stage, new.probability) == pytest.approx(1)
        tree = new
    assert 650 < tree.scenarios <= 700


def test_only_the_subtrees_in_which_nothing_can_be_gained_are_collapsed():
    instance = instance_for(
        {"tree.branching": [6, 4, 4, 4], "sampling.near_zero": 0.02, "sampling.growth": 1.01} | KEEPING
    )
    _, before, first, tree = one_pass(instance, first_tree(instance.study))
    _, nodal, second, new = one_pass(instance, tree)
    collapsed = second.action == Action.COLLAPSE
    assert not (first.action == Action.COLLAPSE).any()
    assert (before.evpi[first.action == Action.RESAMPLE] <= 0.0201 * before.evpi[0]).all()
    assert collapsed.any() and (tree.status[collapsed] == Status.RESAMPLED).all()
    assert (nodal.evpi[collapsed] <= 0.0201 * nodal.evpi[0]).all()
    assert (new.leaves[np.isin(new.key, tree.key[collapsed])] == 1).all() and new.scenarios > 300


def test_a_subtree_that_never_branched_is_made_to_branch_before_it_is_judged():
    instance = instance_for({"horizon.periods": [2, 3], "tree.branching": [4, 1], "sampling.growth": 100})
    _, nodal, plan, tree = one_pass(instance, first_tree(instance.study))
    assert not nodal.evpi[1:].any() and (plan.action[1:5] == Action.RESAMPLE).all()
    assert (tree.children[1:5] == 4).all()


def test_a_single_path_grows_into_a_tree():
    instance = instance_for({"horizon.periods": [2, 3], "tree.branching": [1, 1], "sampling.growth": 4})
    tree = first_tree(instance.study)
    for _ in range(3):
        tree = one_pass(instance, tree)[3]
    assert tree.children[0] >= 4 and tree.children[1:].max() >= 4


@pytest.mark.parametrize(("given", "kept"), [({}, [False, True]), (KEEPING, [True, True])])
def test_a_narrow_root_is_drawn_afresh_unless_that_is_turned_off(given, kept):
    settings = {"horizon.periods": [2, 3], "tree.branching": [16, 6], "sampling.max_scenarios": 384}
    instance = instance_for(settings | {"sampling.stage_weight": 0.01} | given)
    trees = [first_tree(instance.study)]
    for _ in range(2):
        trees.append(one_pass(instance, trees[-1])[3])
    assert [tree.children[0] for tree in trees] == [16, 32, 64]
    assert [np.isin(old.key[old.nodes(1)], new.key).all() for old, new in pairwise(trees)] == kept


def test_the_uniform_criterion_grows_every_node_alike():
    instance = instance_for({"horizon.periods": [2, 3], "tree.branching": [4, 4], "sampling.criterion": "uniform"})
    tree = one_pass(instance, first_tree(instance.study))[3]
    assert np.array_equal(tree.parent, Tree.from_branching([5, 5]).parent)


@pytest.mark.parametrize(
    ("evpi", "changed", "actions", "reason"),
    [
        ([5, 5.01, 5.02], 0.3, 1, "stabilised"),
        ([5, 5.01], 0.3, 1, None),
        ([5, 5.01, 6, 6.01], 0.3, 1, None),
        ([5, 5, 5], 0.01, 1, None),
        ([5, 6, 7, 8, 9], 0.3, 1, "iteration_limit"),
        ([5, 5], 0.3, 0, "tree_final"),
        ([np.inf] * 3, 0.3, 1, None),
    ],
)
def test_the_stopping_rule(evpi, changed, actions, reason):
    history = [Iteration(n, 100, e, 0, 1, 1, {}, changed, {"branch": actions}, "highs") for n, e in enumerate(evpi)]
    assert stop_reason(history, Sampling(iterations=5, tolerance=0.01, patience=2)) == reason


@pytest.mark.parametrize(
    ("evpi", "error", "tolerance", "moved", "reason"),
    [
        ([5, 5.12, 5.05], 0.1, 0.01, 0.01, "stabilised"),
        ([5, 5.12, 5.05], 0.02, 0.01, 0.01, None),
        ([5, 5.12, 5.05], 0.1, 0.001, 0.01, None),
        ([5, 5.3, 5.1], 0.2, 0.01, 0.01, None),
        ([5, 5, 5], 0.5, 0.01, 0.01, None),
        ([5, 5, 5], 0.1, 0.01, 0.14, None),
        ([5, 5.3, 5.1], 0.5, 0.2, 0.14, "stabilised"),
    ],
    ids=["within noise", "beyond it", "a strict tolerance", "above 3%", "too noisy", "the advice moves", "a lax one"],
)
def test_stability_is_judged_on_the_sampling_error_and_on_the_advice(evpi, error, tolerance, moved, reason):
    rows = enumerate(evpi)
    history = [
        Iteration(n, 100, 9 * n, 0, 1, 1, {}, 0.3, {"branch": 1}, "tree", e, error, False, moved) for n, e in rows
    ]
    assert stop_reason(history, Sampling(tolerance=tolerance)) == reason


def test_advice_moves_by_its_turnover_and_other_decisions_by_their_own_size():
    assert moved_share({"a": 60, "b": 40}, {"a": 46, "b": 54}, are_holdings=True) == pytest.approx(0.14)
    assert moved_share(
        {"a": 100, "b": 40, "c": 0}, {"a": 100, "b": 50, "c": 1e-9}, are_holdings=False
    ) == pytest.approx(0.2)
    assert moved_share({}, {}, are_holdings=False) == 0


def test_the_papers_own_procedure_is_not_called_stable(tmp_path):
    settings = {"solver.method": "auto", "evaluation.paths": 0, "sampling.max_scenarios": 400}
    result = run(EXAMPLES / "paper.toml", tmp_path, overrides=settings, prefect=False).result
    assert result["stop_reason"] in ("tree_final", "iteration_limit")


@pytest.mark.parametrize(
    ("periods", "budget", "factors", "expected"),
    [
        (4, 4000, 3, [16, 4, 4, 4]),
        (4, 500, 3, [15, 4, 4, 1]),
        (3, 4000, 5, [16, 10, 6]),
        (1, 4000, 3, [1000]),
        (2, 3, 3, [3, 1]),
    ],
)
def test_the_first_tree_suits_the_budget(periods, budget, factors, expected):
    assert first_branching(periods, budget, factors) == expected
