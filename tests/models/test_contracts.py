"""A user's own market, fund, addition and risk factor can do what the built-in ones do."""

import ast
import shutil

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, ROOT, instance_for, made_up_history, scheme, solved

from branchwise import InputError, backtest, check, compare, frontier, load_study, run, stress
from branchwise.models.liabilities.benefits import Benefits
from branchwise.models.liabilities.roll_forward import YearlyAmounts
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.portfolios.pension import Pension
from branchwise.models.study.building import build_market

pytestmark = pytest.mark.usefixtures("without_reports", "with_little_learning")

SMALL = {"horizon.periods": [1, 1], "sampling.max_scenarios": 60, "sampling.iterations": 1, "evaluation.paths": 20}
OWN_PENSION = EXAMPLES / "own_pension.toml"
RULES = EXAMPLES / "own_rules.py"


def edited(tmp_path, name, old, new):
    """A copy of an example, with one change."""
    text = (EXAMPLES / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new))
    return tmp_path / name


def test_a_fund_is_valued_on_a_users_curve_today_and_at_every_node():
    instance = instance_for(SMALL | {"portfolio.discount_spread": 0.01, "tree.branching": [6, 2]}, OWN_PENSION)
    sample, _, _ = solved(instance)

    def by_hand(level, slope, payments):
        years = np.arange(payments) + 0.5
        zero_rates = level + slope * (1 - np.exp(-0.4 * years)) / (0.4 * years) + 0.01
        return 5.5 * np.exp(-zero_rates * years).sum()

    wanted = [by_hand(*state[:2], 35 - t) for state, t in zip(sample.state, sample.tree.stage, strict=True)]
    assert instance.problem.liability(sample) == pytest.approx(wanted, rel=1e-12)
    years = np.array([1.0, 10.0])
    assert instance.problem.portfolio.discount_factors(years) == pytest.approx(
        np.exp(-0.055 * years + 0.01 * (1 - np.exp(-0.4 * years)) / 0.4)
    )


def test_a_users_risk_factors_are_stressed_by_name(tmp_path):
    stored = run(OWN_PENSION, tmp_path / "run", overrides=SMALL, prefect=False)
    stressed = stress(stored, tmp_path / "stress", prefect=False)
    cases = {case["name"]: case for case in stressed.result["cases"]}
    assert list(cases) == ["own market", "equities -40%", "rates -2%", "credit_spread +1%"]
    assert "credit spread goes from 1.2% to 2.2%" in cases["credit_spread +1%"]["description"]
    liability = stressed.table("paths").query("stage == 1").groupby("case").liability.mean()
    assert liability["rates -2%"] > 1.25 * liability["own market"]
    funded = {name: case["first_date"]["funding_ratio"] for name, case in cases.items()}
    assert funded["credit_spread +1%"] < funded["own market"]


def test_a_users_risk_factors_live_through_their_own_history_again(tmp_path):
    history = made_up_history().assign(OAS=np.linspace(1, 5.775, 192), CPI=np.linspace(-1, 3, 192))
    history.to_csv(tmp_path / "history.csv")
    stored = run(OWN_PENSION, tmp_path / "run", overrides=SMALL | {"portfolio.additions": {}}, prefect=False)
    asked = {"first": "2007-12", "last": "2008-12", "returns": tmp_path / "history.csv", "prefect": False}
    stressed = stress(stored, tmp_path / "stress", columns={"equities": "stock", "credit spread": "OAS"}, **asked)
    scenario = pd.read_parquet(tmp_path / "stress/cases/001/story.parquet")
    assert scenario.gauge_credit_spread.tolist() == pytest.approx([0.012 + 12 * 0.00025])
    assert scenario.growth_equities.tolist() == pytest.approx([(1 + history.stock["2008"]).prod()])
    columns = [column for entry in stressed.result["reading"] for column in entry["columns"] if column["used"]]
    assert [(one["role"], one["unit"]) for one in columns if one["title"] == "OAS"] == [("credit spread", "percent")]

    stored = run("frc", tmp_path / "linked", overrides=scheme() | {"market.parameters.inflation": {}}, prefect=False)
    with pytest.raises(InputError, match=r"CPI in history\.csv runs from .*as a rate does"):
        stress(stored, tmp_path / "refused", columns={"inflation": "CPI"}, **asked)


@pytest.mark.parametrize(
    ("old", "new", "more", "message"),
    [
        ("def log_price", "def logprice", {}, "NelsonSiegel lacks log_price"),
        ('{"level": -years', '{"height": -years', {}, "a loading on height"),
        ("", "", {"portfolio.pensions.members.index": "prices"}, "no real curve"),
    ],
)
def test_a_curve_that_cannot_value_the_payments_is_refused(tmp_path, old, new, more, message):
    source = edited(tmp_path, "own_curve.py", old, new)
    if "logprice" in new or "height" in new:  # the market itself must still move
        source.write_text(
            source.read_text().replace("cash = self.zero_rate(old, 1)", "return after, np.exp(shocks / 9)")
        )
    with pytest.raises(InputError, match=message):
        check(OWN_PENSION, overrides=more | {"market.model": f"{source}:NelsonSiegel"})


def test_a_users_market_with_a_real_curve_gives_the_built_in_ones_results(tmp_path):
    """The plug-in hides a built-in market behind the contracts alone. Its price index starts at 100."""
    (tmp_path / "wrapped.py").write_text("""
import numpy as np
from branchwise.models.study.building import build_market

class Wrapped:
    def __init__(self, **parameters):
        inner = self._inner = build_market({"model": "assumptions", "parameters": parameters})
        for name in "assets states factors step advance curve_factors log_price real_log_price".split():
            setattr(self, name, getattr(inner, name))
        self.inflation_moments = inner.inflation_moments

    def start(self):
        return self._inner.start() * np.where(np.char.startswith(self.states, "prices"), 100, 1)
""")
    pensions = {
        "all": {"first_payment": 3, "index": "prices"},
        "few": {"payments": [1] * 9, "index": "prices", "cap": 0.03},
    }
    study = scheme(pensions=pensions) | {"market.parameters.inflation": {}, "tree.branching": [9, 6]}
    built_in = instance_for(study)
    market = {"model": f"{tmp_path}/wrapped.py:Wrapped", "parameters": built_in.study.market.parameters}
    own = instance_for(scheme(pensions=pensions) | {"market": market, "tree.branching": [9, 6]})
    assert solved(own)[2].objective == pytest.approx(solved(built_in)[2].objective, rel=1e-7)


@pytest.fixture
def annuities(tmp_path):
    made_up_history().to_csv(tmp_path / "history.csv")
    portfolio = {"model": f"{EXAMPLES}/own_scheme.py:Annuities", "holdings": {"bonds": 70, "stock": 30}}
    portfolio["payments"] = [7 + year / 10 for year in range(20)]
    return SMALL | {
        "market": {"model": "lognormal", "history": [str(tmp_path / "history.csv")]},
        "portfolio": portfolio,
    }


def present_value(payments):
    return sum(amount / 1.04**year for year, amount in enumerate(payments, 1))


def test_a_users_fund_has_liabilities_a_goal_and_baselines(annuities, tmp_path):
    payments = annuities["portfolio"]["payments"]
    checked = check("frc", overrides=annuities)
    assert checked["liabilities"] == {"annuitants": payments}
    assert checked["funding_ratio"] == pytest.approx(100 / present_value(payments))
    stored = run("frc", tmp_path / "run", overrides=annuities, prefect=False)
    assert stored.result["goal"]["funding_ratio"] == 1 and "funding_ratio" in stored.table("policy")
    held = stored.table("fresh_paths").query("strategy == 'fixed_mix' and stage == 1").filter(like="hold_")
    mix = list(stored.result["out_of_sample"]["fixed_mix_weights"].values())
    assert held.div(held.sum(axis=1), axis=0).to_numpy() == pytest.approx(np.tile(mix, (20, 1)), abs=1e-5)
    traced = frontier("frc", tmp_path / "frontier", values=[0, 1], overrides=annuities, prefect=False)
    assert traced.result["is_pension"]


def test_a_users_fund_is_backtested_as_it_would_be_by_hand(annuities, tmp_path):
    payments = annuities["portfolio"]["payments"]
    walked = backtest("frc", "2010-12", "2012-12", tmp_path / "out", overrides=annuities, prefect=False)
    wealth = 100.0
    for year, due in zip(("2011", "2012"), payments, strict=False):
        wealth = wealth * (1 + made_up_history().loc[year]).prod() @ [0, 0.7, 0.3] - due
    benchmark = walked.result["strategies"]["benchmark"]
    assert benchmark["wealth"] == pytest.approx(wealth)
    assert benchmark["funding_ratio"] == pytest.approx(wealth / present_value(payments[2:]))
    assert list(walked.result["strategies"]) == [
        "policy",
        "buy_and_hold",
        "fixed_mix",
        "benchmark",
        "glide_path",
        "current",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("values.sum(), duration", "2 * values.sum(), duration", "Make them agree"),
        ("def discount_factors", "def discount", "Annuities lacks discount_factors"),
        ("def roll_forward", "def roll", r"with opening\(\), trading_costs\(\) and roll_forward\(\)"),
    ],
)
def test_a_fund_that_keeps_half_a_contract_is_refused(annuities, tmp_path, old, new, message):
    annuities["portfolio"]["model"] = f"{edited(tmp_path, 'own_scheme.py', old, new)}:Annuities"
    with pytest.raises(InputError, match=message):
        backtest("frc", "2010-12", "2012-12", tmp_path / "out", overrides=annuities, prefect=False)


def test_a_users_fund_may_see_the_market_first(annuities, tmp_path):
    hook = """    def in_market(self, market, tail_price):
        return Annuities(self.holdings, self.payments, market.mean[1])

"""
    source = edited(tmp_path, "own_scheme.py", "    def coefficients", hook + "    def coefficients")
    study = annuities | {"market": {"model": "lognormal"}, "portfolio.model": f"{source}:Annuities"}
    payments = np.array(annuities["portfolio"]["payments"])
    assert check("frc", overrides=study)["present_value"] == pytest.approx(payments @ 1.05 ** -np.arange(1.0, 21))


def test_a_key_that_a_later_release_adds_rolls_forward_with_the_rest():
    class Later(Benefits):
        spouse_share: float = 0.0

    class Scheme(Pension):
        pensions: dict[str, Later]
        levies: YearlyAmounts

    members = {"index": "prices", "cap": 0.05, "first_payment": 2, "years": 4, "spouse_share": 0.5}
    fund = Scheme(holdings={"stock": 9}, pensions={"all": members}, levies=[3, 2, 1], expenses=[1, 2], discount_rate=0)
    market = build_market({"model": "assumptions", "parameters": {"inflation": {"limits": [[-1, 0.05]]}}})
    _, changes = fund.in_market(market, 0).roll_forward(1, dict.fromkeys(market.states, 1.5))
    rolled = Scheme(**fund.model_dump() | changes)
    assert rolled.pensions["all"] == Later(index="prices", cap=0.05, payments=[3, 3, 3], spouse_share=0.5)
    assert (rolled.levies, rolled.expenses) == ([2, 1], [2])


def test_every_list_of_a_pension_fund_is_declared_to_roll_forward():
    lists = {key for key, field in Pension.model_fields.items() if str(field.annotation).startswith("list")}
    assert lists == {key for key, field in Pension.model_fields.items() if "by year" in field.metadata}


def addition(name, **settings):
    return {"model": f"{RULES}:{name}", **settings}


def test_an_added_limit_binds_the_policy_and_both_baselines(tmp_path):
    study = scheme(additions={"turnover": addition("TurnoverLimit", share=0.02)}, transaction_cost=0)
    paths = run("frc", tmp_path, overrides=study, prefect=False).table("fresh_paths").query("stage == 0")
    opening = [study["portfolio"]["holdings"].get(name.removeprefix("hold_"), 0) for name in paths.filter(like="hold_")]
    bought = (paths.filter(like="hold_") - opening).clip(lower=0).drop(columns="hold_deposits").sum(axis=1)
    assert bought.max() == pytest.approx(2, abs=1e-5) and set(paths.strategy[bought > 1.99]) >= {"policy", "fixed_mix"}


@pytest.mark.parametrize("model", ["pension", "frc", "calm"])
def test_an_added_limit_is_the_built_in_limit_that_it_restates(tmp_path, model):
    (tmp_path / "cap.py").write_text("""
class Cap:
    def __init__(self, assets): self.assets = assets
    def constraint(self, m, t, years): return [m.hold[t, a] <= 0.1 * sum(m.hold[t, :]) for a in self.assets]
""")
    study, name, assets = {
        "pension": (scheme(), "frc", ["long", "equities"]),
        "frc": (SMALL, "frc", ["consols", "stock"]),
        "calm": (SMALL, "watson", ["shares", "property"]),
    }[model]
    study = study | {"tree.branching": [9, 6], "portfolio.max_weight": 1}
    added = {"portfolio.additions": {"cap": {"model": f"{tmp_path}/cap.py:Cap", "assets": assets}}}
    variants = ({}, added, {"portfolio.max_weight": dict.fromkeys(assets, 0.1)})
    free, own, built_in = (solved(instance_for(study | more, name))[2].objective for more in variants)
    assert own == pytest.approx(built_in, rel=1e-7) and own < free - 1e-3


def test_an_added_payment_leaves_the_fund_and_an_added_penalty_does_not():
    pinned = {"short": 0.25, "long": 0.3, "equities": 0.35, "property": 0.1}
    base = {"horizon.periods": [2], "tree.branching": [9]}

    def outcome(**additions):
        instance = instance_for(scheme(additions=additions, min_weight=pinned, transaction_cost=0) | base)
        _, program, solution = solved(instance)
        return sum(instance.allocation(program, solution).values()), solution.objective, instance.problem.valuation

    _, objective, valuation = outcome()
    assert outcome(fees=addition("ManagerFees", rates={"equities": 0.01}))[0] == pytest.approx(100 / (1 + 2 * 0.0035))
    held, penalised, _ = outcome(hedge=addition("HedgeShortfall", matching=["long"], cost=0.01))
    assert held == pytest.approx(100) and objective - penalised == pytest.approx(0.02 * (valuation.present_value - 30))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("    def limit(self, m, t, years): ...", "portfolio.additions.own adds nothing"),
        ("    def payment(self, m, t, years):\n        return m.hold[t, 'gold']", r"own\.py, line 3: KeyError"),
        ("    def payment(self, m, t, years):\n        return m.hold[t, 'long'] ** 2", "linear"),
        (
            "    def constraint(self, m, t, years):\n        return m.hold[t, 'long'] >= 0.8 * sum(m.hold[t, :])",
            r"meets all of these limits.*portfolio\.additions\.own",
        ),
    ],
)
def test_a_faulty_addition_is_refused_by_name(tmp_path, body, message):
    (tmp_path / "own.py").write_text(f"class Own:\n{body}\n")
    with pytest.raises(InputError, match=message):
        check("frc", overrides=scheme(additions={"own": {"model": f"{tmp_path}/own.py:Own"}}, max_weight={"long": 0.5}))


def test_an_addition_is_a_plug_in_to_the_cache_to_a_comparison_and_to_a_server(tmp_path, monkeypatch):
    for name in ("own_pension.toml", "own_rules.py", "own_curve.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    before = run("own_pension.toml", overrides=SMALL, prefect=False)
    edited(tmp_path, "own_rules.py", "<= self.share", "<= 0.5 * self.share")
    after = run("own_pension.toml", overrides=SMALL, prefect=False)
    assert after.folder != before.folder and after.result["objective"] < before.result["objective"]
    changed = compare(before, after, overrides={"evaluation.replications": 0}, prefect=False).result["inputs"]
    assert "portfolio.additions.turnover plug-in own_rules.py" in [row["key"] for row in changed]
    with pytest.raises(InputError, match=r"own_rules\.py, or a module that it imports, has changed"):
        stress(before, prefect=False)
    monkeypatch.setenv("BRANCHWISE_PLUGINS", "none")
    with pytest.raises(InputError, match="forbids them here"):
        check(load_study("frc", scheme(additions={"turnover": addition("TurnoverLimit")})))


def test_a_new_risk_factor_is_one_file_and_one_line(tmp_path, monkeypatch):
    from currency import Currency

    class Registered(MARKETS["assumptions"]):
        currency: Currency | None = None

    monkeypatch.setitem(MARKETS, "assumptions", Registered)
    currency = {"market.parameters.currency": {"correlation_with": {"equities": -0.6, "level": -0.2}}}
    stored = run("frc", tmp_path / "run", overrides=scheme() | currency, prefect=False)
    assert list(stored.allocation.index) == ["deposits", "short", "long", "abroad", "equities", "property"]

    market = build_market(stored.study["market"])
    shocks = np.random.default_rng(0).standard_normal((market.factors, 100_000))
    state, growth = market.advance(np.repeat(market.start()[:, None], 100_000, axis=1), shocks)
    rate, level = (state[market.states.index(name)] for name in ("currency", "level"))
    correlations = np.corrcoef([rate, np.log(growth[market.assets.index("equities")]), level])[0, 1:]
    assert rate.std() == pytest.approx(0.08, rel=0.01) and correlations == pytest.approx([-0.6, -0.2], abs=0.01)
    assert "exchange_rate +20%" in [
        case["name"] for case in stress(stored, tmp_path / "stress", prefect=False).result["cases"]
    ]


def test_nothing_tests_for_a_built_in_market_or_portfolio_outside_its_own_module():
    def nodes(file):
        return ast.walk(ast.parse(file.read_text()))

    built_in = [*(ROOT / "models/markets").rglob("*.py"), *(ROOT / "models/portfolios").rglob("*.py")]
    homes = {node.name: file for file in built_in for node in nodes(file) if isinstance(node, ast.ClassDef)}
    del homes["RiskFactor"]  # a contract
    assert {"AssumedMarket", "PensionModel", "Frc"} <= homes.keys()
    for file in (file for layer in ("cli", "flows", "tasks", "models", "src") for file in (ROOT / layer).rglob("*.py")):
        for node in nodes(file):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass"):
                names = {name.id for name in ast.walk(node.args[1]) if isinstance(name, ast.Name)}
                assert all(homes.get(name, file) == file for name in names), (file, node.lineno)
