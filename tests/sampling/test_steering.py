"""The loop on a tree with closed nodes: what it opens and closes, what it reuses, and EVPI's sampling error."""

import exact_fund
import numpy as np
import pytest
from support import instance_for, solved

from branchwise import Tree, read_smps, run, solve
from branchwise.evpi.nodal import regrets, sampling_error
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.refine import Action, Scores, regrow
from branchwise.sampling.settings import Sampling
from branchwise.sampling.steering import Probes, steer
from branchwise.sampling.stopping import changed_share
from branchwise.store import tables
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.datagen import simulate
from branchwise.value.closing import closed_nodes

pytestmark = pytest.mark.usefixtures("without_reports")

THREE_YEARS = exact_fund.STUDY | {"horizon.periods": [1] * 3, "sampling.max_scenarios": 600, "evaluation.paths": 0}
PORTFOLIO = exact_fund.STUDY["portfolio"] | {"cash_flows": [-3] * 3}
WITH_COSTS = THREE_YEARS | {"portfolio": PORTFOLIO | {"transaction_cost": 0.02}}


def planned(tree, score, excess, budget, of_root=0.1, **settings):
    root = np.where(tree.parent < 0, 1.0, 0)
    probes = Probes(np.append(0, score), np.full(len(tree), excess), np.ones(len(tree)), of_root)
    sampling = Sampling(max_scenarios=budget, **settings)
    return steer(tree, closed_nodes(tree, 3), Scores(root, root, 1e-9), probes, sampling, [tree.children[0], 1, 1], 2)


@pytest.mark.parametrize("stage_weight", [0.001, 1])
def test_the_nodes_where_information_is_worth_most_are_opened(stage_weight):
    tree, score = Tree.from_branching([100]), np.random.default_rng(0).uniform(1, 2, 100)
    plan = planned(tree, score, 1.0, 240, stage_weight=stage_weight)
    assert set(np.flatnonzero(plan.action[1:] == Action.OPEN)) == set(np.argsort(score)[-20:])
    new = regrow(tree, plan)
    assert new.scenarios == 240 and np.bincount(new.stage, new.probability) == pytest.approx([1, 1, 1])
    assert changed_share(tree, new) == pytest.approx(0.2)


def test_where_the_value_is_as_good_as_a_family_the_root_gets_the_budget():
    plan = planned(Tree.from_branching([100]), np.ones(100), 0.0, 1000)
    assert plan.action[0] == Action.BRANCH and plan.added[0] == 450 and not plan.action[1:].any()


def test_a_root_whose_draws_err_more_than_the_value_gets_the_budget_first():
    steady, jumpy = (planned(Tree.from_branching([100]), np.ones(100), 0.01, 1000, of_root) for of_root in (0.1, 100))
    assert (steady.action[1:] == Action.OPEN).all() and not jumpy.action[1:].any() and jumpy.added[0] == 450


def test_a_node_is_closed_only_if_other_draws_find_nothing_to_learn_either():
    tree = Tree.from_branching([2, 8])
    plan = planned(tree, np.array([0, 1, *[0] * 16]), 0.0, 100)
    assert list(plan.action[1:3] == Action.COLLAPSE) == [True, False]


@pytest.fixture(scope="module")
def steered(tmp_path_factory):
    return run("frc", tmp_path_factory.mktemp("steered"), overrides=WITH_COSTS, prefect=False)


def test_costs_that_the_value_misjudges_open_the_tree(steered):
    rows, nodes = steered.result["iterations"], steered.table("evpi", 1)
    assert rows[0]["actions"]["open"] > 20 and rows[-1]["scenarios"] <= 600
    assert steered.result["stop_reason"] == "stabilised" and steered.result["closed"]["from_year"] == 2
    assert not nodes.evpi[1:].any() and (nodes.probed[1:] > 0).all()
    assert solve(read_smps(rows[-1]["smps"]).program).objective == pytest.approx(rows[-1]["objective"])


def test_a_probe_foretells_the_evpi_that_the_opened_node_has_on_its_own_draws(steered):
    before = steered.table("evpi", 1).query("action == 'open'")
    after = steered.table("evpi", 2).evpi[before.node]
    assert after.mean() == pytest.approx(before.probed.mean(), rel=0.15)
    assert np.corrcoef(after, before.probed)[0, 1] > 0.8 and not np.isclose(after, before.probed).any()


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


def test_the_sampling_error_is_the_spread_of_evpi_over_independent_trees():
    found = []
    for seed in range(40):
        settings = {"market.model": "lognormal", "horizon.periods": [1], "tree.branching": [200], "seed": seed}
        instance = instance_for(settings | {"sampling.shocks": "plain", "portfolio.max_turnover": 0.3})
        _, program, solution = solved(instance)
        sums = regrets(program, solution, instance.control(), None, 0)
        found.append((sums[0, 0], sampling_error(program.tree, sums)))
    evpi, errors = np.array(found).T
    assert errors.mean() == pytest.approx(evpi.std(ddof=1), rel=0.3)
