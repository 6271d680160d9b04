"""The loop on a tree with closed nodes: what it opens and closes, what it reuses, and EVPI's sampling error."""

from dataclasses import replace

import exact_fund
import numpy as np
import pytest
from support import instance_for, solved

from branchwise import Tree, read_smps, run, solve
from branchwise.evpi.nodal import regrets, root_evpi_by_child
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.growth import Growth
from branchwise.sampling.refine import Scores
from branchwise.sampling.regrowing import Action, Plan, regrow
from branchwise.sampling.settings import Sampling
from branchwise.sampling.steering import Errors, steer
from branchwise.sampling.stopping import changed_share
from branchwise.sampling.weighting import Weighting
from branchwise.store import tables
from branchwise.tasks.actions import root_errors
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.datagen import simulate
from branchwise.tasks.scengen import stored_program
from branchwise.value.closing import closed_nodes

pytestmark = pytest.mark.usefixtures("without_reports")

THREE_YEARS = exact_fund.STUDY | {"horizon.periods": [1] * 3, "sampling.max_scenarios": 600, "evaluation.paths": 0}
PORTFOLIO = exact_fund.STUDY["portfolio"] | {"cash_flows": [-3] * 3}
WITH_COSTS = THREE_YEARS | {"portfolio": PORTFOLIO | {"transaction_cost": 0.02}}


def planned(tree, bias, budget, of_root=0.01, after=0.0, probed=None):
    """The plan for a tree whose nodes below the root are misjudged by `bias`, and by `after` once they are opened."""
    root, none, bias = np.where(tree.parent < 0, 1.0, 0), np.zeros(len(tree)), np.append(0, bias)[:, None]
    errors = Errors(bias, np.full(bias.shape, after), none, none, np.full(tree.children[0], of_root))
    growth = Growth(Sampling(max_scenarios=budget), [tree.children[0], 1, 1], 2, Weighting())
    probed = np.ones(len(tree)) if probed is None else np.append(0, probed)
    return steer(tree, closed_nodes(tree, 3), Scores(root, root, 1e-9), probed, errors, growth)


def test_the_nodes_that_are_misjudged_most_are_opened():
    tree, bias = Tree.from_branching([100]), np.random.default_rng(0).uniform(1, 2, 100)
    plan = planned(tree, bias, 380)
    assert set(np.flatnonzero(plan.action[1:] == Action.OPEN)) == set(np.argsort(bias)[-20:])
    new = regrow(tree, plan)
    assert new.scenarios == 240 and np.bincount(new.stage, new.probability) == pytest.approx([1, 1, 1])
    assert changed_share(tree, new) == pytest.approx(0.2)


def test_where_the_value_is_as_good_as_a_family_the_root_gets_the_budget():
    plan = planned(Tree.from_branching([100]), np.ones(100), 1000, after=1.0)
    assert plan.action[0] == Action.BRANCH and plan.added[0] == 450 and not plan.action[1:].any()


def test_a_root_whose_draws_err_more_than_the_value_gets_the_budget_first():
    steady, jumpy = (planned(Tree.from_branching([100]), np.ones(100), 1000, of_root) for of_root in (0.1, 1000))
    assert (steady.action[1:] == Action.OPEN).sum() == 64 and not jumpy.action[1:].any() and jumpy.added[0] == 450


def test_no_node_is_opened_where_information_is_worth_nothing():
    plan = planned(Tree.from_branching([20]), np.ones(20), 1000, probed=np.arange(20) % 2)
    assert list(plan.action[1:] == Action.OPEN) == [False, True] * 10


def test_a_node_is_closed_only_if_other_draws_find_nothing_to_learn_either():
    plan = planned(Tree.from_branching([2, 8]), np.zeros(18), 100, probed=np.array([0, 1, *[0] * 16]))
    assert list(plan.action[1:3] == Action.COLLAPSE) == [True, False]


def test_a_tree_that_is_drawn_anew_keeps_its_shape_by_quantile():
    tree = Tree.from_parents([np.zeros(4, np.int64), np.repeat(np.arange(4), [9, 5, 3, 3])])
    plan = Plan(
        np.append(Action.BRANCH, np.zeros(len(tree) - 1, np.int64)), 0 * tree.stage, [4, 3], [0.1, 0.1, 0.2, 0.6]
    )
    new = regrow(tree, plan, Weighting("staggered"))
    assert list(new.children[new.nodes(1)]) == [9, 9, 5, 3] and changed_share(tree, new) == pytest.approx(1)
    assert np.bincount(new.stage, new.probability) == pytest.approx(1) and len(set(new.key)) == len(new)


@pytest.fixture(scope="module")
def steered(tmp_path_factory):
    return run("frc", tmp_path_factory.mktemp("steered"), overrides=WITH_COSTS, prefect=False)


def test_costs_that_the_value_misjudges_open_the_tree(steered):
    rows, nodes = steered.result["iterations"], steered.table("evpi", 1)
    assert rows[0]["actions"]["open"] > 20 and rows[-1]["scenarios"] <= 600
    assert steered.result["stop_reason"] == "stabilised" and steered.result["closed"]["to_year"] >= 2
    assert not nodes.evpi[1:].any() and (nodes.probed[1:] > 0).all()
    assert solve(read_smps(rows[-1]["smps"]).program).objective == pytest.approx(rows[-1]["objective"])


def test_a_probe_foretells_the_evpi_that_an_open_node_has_on_its_own_draws(tmp_path):
    settings = WITH_COSTS | {"tree.branching": [50, 12, 1], "sampling.iterations": 1}
    nodes = run("frc", tmp_path, overrides=settings, prefect=False).table("evpi").query("stage == 1")
    assert nodes.evpi.mean() == pytest.approx(nodes.probed.mean(), rel=0.15)
    assert np.corrcoef(nodes.evpi, nodes.probed)[0, 1] > 0.8 and not np.isclose(nodes.evpi, nodes.probed).any()


def test_reused_samples_are_those_that_would_have_been_drawn(steered, monkeypatch):
    instance, folders = instance_of(steered.folder), [steered.folder / f"iterations/00{n}" for n in (2, 3)]
    earlier, stored = (tables.read_sample(folder, tables.read_tree(folder)) for folder in folders)
    assert simulate(instance, stored.tree).growth == pytest.approx(stored.growth, rel=1e-9)
    drawn, stage = [], Simulator._stage
    monkeypatch.setattr(Simulator, "_stage", lambda *given: drawn.extend(given[-1]) or stage(*given))
    simulate(instance, stored.tree, earlier)
    kept = np.isin(stored.tree.key, earlier.tree.key) & (stored.tree.stage > 1)
    assert kept.any() and not kept[drawn].any()


def test_marginal_evpi_steers_too(tmp_path):
    settings = WITH_COSTS | {"sampling.criterion": "marginal", "sampling.iterations": 3}
    assert run("frc", tmp_path, overrides=settings, prefect=False).result["iterations"][0]["actions"]["open"] > 20


def test_the_loop_closes_the_nodes_of_a_fund_that_cannot_trade(tmp_path):
    portfolio = PORTFOLIO | {"max_turnover": 0, "cash_flows": [0] * 3}
    settings = THREE_YEARS | {"portfolio": portfolio, "tree.branching": [12, 8, 1], "sampling.iterations": 2}
    rows = run("frc", tmp_path, overrides=settings, prefect=False).result["iterations"]
    assert rows[0]["actions"]["collapse"] == 12 and rows[1]["objective"] == pytest.approx(rows[0]["objective"], abs=0.3)


@pytest.mark.parametrize(("shocks", "least", "most"), [("plain", 0.7, 1.3), ("matched", 0.7, 2.5)])
def test_the_sampling_error_is_the_spread_of_evpi_over_other_trees(shocks, least, most):
    """For matched children it errs on the high side, but is far below that of independent ones."""
    found = []
    for seed in range(30):
        settings = {"market.model": "lognormal", "horizon.periods": [1], "tree.branching": [100], "seed": seed}
        instance = instance_for(settings | {"sampling.shocks": shocks, "portfolio.max_turnover": 0.3})
        sample, program, solution = solved(instance)
        by_child = root_evpi_by_child(sample.tree, regrets(program, solution, instance.control(), None, 0))
        errors = root_errors(instance, sample, by_child[:, None])
        found.append((by_child.mean(), np.linalg.norm(errors) / 100, by_child.std() / 10))
    evpi, errors, independent = np.array(found).T
    assert least < errors.mean() / evpi.std(ddof=1) < most
    assert shocks == "plain" or errors.mean() < independent.mean() / 3


def test_the_first_periods_evpi_is_what_knowing_each_child_gains_however_the_tree_goes_on(tmp_path):
    settings = WITH_COSTS | {"tree.branching": [5, 4, 1], "sampling.iterations": 1}
    stored = run("frc", tmp_path, overrides=settings, prefect=False)
    program, row = stored_program(stored.folder / "iterations/001"), stored.result["iterations"][0]
    knowing = []
    for child in range(5):
        picks = [np.zeros(1, np.int64), np.array([child]), 4 * child + np.arange(4)]
        stages = tuple(stage.take(pick) for stage, pick in zip(program.stages, picks, strict=True))
        knowing.append(solve(replace(program, tree=Tree.from_branching([1, 4]), stages=stages), "highs").objective)
    assert row["first_period_evpi"] == pytest.approx(np.mean(knowing) - row["objective"], rel=1e-5)
    assert row["first_period_evpi"] < row["evpi"]
