"""The tuned rules, against the model itself, finite differences, a grid, a closed form and known optima."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import QUICK, followed, instance_for, scheme

from branchwise import run
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.settings import GlidePathForm
from branchwise.evaluation.baselines.tuning.best import Behaviour, tune
from branchwise.evaluation.baselines.tuning.measuring import reduced_fund
from branchwise.evaluation.baselines.tuning.rounding import with_round_mixes
from branchwise.report import baselines
from branchwise.tasks.evaluation.objective import planner_of

pytestmark = pytest.mark.usefixtures("without_reports")

YEARS = {"horizon.periods": [1, 1, 2, 1, 1]}
ILLIQUID = scheme(
    illiquid={"property": 0.015}, transaction_cost=0.01, max_weight={"property": 0.14}, funding_floor=0.9
) | YEARS  # fmt: skip
INVESTOR = {"market.model": "lognormal", "portfolio.target_growth": 0.05, "portfolio.max_weight": 1} | YEARS
MIXES = np.array([[0.05, 0.1, 0.25, 0.5, 0.1], [0.1, 0.1, 0.5, 0.17, 0.13], [0.1, 0.3, 0.4, 0.15, 0.05]])
RULES = {
    "fixed": Rule.fixed(MIXES[0], 0.01),
    "by level": Rule(MIXES, np.array([0.85, 1.02, 1.3]), np.zeros(3), 0.01),
    "one way": Rule(MIXES, np.array([0.85, 1.02, 1.3]), np.zeros(3), 0.02, one_way=True),
    "by date": Rule(MIXES, np.array([0.85, 1.3, 1]), np.array([0.0, 0, 5]), 0.005),
}


def parts(instance):
    simulator = instance.plain_simulator("training")
    return planner_of(instance, {"cvar_weight": 0}, {}), lambda n: simulator.evenly_spread(instance.single_paths(n))


def tuned(instance, paths=2048, **form):
    even = np.full((1, 1, len(instance.problem.assets)), 1 / len(instance.problem.assets))
    return tune(
        *parts(instance), paths, Behaviour(even, np.ones((1, 1)), np.ones((1, 1), bool)), GlidePathForm(**form), None
    )


@pytest.fixture(scope="module")
def reduced():
    instance = instance_for(ILLIQUID)
    return instance, *reduced_fund(*parts(instance), 256, MIXES[0], None)


@pytest.mark.parametrize("name", RULES)
def test_the_reduced_fund_does_on_each_path_what_the_model_does(reduced, name):
    instance, fund, paths = reduced
    true, score = followed(instance, paths, RULES[name]), fund.score(RULES[name])
    assert (true.wealth[:, -1] - score.ends).std() < 0.01 * score.ends.std()
    assert (true.value - score.values).std() < 0.02 * score.values.std()


@pytest.mark.parametrize("cvar", [None, (0.75, 0.5)])
@pytest.mark.parametrize("name", RULES)
def test_the_gradient_is_that_of_finite_differences(reduced, name, cvar):
    fund = replace(reduced[1], cvar=cvar, tilt=np.arange(5.0))
    sponsor = np.clip(-0.2 * fund.arrays.knots, 0, 0.03)
    fund, rule = replace(fund, arrays=fund.arrays._replace(added=sponsor, repaid=np.linspace(0, 1, 5))), RULES[name]
    score, random = fund.score(rule), np.random.default_rng(0)
    mixes = random.normal(size=rule.mixes.shape)
    moves = {"mixes": mixes - mixes.mean(axis=1, keepdims=True), "levels": random.normal(size=len(mixes)), "band": 1.0}
    for (field, move), gradient in zip(moves.items(), (score.by_mix, score.by_level, score.by_band), strict=True):
        up, down = (fund.mean(replace(rule, **{field: getattr(rule, field) + step * move})) for step in (1e-8, -1e-8))
        assert np.sum(gradient * move) == pytest.approx((up - down) / 2e-8, rel=1e-4, abs=1e-5)


def test_evenly_spread_paths_have_the_markets_distribution():
    growth = parts(instance_for(INVESTOR))[1](4096).growth[4096:, 2].reshape(5, -1)
    total = np.log(growth).sum(axis=0)
    assert [total.mean(), total.std()] == pytest.approx([6 * 0.07, 0.18 * 6**0.5], abs=0.004)


FEE = """
class Fee:
    def {method}(self, m, t, years):
        return 0.02 * years * m.hold[t, "stock"]
"""


@pytest.mark.parametrize("method", [None, "payment", "penalty"], ids=["as it is", "with a fee", "with a penalty"])
def test_no_mix_of_a_grid_beats_the_best_fixed_mix(file, method):
    fee = {"portfolio.additions.fee.model": f"{file(FEE.format(method=method), name='fee.py')}:Fee"} if method else {}
    instance = instance_for(INVESTOR | fee | {"horizon.periods": [1, 2]})
    best, paths = tuned(instance).fixed_mix, parts(instance)[1](512)
    grid = np.array([(a, b, 8 - a - b) for a in range(9) for b in range(9 - a)]) / 8
    assert (
        followed(instance, paths, best).value.mean()
        >= max(followed(instance, paths, w).value.mean() for w in grid) - 0.01
    )


@pytest.mark.parametrize(
    "form", [{}, {"rows": 2}, {"by_date": True}, {"one_way": True}, {"by_date": True, "one_way": True}]
)
def test_a_glide_path_keeps_to_its_form_and_the_limits_and_beats_the_fixed_mix(form):
    in_deficit = scheme(surplus_value=0, max_weight={"equities": 0.55, "property": 0.2}, funding_target=1.2)
    instance = instance_for(in_deficit | YEARS)
    rules, limits = tuned(instance, **form), MixLimits.of_fixed_mix(instance.problem)
    rule, paths = rules.glide_path, instance.plain_paths("test", 2000)
    assert 2 <= len(rule.mixes) <= form.get("rows", 5) and all(map(limits.allow, rule.mixes))
    assert (100 * rule.mixes) == pytest.approx((100 * rule.mixes).round()) and np.ptp(rule.years) == 5 * form.get(
        "by_date", 0
    )
    gain = followed(instance, paths, rule).value - followed(instance, paths, rules.fixed_mix).value
    assert gain.mean() > 2 * gain.std() / np.sqrt(len(gain)) and rule.one_way == form.get("one_way", False)
    if rule.one_way:
        against = paths.growth[2000:4000] / instance.problem.liability(paths)[2000:4000, None]
        risks = np.array([(against @ rule.mix_at(year, np.linspace(0.5, 2, 9)).T).std(axis=0) for year in (0, 5)])
        assert max(np.diff(risks, axis=0).max(), np.diff(risks, axis=1).max()) < 0.03 * risks.max()


def test_rounding_keeps_within_limits_that_are_not_whole():
    at_least = np.eye(3)[:2] - np.array([[0.125], [0.3]])
    limits = MixLimits(["a", "b", "c"], np.vstack([at_least, -at_least[0]]))
    assert with_round_mixes(Rule.fixed([0.125, 0.3012, 0.5738]), limits).mixes[0] == pytest.approx([0.125, 0.3, 0.575])


MERTON = """
import numpy as np
import pyomo.environ as pyo

class Investor:
    def coefficients(self, paths, times):
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times, assets):
        last, m, points = len(times) - 1, pyo.ConcreteModel(), np.geomspace(20, 800, 120)
        m.growth, m.wealth = pyo.Param(range(1, last + 1), assets, mutable=True), pyo.Var(range(last + 1))
        m.hold, m.utility = pyo.Var(range(last), assets, bounds=(0, None)), pyo.Var([last])
        arrived = lambda t: sum(m.growth[t, a] * m.hold[t - 1, a] for a in assets) if t else 100
        m.value = pyo.Constraint(range(last + 1), rule=lambda _, t: m.wealth[t] == arrived(t))
        m.budget = pyo.Constraint(range(last), rule=lambda _, t: sum(m.hold[t, :]) == m.wealth[t])
        tangent = lambda w: -50 * (w / 100) ** -2 + (w / 100) ** -3 * (m.wealth[last] - w)
        m.below = pyo.Constraint([last], range(120), rule=lambda _, t, k: m.utility[last] <= tangent(float(points[k])))
        m.aim = pyo.Objective(expr=m.utility[last], sense=pyo.maximize)
        return m
"""


def test_in_mertons_problem_the_policy_has_no_lead_and_the_rule_is_recommended(file, tmp_path):
    market = {
        "assets": ["deposits", "stock"],
        "mean": [0.02, 0.06],
        "volatility": [0, 0.18],
        "correlation": np.eye(2).tolist(),
    }
    study = {
        "market": {"model": "lognormal", "parameters": market},
        "horizon.periods": [1] * 5,
        "evaluation.paths": 500,
    }
    study |= {"portfolio": {"model": f"{file(MERTON, name='merton.py')}:Investor"}, "sampling.iterations": 1}
    result = run("frc", tmp_path / "run", overrides=study, prefect=False).result
    shocks, chance = np.polynomial.hermite_e.hermegauss(41)
    stock = np.exp(0.06 + 0.18 * shocks)
    best = minimize_scalar(lambda w: (np.exp(0.02) * (1 - w) + w * stock) ** -2 @ chance, bounds=(0, 1)).x
    tested, lead = result["out_of_sample"], result["out_of_sample"]["fixed_mix"]["advantage"]
    assert tested["fixed_mix_weights"]["stock"] == pytest.approx(best, abs=0.011) and tested["current"] is None
    assert lead["low"] <= 0 <= lead["high"] and abs(result["lead"]["basis_points"]["mean"]) < 0.2
    assert len(result["rule"]["rows"]) == 1 and baselines.recommendation(result["rule"]).startswith(
        "We recommend the rule"
    )


def test_a_rule_is_tuned_for_the_cvar_term_too(tmp_path, with_little_learning):
    study = QUICK | INVESTOR | {"evaluation.paths": 100}
    bold, careful = (
        run("frc", tmp_path / str(weight), overrides=study | {"risk.cvar_weight": weight}, prefect=False).result
        for weight in (0, 3)
    )
    stock = [result["out_of_sample"]["fixed_mix_weights"]["stock"] for result in (bold, careful)]
    assert stock[1] < 0.6 * stock[0] and abs(careful["lead"]["basis_points"]["mean"]) < 25
