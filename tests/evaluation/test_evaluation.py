from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint, milp
from support import EXAMPLES, SMALL, followed, instance_for, scheme, solved

from branchwise import SolveError, run
from branchwise.evaluation import statistics
from branchwise.evaluation.baselines.rule import BuyAndHold, Rule
from branchwise.evaluation.cvar_floor import terminal_cvar
from branchwise.evaluation.planners import OnSmallTrees, numbered_trees
from branchwise.evaluation.simulation import simulate_policy
from branchwise.program.extensions import cvar, with_cvar
from branchwise.sampling.settings import Draws
from branchwise.solvers.extensive import extensive_form
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.evaluation.policy_paths import simulate
from branchwise.tasks.learning.value_function import stored_values

pytestmark = pytest.mark.usefixtures("without_reports")


def plain_paths(instance, count, seed=1):
    simulator = instance.problem.simulator(seed, Draws(shocks="plain"))
    return simulator.sample(numbered_trees(np.arange(count), [1] * len(instance.problem.periods)))


def on_small_trees(instance, paths, today):
    planner = OnSmallTrees(instance.problem, instance.problem.simulator(99, Draws()), 16, None, instance.control())
    return simulate_policy(planner, paths, instance.problem.program(paths), today)


def with_another_future(instance, paths, after):
    other, later = plain_paths(instance, paths.tree.scenarios, seed=2), (paths.tree.stage > after)[:, None]
    return replace(
        paths, growth=np.where(later, other.growth, paths.growth), state=np.where(later, other.state, paths.state)
    )


def assert_no_foresight(strategy, instance, after):
    paths = plain_paths(instance, 30)
    before, changed = strategy(paths), strategy(with_another_future(instance, paths, after))
    assert np.array_equal(before.hold[:, : after + 1], changed.hold[:, : after + 1])
    assert (np.abs(before.hold[:, after + 1] - changed.hold[:, after + 1]).sum(axis=1) > 1e-6).all()


def test_changing_a_paths_future_never_changes_an_earlier_decision():
    instance = instance_for(SMALL)
    today, mix = solved(instance)[2].x[0][0], np.array([0.3, 0.3, 0.4])
    gliding = Rule(np.array([mix, mix[::-1]]), np.array([0.9, 1.1]), np.zeros(2), one_way=True)
    for strategy in (
        lambda sample: on_small_trees(instance, sample, today),
        lambda sample: followed(instance, sample, mix),
        lambda sample: followed(instance, sample, gliding),
        lambda sample: followed(instance, sample, BuyAndHold(mix)),
    ):
        assert_no_foresight(strategy, instance, after=1)


@pytest.mark.parametrize("study", [{}, scheme() | {"market.parameters.inflation": {}}], ids=["frc", "pension"])
def test_nor_does_it_change_one_of_the_default_policy_which_has_a_value_function(
    study, tmp_path, without_reports, with_little_learning
):
    small = {
        "horizon.periods": [1, 1, 1, 1],
        "sampling.max_scenarios": 60,
        "sampling.iterations": 1,
        "evaluation.paths": 0,
    }
    stored = run("frc", tmp_path, overrides=study | small, prefect=False)
    instance, values = instance_of(stored.folder), stored_values(stored.folder)
    assert stored.study["sampling"]["collapse"] == "value" and sorted(values) == [1, 2, 3, 4]
    facts = {"today": list(stored.result["today"].values()), "cvar_weight": 0}
    for after in (1, 2):
        assert_no_foresight(lambda sample: simulate(instance, facts, sample, values), instance, after)


def test_the_baselines_do_what_their_names_say():
    instance = instance_for(
        SMALL | {"portfolio.transaction_cost": 0, "portfolio.max_weight": 1, "portfolio.max_turnover": 2}
    )
    paths, mix = plain_paths(instance, 50), np.array([0.2, 0.3, 0.5])
    growth = paths.growth.reshape(4, 50, 3)
    mixed = followed(instance, paths, mix)
    held = followed(instance, paths, BuyAndHold(mix))
    assert mixed.wealth[:, -1] == pytest.approx(100 * (growth @ mix).prod(axis=0), rel=1e-6)
    assert held.wealth[:, -1] == pytest.approx(100 * growth.prod(axis=0) @ mix, rel=1e-6)


@pytest.mark.parametrize("dust", [3e-13, 9e-13, 1e-10])
def test_a_weight_that_is_only_dust_is_simulated_as_none(dust):
    instance = instance_for(SMALL | {"portfolio.max_weight": 1, "portfolio.max_turnover": 2})
    mixes = np.array([[dust, 0, 1 - dust], [0, 0, 1]])
    dusty, clean = (followed(instance, plain_paths(instance, 50), mix).value for mix in mixes)
    assert dusty == pytest.approx(clean)


def test_intervals_cover_a_known_optimum_at_their_stated_rate():
    # With no extra cost of shortfall the utility is linear, so all stock is optimal, and its mean is known.
    portfolio = {"model": f"{EXAMPLES}/own_portfolio.py:Goal", "shortfall_cost": 1}
    instance = instance_for(
        {"market.model": "lognormal", "horizon.periods": [1, 1], "portfolio": portfolio, "tree.branching": [8, 4]}
    )
    optimum, solution = 55 * np.exp(2 * (0.07 + 0.18**2 / 2)) - 80, solved(instance)[2]
    assert solution.objective == pytest.approx(optimum, abs=0.01)
    values = on_small_trees(instance, plain_paths(instance, 200 * 60), solution.x[0][0]).value.reshape(200, 60)
    covered = sum(found.low <= optimum <= found.high for found in map(statistics.interval, values))
    assert stats.binom.ppf(0.001, 200, 0.95) <= covered < 200


def test_the_gap_bound_covers_the_true_gap():
    portfolio = {"model": f"{EXAMPLES}/own_portfolio.py:Goal", "shortfall_cost": 1}
    settings = {"market.model": "lognormal", "horizon.periods": [1], "portfolio": portfolio, "tree.branching": [20]}
    instance = instance_for(settings | {"sampling.shocks": "plain"})
    means = 55 * np.exp(np.array([0.035, 0.05, 0.07]) + np.array([0.01, 0.08, 0.18]) ** 2 / 2) - 80
    trees = plain_paths(instance, 100 * 10 * 20).growth[-20_000:].reshape(100, 10, 20, 3)
    optima = 55 * trees.mean(axis=2).max(axis=2) - 80  # of each tree, since the utility is linear
    bonds = 55 * plain_paths(instance, 100 * 200, seed=5).growth[-20_000:, 1].reshape(100, 200) - 80
    gaps = [
        statistics.replications(o, [{}] * 10, statistics.interval(b), -1, True).gap
        for o, b in zip(optima, bonds, strict=True)
    ]
    assert sum(gap.high >= means[2] - means[1] for gap in gaps) >= 94


def test_the_verdict_says_so_when_the_fixed_mix_wins():
    base, none = np.random.default_rng(0).normal(100, 10, 200), np.zeros(200, bool)
    gains = {"policy": 0, "buy_and_hold": -1, "fixed_mix": 1, "glide_path": 0, "ACME": 2}
    strategies = {name: (base + more, base, none) for name, more in gains.items()}
    found = statistics.out_of_sample(strategies, -1, 90, 0.9, {"rows": [{"mix": {}}], "band": 0})
    assert found.strongest == "ACME" and list(found.baselines) == ["ACME"] and found.current is None
    assert found.verdict == (
        "ACME beats the policy. The best fixed mix beats the policy. "
        "These paths cannot tell the policy from the best glide path. The policy beats buy-and-hold."
    )
    assert found.fixed_mix.advantage.mean == pytest.approx(-1)
    assert found.shortfall_probability == (base < 90).mean() and found.cvar == pytest.approx(np.sort(base)[:20].mean())


def test_cvar_splits_the_outcome_on_the_boundary():
    assert cvar(np.array([30.0, 10, 20]), np.array([0.7, 0.1, 0.2]), 0.8) == pytest.approx(15)


def test_the_cvar_term_is_the_cvar_of_terminal_wealth():
    _, plain, free = solved(instance_for(SMALL))
    _, program, solution = solved(instance_for(SMALL | {"risk.cvar_weight": 0.5, "risk.cvar_level": 0.9}))
    utility = plain.objective([x[:, : len(stage.columns)] for x, stage in zip(solution.x, plain.stages, strict=True)])
    assert solution.objective == pytest.approx(utility + 0.5 * terminal_cvar(program, solution, 0.9))
    assert terminal_cvar(program, solution, 0.9) > terminal_cvar(plain, free, 0.9) and utility < free.objective


def test_a_cvar_floor_gives_the_optimum_of_the_constrained_problem():
    settings = SMALL | {"tree.branching": [10, 5, 5], "risk.cvar_level": 0.9}
    _, plain, free = solved(instance_for(settings))
    floor = terminal_cvar(plain, free, 0.9) + 2
    _, program, solution = solved(instance_for(settings | {"risk.cvar_floor": floor}))
    assert floor <= terminal_cvar(program, solution, 0.9) < floor + 0.1
    # The same floor as one row across all leaves.
    once, twice = (extensive_form(with_cvar(plain, 0.9, weight)).lp for weight in (1, 2))
    risk = once.cost - twice.cost
    rows = [LinearConstraint(once.matrix, once.row_lower, once.row_upper), LinearConstraint(risk, floor)]
    best = (
        plain.offset - milp(1e3 * (once.cost + risk), constraints=rows, bounds=Bounds(once.lower, once.upper)).fun / 1e3
    )
    utility = plain.objective([x[:, : len(stage.columns)] for x, stage in zip(solution.x, plain.stages, strict=True)])
    assert best - 0.01 < utility <= best + 1e-6
    with pytest.raises(SolveError, match=r"risk\.cvar_floor is 500.*Lower the floor"):
        solved(instance_for(settings | {"risk.cvar_floor": 500}))


def test_a_limit_that_an_out_of_sample_path_cannot_meet_is_reported():
    instance = instance_for(
        SMALL | {"portfolio.max_turnover": 0.02, "portfolio.max_weight": 0.4, "portfolio.min_weight": 0.28}
    )
    simulated = followed(instance, plain_paths(instance, 40), np.full(3, 1 / 3))
    assert 0 < simulated.breached.sum() < 40 and np.isfinite(simulated.value).all()


@pytest.mark.parametrize(("shocks", "is_bound"), [("plain", True), ("matched", False)])
def test_replications_report_the_spread_and_say_when_the_gap_is_a_bound(tmp_path, shocks, is_bound):
    more = {"sampling.iterations": 1, "sampling.shocks": shocks, "evaluation.paths": 20, "evaluation.replications": 3}
    result = run("frc", tmp_path, overrides=SMALL | more, prefect=False).result
    repeats = result["replications"]
    assert repeats["count"] == 4 and repeats["gap_is_bound"] is is_bound
    assert repeats["objective"]["low"] < repeats["objective"]["high"]
    assert repeats["gap"]["mean"] == pytest.approx(repeats["objective"]["mean"] - result["out_of_sample"]["mean"])
    for asset, held in result["first_stage"].items():
        assert repeats["first_stage"][asset]["least"] <= held <= repeats["first_stage"][asset]["most"]
