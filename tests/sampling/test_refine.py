"""Table I's three actions, each on a problem that calls for it, and the stopping rule."""

from itertools import pairwise

import numpy as np
import pytest
from support import instance_for, solved

from branchwise import Tree, nodal_evpi, run
from branchwise.models.study.resolving import first_tree
from branchwise.sampling.refine import Action, regrow
from branchwise.sampling.settings import Sampling
from branchwise.sampling.shapes import first_branching
from branchwise.sampling.stopping import Iteration, changed_share, stop_reason
from branchwise.tasks.datagen import simulate
from branchwise.tasks.evpi import choose_actions
from branchwise.tree import Status

pytestmark = pytest.mark.usefixtures("without_reports")


def one_pass(instance, tree):
    sample, program, solution = solved(instance, tree)
    nodal = nodal_evpi(program, solution, instance.control())
    plan = choose_actions(instance, program, solution, nodal)
    return sample, nodal, plan, regrow(tree, plan)


def locked_in(**more):
    """Trading is forbidden, so no knowledge of the future is worth anything."""
    return instance_for({"horizon.periods": [1, 1], "tree.branching": [4, 4], "portfolio.max_turnover": 0} | more)


def test_a_node_whose_evpi_is_near_zero_is_resampled():
    instance = locked_in()
    tree = first_tree(instance.study)
    sample, nodal, plan, new = one_pass(instance, tree)
    assert nodal.evpi.max() < 1e-6 and plan.action[0] == Action.RESAMPLE
    assert new.scenarios == 16 and changed_share(tree, new) == 1 and new.status[0] == Status.RESAMPLED
    assert not np.intersect1d(simulate(instance, new).growth[1:, 2], sample.growth[1:, 2]).size


@pytest.mark.parametrize("collapse", ["mean", "sample"])
def test_a_node_whose_evpi_stays_near_zero_is_collapsed_to_one_scenario(collapse):
    instance = locked_in(**{"sampling.collapse": collapse})
    sample, _, plan, tree = one_pass(instance, one_pass(instance, first_tree(instance.study))[3])
    assert plan.action[0] == Action.COLLAPSE and tree.scenarios == 1
    is_mean = simulate(instance, tree).growth[1] == pytest.approx(sample.growth[1:5].mean(axis=0))
    assert is_mean == (collapse == "mean")
    assert not one_pass(instance, tree)[2].action.any()


def test_a_run_warns_that_a_collapsed_tree_hides_risk(tmp_path):
    study = locked_in(**{"evaluation.paths": 0}).study
    result = run(study, tmp_path, prefect=False).result
    assert result["scenarios"] == 1 and any("100% of the tree was collapsed" in line for line in result["warnings"])


@pytest.mark.parametrize("criterion", ["evpi", "marginal"])
def test_branching_goes_where_information_matters_within_the_budget(criterion):
    instance = instance_for(
        {"tree.branching": [6, 4, 4, 4], "sampling.max_scenarios": 700, "sampling.criterion": criterion}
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
    instance = instance_for({"tree.branching": [6, 4, 4, 4], "sampling.near_zero": 0.02, "sampling.growth": 1.01})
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


@pytest.mark.parametrize(("given", "kept"), [({}, [False, True]), ({"tree.branching": [16, 6]}, [True, True])])
def test_a_narrow_root_is_drawn_afresh_unless_the_tree_is_the_users(given, kept):
    instance = instance_for({"horizon.periods": [2, 3], "sampling.max_scenarios": 384} | given)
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
    ("evpi", "error", "tolerance", "to_open", "reason"),
    [
        ([5, 5.3, 5.1], 0.2, 0.01, 0, "stabilised"),
        ([5, 5.3, 5.1], 0.05, 0.01, 0, None),
        ([5, 5.3, 5.1], 0.2, 0.001, 0, None),
        ([5, 7, 5], 3, 0.01, 0, None),
        ([5, 5.3, 5.1], 0.2, 0.01, 4, None),
    ],
    ids=["within noise", "beyond it", "a strict tolerance", "too noisy to tell", "nodes wait to be opened"],
)
def test_stability_is_judged_against_the_sampling_error(evpi, error, tolerance, to_open, reason):
    actions = {"branch": 1, "open": to_open}
    history = [Iteration(n, 100, 9 * n, 0, 1, 1, {}, 0.3, actions, "tree", e, error) for n, e in enumerate(evpi)]
    assert stop_reason(history, Sampling(tolerance=tolerance)) == reason


@pytest.mark.parametrize(
    ("periods", "budget", "assets", "expected"),
    [
        (4, 4000, 3, [16, 4, 4, 4]),
        (4, 500, 3, [15, 4, 4, 1]),
        (3, 4000, 5, [16, 10, 6]),
        (1, 4000, 3, [1000]),
        (2, 3, 3, [3, 1]),
    ],
)
def test_the_first_tree_suits_the_budget(periods, budget, assets, expected):
    assert first_branching(periods, budget, assets) == expected
