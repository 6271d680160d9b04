"""Closing nodes with the value function of what follows."""

import shutil
from dataclasses import replace
from functools import partial

import exact_fund
import highspy
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import make_interp_spline
from support import EXAMPLES, SMALL, followed, instance_for, stored_tables

from branchwise import SolveError, read_smps, run, solve
from branchwise.evaluation.control_variates.combined import control_variates
from branchwise.evaluation.control_variates.period import sampled_period
from branchwise.models.study.resolving import first_tree
from branchwise.report import baselines, sentences
from branchwise.sampling.shapes import closing_branching
from branchwise.sampling.tails import tail_weights, unbiased_points
from branchwise.solvers.extensive import extensive_form
from branchwise.tasks.datagen import simulate
from branchwise.tasks.evaluation import policy_paths, scoring
from branchwise.tasks.learning import backward_pass as value_task
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.progress import Listener, listening
from branchwise.tree.keys import derive
from branchwise.value.basis import RegressionBasis
from branchwise.value.curves import Curves, concave_slopes
from branchwise.value.function import Kink, PositionPrices, ValueFunction

QUICK = {"horizon.periods": [1, 1, 2], "sampling.max_scenarios": 300, "sampling.iterations": 1, "evaluation.paths": 100}

pytestmark = pytest.mark.usefixtures("without_reports")


def assert_sound(stored, within):
    result, fresh = stored.result, stored.result["out_of_sample"]
    assert result["closed"] and result["objective_is_sound"]
    assert fresh["low"] - within < result["objective"] < fresh["high"] + within
    assert result["best_possible"]["high"] > fresh["low"]
    assert fresh["fixed_mix"]["advantage"]["high"] > -1e-5


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    return run(
        "frc", tmp_path_factory.mktemp("exact"), overrides=exact_fund.STUDY | {"evaluation.paths": 200}, prefect=False
    )


def test_a_fund_gets_the_optimum_of_dynamic_programming(exact):
    value, stock = exact_fund.optimum()
    result, fresh = exact.result, exact.result["out_of_sample"]
    assert result["closed"]["share"] == pytest.approx(1) and result["closed"]["from_year"] == 1
    assert result["objective_is_sound"]
    assert result["objective"] == pytest.approx(value, abs=0.05) and result["first_stage"]["stock"] == pytest.approx(
        stock, abs=2
    )
    assert fresh["mean"] == pytest.approx(value, abs=0.05) and fresh["high"] - fresh["low"] < 0.05
    assert not result["warnings"] and result["stop_reason"] == "stabilised"


def test_cvar_gets_the_optimum_of_dynamic_programming(tmp_path):
    best = max(exact_fund.optimum(0.5, threshold)[0] for threshold in (97, 98, 99))
    settings = exact_fund.STUDY | {"risk.cvar_weight": 0.5, "risk.cvar_level": 0.9, "sampling.iterations": 1}
    result = run("frc", tmp_path, overrides=settings | {"evaluation.paths": 0}, prefect=False).result
    assert result["objective"] == pytest.approx(best, abs=0.3)


@pytest.mark.drill
def test_a_cvar_floor_is_met_or_refused(exact, tmp_path):
    floor = exact.result["out_of_sample"]["cvar"] + 8
    settings = exact_fund.STUDY | {"sampling.max_scenarios": 200, "sampling.iterations": 1, "evaluation.paths": 400}
    result = run("frc", tmp_path / "met", overrides=settings | {"risk.cvar_floor": floor}, prefect=False).result
    assert result["risk"]["cvar_weight"] > 0 and result["out_of_sample"]["cvar"] == pytest.approx(floor, abs=3)
    with pytest.raises(SolveError, match=r"cvar_floor is 150.*Lower the floor"):
        run("frc", tmp_path / "not", overrides=settings | {"risk.cvar_floor": 150}, prefect=False)


def test_another_solver_finds_the_same_optimum_in_the_smps_files(exact):
    row = exact.result["iterations"][0]
    lp, program = extensive_form(read_smps(row["smps"]).program).lp, read_smps(row["smps"]).program
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(lp.cost), lp.lower, lp.upper)
    highs.changeColsCost(len(lp.cost), np.arange(len(lp.cost)), 1e4 * lp.cost)
    highs.addRows(
        len(lp.row_lower),
        lp.row_lower,
        lp.row_upper,
        lp.matrix.nnz,
        lp.matrix.indptr,
        lp.matrix.indices,
        lp.matrix.data,
    )
    highs.run()
    assert program.offset - highs.getObjectiveValue() / 1e4 == pytest.approx(row["objective"], rel=1e-7)


def test_evpi_is_the_value_of_seeing_as_far_as_the_closed_nodes(exact):
    """With foresight for a year the fund holds only the better asset, and V takes over from there."""
    nodes, paths, value = (
        exact.table("evpi", 1),
        exact.table("paths", 1).iloc[1:],
        exact.table("value").query("stage == 1"),
    )
    best = 100 * paths.filter(regex="^growth_").max(axis=1) - exact_fund.PAID
    seeing = paths.probability @ make_interp_spline(value.wealth, value.value, k=1)(best)
    assert nodes.evpi[0] == pytest.approx(seeing - nodes.value[0], abs=1e-4) and not nodes.evpi[1:].any()


def test_the_policy_is_stored_by_date_and_wealth(exact):
    policy = exact.table("policy")
    assert list(policy.stage.unique()) == list(range(exact_fund.YEARS)) and len(policy) == 1 + 5 * (
        exact_fund.YEARS - 1
    )
    assert policy.weight_stock[0] == pytest.approx(exact.allocation.weight["stock"])
    last = policy[policy.stage == exact_fund.YEARS - 1]
    assert last.wealth.is_monotonic_increasing and last.weight_stock.max() - last.weight_stock.min() > 0.2
    assert len(exact.plot("policy").axes) == 4
    held = exact.table("holdings", 1)
    assert held.hold_stock[1:].isna().all() and held.wealth[1:].between(50, 200).all()


def test_the_control_variate_has_mean_zero_even_with_a_spoilt_value(exact):
    instance = instance_for(exact_fund.STUDY)
    values = stored_values(exact.folder)
    spoilt = {t: replace(v, coefficients=np.sin(v.knots / 9)[None] * 5 + v.coefficients / 2) for t, v in values.items()}
    paths = instance.plain_paths("test", 1500)
    simulated = followed(instance, paths, np.array([0.5, 0.5]))
    for functions in (values, spoilt):
        steps = [
            partial(sampled_period, instance.problem, paths, v, instance.sampler("test"), simulated, 2)
            for v in functions.values()
        ]
        controls = control_variates(steps, [simulated], instance.problem.held, None)
        for mean_zero in (controls.control_variate[0], *(penalty.price[:, 1] for penalty in controls.penalties)):
            assert stats.ttest_1samp(mean_zero, 0).pvalue > 0.005


@pytest.mark.parametrize("slices", [2, 16])
def test_stratified_draws_are_unbiased_in_any_direction(slices):
    """E exp(a.z) = exp(a.a / 2), and a tail has the normal's probability."""
    along, a = np.random.default_rng(0).normal(size=(20_000, 3)) * [1, 2, 0.5], np.array([0.5, -0.3, 0.4])
    along[::7] = 0
    points = unbiased_points(derive(np.arange(len(along)), 0), tail_weights(slices), along)
    weights = np.tile(tail_weights(slices) / 2, 2)
    for values, mean in ((np.exp(points @ a), np.exp(a @ a / 2)), (points[..., 1] < -2, stats.norm.cdf(-2))):
        assert stats.ttest_1samp(values @ weights, mean).pvalue > 0.005


def test_every_interval_is_sharp(exact):
    fresh = exact.result["out_of_sample"]
    baselines = [fresh["buy_and_hold"], fresh["fixed_mix"]]
    assert all(
        one["high"] - one["mean"] < 0.1
        for one in (fresh, *baselines, *(baseline["advantage"] for baseline in baselines))
    )


def test_the_optimum_lies_between_the_policy_and_the_bound(exact):
    value, result = exact_fund.optimum()[0], exact.result
    best, fresh = result["best_possible"], result["out_of_sample"]
    assert fresh["low"] < value < best["high"] < 1.005 * fresh["mean"]
    assert "optimality gap is at most" in baselines.bound(result)


def test_with_a_spoilt_value_the_bound_is_looser_and_still_valid(exact, tmp_path, monkeypatch):
    def spoilt(run):
        return {
            t: replace(v, coefficients=np.sin(v.knots / 9)[None] * 5 + v.coefficients / 2)
            for t, v in stored_values(run).items()
        }

    for step in ("policy_paths", "scoring"):
        monkeypatch.setattr(f"branchwise.tasks.evaluation.{step}.stored_values", spoilt)
    folder = shutil.copytree(exact.folder.url, tmp_path / "run")
    shutil.rmtree(folder / "evaluation")
    result = run("frc", folder, overrides=exact_fund.STUDY | {"evaluation.paths": 200}, prefect=False).result
    assert result["best_possible"]["low"] > exact.result["best_possible"]["high"] > exact_fund.optimum()[0]
    assert any("raise sampling.max_scenarios" in warning for warning in result["warnings"])


def test_a_gain_in_basis_points_is_what_that_much_more_return_would_bring(exact, monkeypatch):
    gain, worth = (
        exact.result["out_of_sample"]["fixed_mix"]["advantage"]["mean"],
        exact.result["worth"]["over_fixed_mix"],
    )
    before = exact_fund.optimum()[0]
    for name in ("RATE", "MEAN"):
        monkeypatch.setattr(exact_fund, name, getattr(exact_fund, name) + 1e-4 * worth["basis_points"])
    assert exact_fund.optimum.__wrapped__()[0] - before == pytest.approx(gain, rel=0.1)


def test_closed_and_open_siblings_stand_in_one_program(exact, tmp_path):
    """Closing a node in the last period but one must give what opening it wide does."""
    wide, settings = (
        400,
        exact_fund.STUDY
        | {"sampling.iterations": 1, "evaluation.paths": 0, "horizon.periods": [1, 1], "sampling.max_scenarios": 4800},
    )
    settings["portfolio"] = settings["portfolio"] | {"cash_flows": [-3, -3]}
    shapes = {"open": [wide] * 12, "mixed": [wide, 1] * 6, "closed": [1] * 12}
    objectives = {}
    for name, children in shapes.items():
        partition = [[0, node, 1000 * node + child] for node, count in enumerate(children) for child in range(count)]
        stored = run("frc", tmp_path / name, overrides=settings | {"tree.partition": partition}, prefect=False)
        objectives[name] = stored.result["objective"]
        if name == "mixed":
            assert stored.result["closed"]["share"] == pytest.approx(0.5)
            assert list(stored.table("holdings").hold_stock[1:13].isna()) == [False, True] * 6
            assert solve(read_smps(stored.result["iterations"][0]["smps"]).program).objective == pytest.approx(
                objectives[name]
            )
    assert list(objectives.values()) == pytest.approx([objectives["open"]] * 3, abs=0.03)


@pytest.mark.parametrize("market", ["brennan-schwartz", "binomial", "var", f"{EXAMPLES}/own_market.py:Garch"])
def test_every_market_is_served(market, tmp_path):
    lags = {"market.parameters.lags": [np.diag([0.8, 0.2, -0.2]).tolist()]} if market == "var" else {}
    assert_sound(run("frc", tmp_path, overrides=QUICK | {"market.model": market} | lags, prefect=False), 0.3)


@pytest.mark.parametrize("more", [{"portfolio.gains_tax": 0.1}, {"portfolio.min_trade": 20, "evaluation.paths": 12}])
def test_a_pension_fund_with_lots_loans_and_integers_is_served(more, tmp_path):
    settings = QUICK | {"horizon.periods": [1, 2], "tree.branching": [40, 1], "risk.cvar_weight": 0} | more
    stored = run("watson", tmp_path, overrides=settings, prefect=False)
    assert_sound(stored, 3)
    assert "funding_ratio" in stored.table("policy") and stored.plot("wealth").axes[0].get_ylabel() == "funding ratio"


def test_a_ruined_fund_that_has_borrowed_all_it_can_still_has_a_decision():
    instance = instance_for({"horizon.periods": [1] * 4, "portfolio.holdings": {"deposits": 15}}, "watson")
    simulated = followed(instance, instance.plain_paths("test", 10), np.eye(5)[0])
    assert simulated.program.values_of(simulated.x, 3, ["loan[3]"]) == pytest.approx(30)


@pytest.mark.drill
def test_trading_costs_make_the_holdings_part_of_the_state(tmp_path):
    """Bonds beat deposits by less in a year than it costs to buy them, so a fund that sees only wealth never does."""
    market = {
        "assets": ["deposits", "bonds"],
        "mean": [0.03, 0.036],
        "volatility": [0, 0.001],
        "correlation": [[1, 0], [0, 1]],
    }
    portfolio = {
        "model": "frc",
        "holdings": {"deposits": 100},
        "transaction_cost": 0.01,
        "max_weight": 1,
        "max_turnover": 2,
    }
    settings = QUICK | {
        "horizon.periods": [1] * 8,
        "market": {"model": "lognormal", "parameters": market},
        "portfolio": portfolio,
    }
    stored = run("frc", tmp_path, overrides=settings, prefect=False)
    assert stored.allocation.weight["bonds"] > 0.99
    assert_sound(stored, 0.1)


PLUGINS = """
import runpy
import numpy as np
import pyomo.environ as pyo
Goal = runpy.run_path({examples!r})["Goal"]

class Minimised(Goal):
    def model(self, times, assets):
        m = super().model(times, assets)
        m.utility.expr, m.utility.sense = -m.utility.expr, pyo.minimize
        return m

class Floor(Goal):
    '''It must never hold less than 50, which only a tree can arrange.'''
    def model(self, times, assets):
        m = super().model(times, assets)
        for t in range(1, len(times)):
            m.wealth[t].setlb(54)
        return m

class Remembering(Goal):
    '''Its goal is set by the first period's stock return, which the market's state forgets.'''
    def coefficients(self, paths, times):
        tree, first = paths.tree, paths.growth["stock"].copy()
        for t in range(2, tree.stages):
            first[tree.nodes(t)] = first[tree.parent[tree.nodes(t)]]
        return super().coefficients(paths, times) | {{"bar": 70 * first**3}}

    def model(self, times, assets):
        m, last = super().model(times, assets), len(times) - 1
        m.bar = pyo.Param(range(last + 1), mutable=True)
        m.outcome[last] = m.wealth[last] - m.bar[last] == m.surplus[last] - m.shortfall[last]
        return m
"""


def run_plugin(name, folder, budget=300, paths=400):
    (folder / "own.py").write_text(PLUGINS.format(examples=str(EXAMPLES / "own_portfolio.py")))
    settings = QUICK | {"market.model": "lognormal", "portfolio": {"model": f"{folder}/own.py:{name}", "goal": 65}}
    return run(
        "frc",
        folder / name,
        overrides=settings | {"evaluation.paths": paths, "sampling.max_scenarios": budget},
        prefect=False,
    )


@pytest.mark.drill
def test_a_plug_in_is_served_in_either_sense(tmp_path):
    higher, lower = (run_plugin(name, tmp_path) for name in ("Goal", "Minimised"))
    assert_sound(higher, 0.15)
    for key in (lambda r: r["objective"], lambda r: r["out_of_sample"]["mean"], lambda r: r["best_possible"]["mean"]):
        assert key(lower.result) == pytest.approx(-key(higher.result), abs=1e-3)


def test_a_model_that_cannot_be_served_says_why_and_goes_on_with_a_whole_tree(tmp_path):
    stored = run_plugin("Floor", tmp_path)
    assert stored.study["sampling"]["collapse"] == "mean" and stored.result["closed"] is None
    assert any(
        "No value function could be learnt" in one and "infeasible" in one for one in stored.result["warnings"][:3]
    )


def test_a_coefficient_that_remembers_the_path_is_part_of_the_state(tmp_path):
    assert_sound(run_plugin("Remembering", tmp_path, budget=2000), 0.5)


def spoil_value(monkeypatch, rounds=99):
    """Make V too high at every date, in so many of the first rounds of learning."""
    fit, fitted = value_task.fit_value, []

    def spoilt(date, points):
        fitted.append(value := fit(date, points))
        return replace(value, coefficients=value.coefficients + 3 * (len(fitted) <= rounds * len(date.problem.periods)))

    monkeypatch.setattr(value_task, "fit_value", spoilt)


def test_a_value_that_fails_its_check_is_learnt_again(tmp_path, monkeypatch):
    spoil_value(monkeypatch, rounds=2)
    stored = run_plugin("Goal", tmp_path)
    assert_sound(stored, 0.5)
    assert [name for name in (stored.folder / "learning").names() if "round" in name][-1] == "round-3"


def test_a_value_that_still_fails_is_done_without_if_a_whole_tree_can_branch(tmp_path, monkeypatch):
    spoil_value(monkeypatch)
    result = run_plugin("Goal", tmp_path).result
    assert result["closed"] is None and not result["has_value_function"] and result["objective_is_sound"]
    assert any("It missed what its own policy earns" in warning for warning in result["warnings"])


def test_otherwise_its_objective_is_not_called_sound_even_without_out_of_sample_paths(tmp_path, monkeypatch):
    spoil_value(monkeypatch)
    monkeypatch.setitem(QUICK, "horizon.periods", [1] * 8)
    result = run_plugin("Goal", tmp_path, paths=0).result
    assert result["closed"] and not result["objective_is_sound"] and "misses what its own" in result["warnings"][0]


def test_an_objective_that_out_of_sample_paths_contradict_is_not_called_sound(tmp_path, monkeypatch):
    spoil_value(monkeypatch)
    for key, value in {"horizon.periods": [1] * 8, "sampling.iterations": 8, "sampling.tolerance": 0.5}.items():
        monkeypatch.setitem(QUICK, key, value)
    result = run_plugin("Goal", tmp_path).result
    assert not result["objective_is_sound"] and "is far from" in result["warnings"][0]
    assert result["stop_reason"] == "unconfirmed" and "do not bear out" in sentences.stopping(result)


class Killer(Listener):
    def __init__(self, at=None):
        self.at, self.done = at, []

    def doing(self, what):
        if what == self.at:
            raise KeyboardInterrupt
        self.done.append(what)


@pytest.mark.drill
def test_learning_resumes_where_it_was_stopped_and_shards_change_nothing(tmp_path, monkeypatch):
    settings = QUICK | {"market.model": "lognormal", "evaluation.paths": 0}
    with pytest.raises(KeyboardInterrupt), listening(Killer("learning round-2 stage-02: value")):
        run("frc", tmp_path / "stopped", overrides=settings, prefect=False)
    with listening(resumed := Killer()):
        run("frc", tmp_path / "stopped", overrides=settings, prefect=False)
    assert [what for what in resumed.done if "learning" in what] == [
        "learning round-2 stage-02: value",
        "learning round-2 stage-01: value",
        "learning round-2: values",
        "learning round-2: check",
    ]
    whole = run("frc", tmp_path / "whole", overrides=settings, prefect=False)
    assert stored_tables(tmp_path / "stopped") == stored_tables(tmp_path / "whole")
    monkeypatch.setattr(value_task, "HISTORIES_PER_SHARD", 6)
    sharded = run("frc", tmp_path / "sharded", overrides=settings, prefect=False)
    assert len(list(tmp_path.glob("sharded/learning/round-2/stage-01/parts/*"))) == 3
    assert sharded.result["objective"] == pytest.approx(whole.result["objective"], abs=1e-3)


@pytest.mark.parametrize(
    ("periods", "budget", "assets", "expected"),
    [
        (1, 4000, 3, [1333]),
        (2, 4000, 3, [60, 22]),
        (3, 4000, 3, [181, 1, 1]),
        (4, 100_000, 12, [2500, 1, 1, 1]),
        (3, 5, 3, [5, 1, 1]),
    ],
)
def test_the_first_tree_branches_properly_or_not_at_all(periods, budget, assets, expected):
    assert closing_branching(periods, budget, assets) == expected


def test_a_small_family_with_tails_reaches_a_bad_year_and_keeps_its_moments():
    def family(points):
        settings = {
            "market.model": "lognormal",
            "horizon.periods": [1],
            "tree.branching": [8],
            "sampling.points": points,
        }
        instance = instance_for(settings)
        sample = simulate(instance, first_tree(instance.study))
        return sample.tree.probability[1:], sample.growth[1:]

    (equal, plain), (weights, growth) = family("balanced"), family("tails")
    assert weights == pytest.approx(tail_weights(8)) and weights.min() < 0.02
    assert weights @ growth == pytest.approx(equal @ plain)
    assert np.cov(growth.T, aweights=weights, ddof=0) == pytest.approx(np.cov(plain.T, ddof=0), rel=1e-6)
    one_in_fifty = np.exp(0.07 + 0.18 * stats.norm.ppf(0.02))
    assert growth[:, 2].min() < one_in_fifty < plain[:, 2].min()


def test_trees_with_tails_grow_and_keep_them(tmp_path):
    stored = run("frc", tmp_path, overrides=SMALL | {"sampling.points": "tails"}, prefect=False)
    tree = stored.table("tree")
    assert tree.groupby("stage").probability.sum().to_numpy() == pytest.approx(1)
    assert len(stored.iterations) > 1 and tree.query("stage == 1").probability.nunique() > 1


def test_curves_are_exact_for_a_parabola_and_do_not_swing_at_a_kink():
    knots, wealth = np.array([0, 1, 2.5, 3, 5, 8, 9.0]), np.linspace(0, 9, 91)
    assert Curves(knots, -(knots[None] ** 2)).at(wealth) == pytest.approx(-(wealth**2))
    assert Curves(knots, np.minimum(knots[None], 3)).at(wealth) == pytest.approx(np.minimum(wealth, 3))
    kinked = np.minimum(np.arange(9.0)[None], 3.3)
    between = np.linspace(0, 8, 8001)
    assert Curves(np.arange(9.0), kinked, kinked=True).at(between).mean() == pytest.approx(
        np.minimum(between, 3.3).mean(), abs=1e-5
    )
    assert list(concave_slopes(np.arange(6.0), np.cumsum([0, 1, 5, 3, 4, 2.0]))) == [5, 5, 3, 3, 3]


def test_the_regression_finds_a_curve_among_many_states_and_does_not_trust_it_far_away():
    states = np.random.default_rng(0).normal(size=(200, 10))
    values = (states[:, :1] + states[:, 3:4] + 2) ** 2
    basis = RegressionBasis.linear(states).curved(states, values)
    near, far = np.eye(10)[:1] * 0.5, np.eye(10)[:1] * 1000
    found = basis.terms(np.vstack([near, far])) @ basis.fit(states, values)
    assert found[0, 0] == pytest.approx(6.25, abs=0.3) and abs(found[1, 0]) < 1e4


def test_the_three_ways_to_read_the_value_on_draws_agree():
    """One kernel for a few amounts, whole curves for many, and their mean; against the regression as it is written."""
    rng = np.random.default_rng(0)
    states, knots = rng.normal(size=(60, 3)), np.sinh(np.linspace(-3, 3, 64))
    fitted = np.sin(states[:, :1]) - np.abs(knots - states[:, 1:2]) ** 1.5
    basis = RegressionBasis.linear(states).curved(states, fitted)
    coefficients = basis.fit(states, fitted)
    pricing = PositionPrices(("a", "b"), 2, np.array([[0, 0.1], [1, 0], [0, 1]]), (Kink(0, 0.4, 0.02),))
    owed = np.pad([3, 0.5, 0, -1], (0, len(coefficients) - 4))
    value = ValueFunction(1, pricing, basis, owed, knots, coefficients, np.ones(2), 0.0)
    state, growth, position = rng.uniform(-2, 2, (5, 7, 3)), rng.lognormal(size=(5, 7, 2)), rng.normal(2, 4, (5, 9, 2))

    continuation, terms = value.given(state, growth), basis.terms(state.reshape(-1, 3))
    cost = 0.02 * np.maximum(position[..., :1] - 0.4 * position.sum(axis=2, keepdims=True), 0)
    wealth = position @ pricing.prices(growth).mT - cost - (terms @ owed).reshape(5, 1, 7)
    plain, weights = Curves(knots, terms @ coefficients).at(wealth, np.arange(35).reshape(5, 1, 7)), tail_weights(7)
    assert wealth.min() < knots[0] and wealth.max() > knots[-1]
    curves, curve = continuation.curves()
    assert continuation.value(position) == pytest.approx(plain, abs=1e-7)
    assert curves.at(wealth, curve) == pytest.approx(plain, abs=1e-7)
    assert continuation.expected(position, weights) == pytest.approx(plain @ weights, abs=1e-7)
    assert continuation.with_slope_at(wealth)[1] == pytest.approx(curves.slope_at(wealth, curve), abs=1e-5)

    # In a far state, what is read below the middle knot is concave and no steeper than in the mean state.
    far, amounts = value.given(np.array([[[9.0, -6, 0]]]), growth[:1, :1]), np.linspace(-30, 5, 141)
    read, (raw, _) = far.at(amounts[None, :, None]).ravel(), far.curves()
    slopes, steepest = (
        np.diff(read)[amounts[1:] < -1] / 0.25,
        np.diff(basis.terms(basis.mean[None]) @ coefficients) / np.diff(knots),
    )
    assert np.diff(slopes).max() < 1e-9 and slopes.max() <= steepest.max() + 1e-9
    assert read[amounts > 1] == pytest.approx(raw.at(amounts[amounts > 1])) and read[0] != pytest.approx(
        raw.at(amounts)[0]
    )


def test_paths_beyond_the_bounds_get_more_draws_where_those_are_most_of_the_noise(exact):
    instance, values = instance_for(exact_fund.STUDY), stored_values(exact.folder)
    paths, facts = instance.plain_paths("test", 300), {"cvar_weight": 0, "today": list(exact.result["today"].values())}
    policy = policy_paths.simulate(instance, facts, paths, values)
    spoilt = {t: replace(v, coefficients=v.coefficients / 2) for t, v in values.items()}

    def has_many_draws(functions):
        plain, bounded = (
            scoring.controls_for(instance, facts | {"is_bounded": flag}, paths, functions, [policy])
            for flag in (False, True)
        )
        return np.array_equal(plain.control_variate, bounded.control_variate)

    assert has_many_draws(values) and not has_many_draws(spoilt)
