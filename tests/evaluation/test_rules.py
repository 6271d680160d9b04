"""Rules as baselines: how they are followed, stated and refused, and the terms on which they meet the policy."""

import tomllib

import numpy as np
import openpyxl
import pytest
from support import QUICK, followed, instance_for, made_up_history, scheme

from branchwise import InputError, backtest, check, frontier, load_study, open_run, run, stress
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rule_text import as_toml
from branchwise.report import baselines

pytestmark = pytest.mark.usefixtures("with_little_learning")

FREE = {"market.model": "lognormal", "horizon.periods": [1] * 4, "portfolio.max_weight": 1}
FREE |= {"portfolio.transaction_cost": 0, "portfolio.max_turnover": 2, "portfolio.target_growth": 0.05}
BOLD, SAFE = {"equities": 0.6, "long": 0.4}, {"equities": 0.1, "long": 0.9}
PROPOSAL = {"rows": [{"level": 1.1, "mix": SAFE}, {"level": 0.9, "mix": BOLD}]}
SPONSORED = scheme(  # a deficit is so dear that the sponsor is worth calling on
    max_extra_contribution=3, shortfall_cost=0.5, funding_target=1.15, illiquid={"property": 0.03}
) | {"horizon.periods": [1, 1, 1], "evaluation.paths": 60, "evaluation.baselines": {"Smith & Co": PROPOSAL}}


@pytest.mark.parametrize("one_way", [False, True])
def test_a_glide_path_is_followed_as_it_would_be_by_hand(one_way):
    instance = instance_for(FREE)
    paths, levels, in_stock = instance.plain_paths("test", 50), np.array([0.9, 1.0, 1.2]), np.array([0.8, 0.5, 0.1])
    mixes = np.column_stack([0 * in_stock, 1 - in_stock, in_stock])
    simulated = followed(instance, paths, Rule(mixes, levels, np.zeros(3), one_way=one_way))
    wealth, level = np.full(50, 100.0), np.zeros(50)
    for t, (_, bonds, stock) in enumerate(paths.growth.reshape(5, 50, 3)[1:].transpose(0, 2, 1)):
        level = np.maximum(one_way * level, wealth / (100 * 1.05**t))
        weight = np.interp(level, levels, in_stock)
        wealth = wealth * (weight * stock + (1 - weight) * bonds)
    assert simulated.wealth[:, -1] == pytest.approx(wealth)


def test_rows_by_date_are_blended_by_level_and_then_by_year():
    rows = [(10, 1.0, 0.2), (0, 0.8, 0.9), (0, 1.2, 0.5)]
    keys = {"rows": [{"year": year, "level": level, "mix": {"a": w, "b": 1 - w}} for year, level, w in rows]}
    rule, levels = Rule.from_keys(keys, ["a", "b"]), np.array([0.5, 1.0, 2.0])
    assert rule.mix_at(5, levels)[:, 0] == pytest.approx([0.55, 0.45, 0.35])
    assert rule.mix_at(30, levels)[:, 0] == pytest.approx([0.2] * 3)


def test_an_illiquid_asset_is_left_alone_within_its_band_and_traded_to_its_edge_beyond():
    instance = instance_for(scheme(illiquid={"property": 0.2}, transaction_cost=0) | {"horizon.periods": [1] * 5})
    paths, mix = instance.plain_paths("test", 80), np.array([0, 0.2, 0.3, 0.4, 0.1])
    simulated = followed(instance, paths, Rule.fixed(mix, band=0.01))
    arrived = simulated.hold[:, :-1, -1] * paths.growth[:, -1].reshape(6, 80).T[:, 1:-1]
    total = simulated.hold[:, 1:].sum(axis=2)
    assert simulated.hold[:, 1:, -1] / total == pytest.approx(np.clip(arrived / total, 0.09, 0.11))
    assert 0.1 < (np.abs(arrived / total - 0.1) < 0.01).mean() < 0.9


def rows(*places):
    return {"rows": [place | {"mix": place.get("mix", SAFE)} for place in places]}


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (
            rows({"level": 0.9}, {"level": 1}, {"level": 0.9}),
            "rows, row 3: it overlaps row 1, since both are for level",
        ),
        (rows({"level": 0.9}, {}), "rows, row 2: it has no level"),
        (rows({"level": 90}), "rows, row 1: level cannot be 90"),
        (rows({"level": 0.9}, {"level": 1, "mix": {"long": 0.9}}), "rows, row 2: the weights add up to 0.9"),
        (rows({"level": 0.9, "mix": BOLD}, {"level": 1}), "rows, row 1: it breaks portfolio.max_weight.equities = 0.5"),
        ({"mix": {"long": 60, "short": 40}}, "mix: the weights add up to 100. Give them as fractions"),
        ({"mix": {"long": 1.2, "short": -0.2}}, "mix: short has a negative weight"),
        ({"mix": {"long": 0.6, "equity": 0.4}}, "mix: it names equity, .* Did you mean equities"),
        ({"mix": SAFE, "band": 0.02}, "band has no use"),
        ({"mix": SAFE, "one_way": True}, "one_way has no use"),
        ({}, "mix or rows is needed"),
    ],
)
def test_a_faulty_rule_is_refused_by_row(rule, said):
    with pytest.raises(InputError, match=f"evaluation.baselines.ours.{said}"):
        check(overrides=scheme(max_weight={"equities": 0.5}) | {"evaluation.baselines.ours": rule})


def test_a_baseline_cannot_take_a_built_in_name():
    with pytest.raises(InputError, match="baselines cannot have the name 'fixed_mix'"):
        check(overrides=scheme() | {"evaluation.baselines.fixed_mix": {"mix": SAFE}})


def test_a_rules_text_keeps_any_name():
    keys = {"rows": [{"year": 2.5, "mix": {'UK "gilts"': 0.125, "é.x": 0.875}}], "band": 0.015, "one_way": True}
    assert tomllib.loads(as_toml(keys, "a b")) == {"evaluation": {"baselines": {"a b": keys}}}


def test_a_study_without_the_new_keys_is_written_as_before():
    assert set(load_study("frc").plain()["evaluation"]).isdisjoint({"baselines", "glide_path"})


@pytest.fixture(scope="module")
def sponsored(tmp_path_factory):
    return run("frc", tmp_path_factory.mktemp("sponsored"), overrides=SPONSORED, prefect=False)


def test_every_baseline_calls_on_the_sponsor_as_the_policy_does(sponsored):
    paths = sponsored.table("fresh_paths")
    paid = paths.groupby("strategy").contribution.sum()
    assert set(paid.index) == {"policy", "buy_and_hold", "fixed_mix", "glide_path", "current", "Smith & Co"}
    assert paid.min() > 0.5 * paid.policy > 0 and paths.contribution.max() < 3 + 1e-6
    assert not paths.breached.any()


def test_the_headline_is_the_lead_over_the_strongest_baseline_and_the_gain_adds_up(sponsored):
    result, tested = sponsored.result, sponsored.result["out_of_sample"]
    leads = {name: outcome["advantage"]["mean"] for name, outcome in list(baselines.strategies(tested).items())[1:]}
    lead, gains = result["lead"], result["gain_over_current"]
    assert lead["objective"]["mean"] == pytest.approx(min(leads.values())) == pytest.approx(leads[lead["over"]])
    assert lead["money"]["mean"] * result["marginal_values"]["money"] == pytest.approx(lead["objective"]["mean"])
    parts = [gains[part]["objective"]["mean"] for part in ("better_mix", "funding_level", "rest")]
    assert sum(parts) == pytest.approx(leads["current"]) and parts[2] == pytest.approx(leads["glide_path"])
    assert set(tested["current"]) == set(tested["glide_path"]) == set(tested["fixed_mix"])
    page = (sponsored.folder / "").read("report.html").decode()
    assert page.index("The strongest baseline is") < page.index("a better fixed mix") and "Smith &amp; Co" in page


def test_the_rule_is_in_the_workbook_as_numbers(sponsored):
    sheet = openpyxl.load_workbook(sponsored.folder.locate("report.xlsx"))["Rule"]
    _, *columns = sheet.iter_cols(min_row=2, max_row=6, values_only=True)
    assert np.array(columns) == pytest.approx(
        np.array([list(row["mix"].values()) for row in sponsored.result["rule"]["rows"]])
    )


def test_a_study_takes_the_rule_back_and_gets_the_same_scores(sponsored, tmp_path, without_reports):
    load_study("frc", SPONSORED).save(file := tmp_path / "study.toml")
    file.write_text(f"{file.read_text()}\n{sponsored.result['rule']['text']}")
    tested = run(file, tmp_path / "run", prefect=False).result["out_of_sample"]
    before = sponsored.result["out_of_sample"]["glide_path"]["mean"]
    assert tested["baselines"]["adopted"]["mean"] == pytest.approx(before, rel=1e-9)


def test_a_stress_follows_the_runs_own_rules(sponsored, tmp_path):
    own, fall = stress(sponsored, tmp_path, shocks="equities=-0.3", prefect=False).result["cases"]
    for name, outcome in baselines.strategies(sponsored.result["out_of_sample"]).items():
        assert baselines.strategies(own)[name]["mean"] == pytest.approx(outcome["mean"])
    assert (
        fall["baselines"]["Smith & Co"]["first_date"]["funding_ratio"] < own["current"]["first_date"]["funding_ratio"]
    )


@pytest.mark.parametrize("values", [[0.3, 1], [0.1, 1]], ids=["the study is a point", "it is none"])
def test_a_frontiers_stated_rules_have_the_sponsor_too(tmp_path, values):
    study = SPONSORED | {"portfolio.surplus_value": 0.3}
    result = frontier(
        "frc", tmp_path, key="portfolio.surplus_value", values=values, overrides=study, prefect=False
    ).result
    own = open_run(tmp_path / "points" / ("001" if 0.3 in values else "003"))
    paid = own.table("fresh_paths").groupby("strategy").contribution.sum() / 60
    assert own.study["portfolio"]["surplus_value"] == 0.3 and paid.min() > 0
    assert [point["value"] for point in result["points"]] == values and "glide_path" in result["points"][0]
    assert result["holdings"]["contributions"] == pytest.approx(paid.current)
    assert result["baselines"]["Smith & Co"]["contributions"] == pytest.approx(paid["Smith & Co"])


def test_a_backtests_rules_follow_the_funding_level_and_have_the_sponsor(tmp_path):
    made_up_history().to_csv(tmp_path / "returns.csv")
    fund = {"model": "pension", "holdings": {"bonds": 50, "deposits": 20, "stock": 30}, "discount_rate": 0.04}
    fund |= {"pensions": {"all": {"payments": [0] * 5 + [150]}}, "max_extra_contribution": 2, "shortfall_cost": 0.5}
    rule = rows({"level": 0.7, "mix": {"stock": 1}}, {"level": 1.2, "mix": {"bonds": 1}})
    study = QUICK | {"market": {"model": "lognormal", "history": [str(tmp_path / "returns.csv")]}, "portfolio": fund}
    study |= {"evaluation.baselines.ours": rule}
    decisions = backtest("frc", "2010-12", "2013-12", tmp_path / "out", overrides=study, prefect=False).table(
        "decisions"
    )
    ours, paid = decisions.query("strategy == 'ours'"), decisions.groupby("strategy").contribution.sum()
    assert list(ours.weight_stock) == pytest.approx(list((1.2 - ours.funding_ratio) / 0.5))
    assert paid.pop("benchmark") == 0 and len(paid) == 6 and paid.min() > 0


def test_a_loose_bound_gives_no_figure(tmp_path, without_reports):
    result = run("frc", tmp_path, overrides=QUICK | FREE | {"sampling.collapse": "mean"}, prefect=False).result
    assert result["rule"]["gives_up_at_most"] is None and result["lead"]["money"]
    assert "at most" not in baselines.recommendation(result["rule"]) and "too loose" in baselines.bound(result)
