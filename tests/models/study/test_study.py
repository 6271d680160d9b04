import shutil

import pytest
from support import EXAMPLES, SMALL, instance_for, solved

from branchwise import InputError, Study, load_study, nodal_evpi, run
from branchwise.models.plugins import plugin_digest
from branchwise.models.study.building import build_problem
from branchwise.models.study.loading import built_in_text, parse_override
from branchwise.models.study.resolving import resolve

pytestmark = pytest.mark.usefixtures("without_reports")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sampling.iteratons": 3}, r"sampling\.iteratons is not a known key. Did you mean iterations"),
        ({"portfolio.transaction_costs": 0}, r"portfolio\.transaction_costs is not a known key. Did you mean"),
        ({"tree.branching": [4, 4, 4]}, r"tree\.branching has 3 entries, but horizon\.periods has 4. Give one per"),
        ({"tree.branching": [4, 0, 4, 4]}, r"tree\.branching\[1\] cannot be '0'"),
        ({"tree.branching": [1000] * 4}, "the limit is 5,000,000"),
        ({"tree.branching": [4] * 4, "sampling.max_scenarios": 100}, r"more than sampling\.max_scenarios"),
        ({"tree.partition": [[1, 2, 3, 4, 5], [1, 6, 3, 7, 8]]}, r"tree\.partition: Rows 1 and 2"),
        ({"sampling.criterion": "best"}, r"sampling\.criterion cannot be 'best'.*'evpi'"),
        ({"portfolio.min_weight": 0.6}, r"portfolio\.min_weight adds up to 1\.2. Lower it"),
        ({"portfolio.max_weight": {"deposits": 0.2, "stock": 0.2, "consols": 0.2}}, r"portfolio\.max_weight adds up"),
        ({"portfolio.max_weight": 70}, r"portfolio\.max_weight cannot be '70'"),
        ({"portfolio.holdings": {"stock": 100}, "portfolio.max_turnover": 0.1}, r"max_turnover.*turnover\[0\]"),
        ({"portfolio.holdings": {"stocks": 1}}, "names stocks.*Did you mean stock"),
        ({"portfolio.cash_flows": [1]}, r"portfolio\.cash_flows has 1 entries"),
        ({"portfolio.utility_slopes": [1] * 7 + [2]}, r"portfolio\.utility_slopes must not rise"),
        (
            {"market.model": "var", "market.parameters.correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]},
            r"market\.parameters\.correlation is not positive semidefinite",
        ),
        ({"market.model": "wilky"}, "Did you mean wilkie"),
        ({"market.model": "wilkie", "horizon.periods": [0.5]}, r"horizon\.periods has 0\.5 years"),
        ({"market.history": "nowhere.csv"}, r"nowhere\.csv cannot be read"),
    ],
)
def test_a_bad_study_is_refused_with_its_key_and_remedy(overrides, message):
    with pytest.raises(InputError, match=message):
        resolve(load_study("frc", overrides))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"market": {"model": "brennan-schwartz"}}, "needs prices, which the market does not supply"),
        ({"portfolio.min_trade": 5, "sampling.criterion": "marginal"}, "cannot be marginal.*integer"),
        ({"portfolio.min_trade": 5, "solver.method": "tree"}, "cannot be tree.*integer"),
    ],
)
def test_a_mismatch_is_explained(overrides, message):
    with pytest.raises(InputError, match=message):
        resolve(load_study("watson", overrides))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=3", 3),
        ("a = [4, 2]", [4, 2]),
        ("a=plain", "plain"),
        ("a=[x.csv,y.csv]", ["x.csv", "y.csv"]),
        ("a={b=1}", {"b": 1}),
    ],
)
def test_set_takes_toml_values_or_bare_words(text, value):
    assert parse_override(text) == ("a", value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_file_may_have_a_byte_order_mark(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(built_in_text("frc"), encoding=encoding)
    assert load_study(tmp_path / "study.toml") == load_study("frc")


def test_an_empty_study_file_is_not_the_default_study(tmp_path):
    (tmp_path / "study.toml").touch()
    with pytest.raises(InputError, match="is empty"):
        load_study(tmp_path / "study.toml")


def test_a_tree_that_ignores_a_periods_risk_says_so(tmp_path):
    settings = SMALL | {"tree.branching": [4, 4, 1], "sampling.iterations": 1, "sampling.collapse": "mean"}
    warnings = run("frc", tmp_path, overrides=settings, prefect=False).result["warnings"]
    assert any(warning.startswith("33% of the tree's decisions") for warning in warnings)


def test_the_commented_study_shows_the_real_defaults():
    shown, default = resolve(load_study("frc")).study, resolve(Study()).study
    assert build_problem(shown).portfolio == build_problem(default).portfolio
    assert shown.plain() | {"portfolio": None} == default.plain() | {"portfolio": None}


def test_files_count_from_the_studys_folder_and_are_read_into_it(tmp_path):
    (tmp_path / "tree.csv").write_text("1,2,4\n1,2,5\n1,3,6\n")
    (tmp_path / "flows.csv").write_text("year,amount\n1,5\n2,-1\n3,-2\n4,9\n")
    text = 'horizon.periods = [1, 2]\ntree.partition = "tree.csv"\nportfolio.cash_flows = "flows.csv"\n'
    (tmp_path / "mine.toml").write_text(text)
    resolved = resolve(load_study(tmp_path / "mine.toml"))
    assert resolved.study.name == "mine" and resolved.study.tree.partition == [[1, 2, 4], [1, 2, 5], [1, 3, 6]]
    assert resolved.study.portfolio.cash_flows == [5, -3] and "beyond the horizon" in resolved.warnings[0]


@pytest.mark.parametrize("market", ["wilkie", "binomial", "lognormal", f"{EXAMPLES}/own_market.py:Garch"])
@pytest.mark.parametrize("portfolio", ["frc", "calm", f"{EXAMPLES}/own_portfolio.py:Goal"])
def test_any_market_works_with_any_portfolio_model(market, portfolio):
    pensions = {"pensions": {"all": {"index": "none", "first_payment": 9}}} if portfolio == "calm" else {}
    instance = instance_for(SMALL | {"market.model": market, "portfolio": {"model": portfolio} | pensions})
    _, program, solution = solved(instance)
    assert list(instance.allocation(program, solution)) == list(instance.problem.market.assets)
    assert nodal_evpi(program, solution, instance.control()).evpi[0] > 0


@pytest.fixture
def plugin(tmp_path):
    shutil.copy(EXAMPLES / "own_portfolio.py", tmp_path / "models.py")
    return tmp_path / "models.py"


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_editing_a_plugin_or_its_helper_redoes_the_steps_behind_it(plugin, tmp_path):
    (tmp_path / "fund_size.py").write_text("WEALTH = 55\n")
    edit(plugin, "import pyomo", "from fund_size import WEALTH\nimport pyomo")
    edit(plugin, "float = 55", "float = WEALTH")
    settings = SMALL | {"portfolio": {"model": f"{plugin}:Goal"}, "sampling.iterations": 1}

    def invested():
        return run("frc", tmp_path / "run", overrides=settings, prefect=False).allocation.hold.sum()

    assert invested() == pytest.approx(55)
    edit(tmp_path / "fund_size.py", "55", "60.0")
    assert invested() == pytest.approx(60)
    edit(plugin, "else self.wealth", "else 2 * self.wealth")
    assert invested() == pytest.approx(120)


def test_a_plugin_may_be_named_as_a_module(plugin, monkeypatch):
    monkeypatch.chdir(plugin.parent)
    assert instance_for({"portfolio": {"model": "models:Goal", "goal": 90}}).problem.portfolio.goal == 90
    assert plugin_digest("models:Goal") == plugin_digest(f"{plugin}:Goal")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("== m.wealth[t]\n", "== m.wealth[t + 1]\n", r"invested\[0\] belongs to stage 0 but uses wealth\[1\]"),
        ("== m.wealth[t]\n", "== m.wealth[t] ** 2\n", r"invested\[0\] has the nonlinear term"),
        ("growth for asset", "growth[::-1] for asset", "depends on stage 1 before"),
        ("last = len(times) - 1", "last = 1 / 0", r"models\.py, line \d+: ZeroDivisionError"),
        ("class Goal", "class Gaol", "does not define Goal. Did you mean Gaol"),
        ("def coefficients", "def data", "lacks coefficients"),
        ("class Goal:", "class Goal", "SyntaxError"),
    ],
)
def test_a_bad_plugin_is_refused_by_name(plugin, old, new, message):
    edit(plugin, old, new)
    with pytest.raises(InputError, match=message):
        instance_for({"portfolio": {"model": f"{plugin}:Goal"}})


def test_plugins_can_be_forbidden_or_restricted(plugin, monkeypatch):
    for allowed, message in (("none", "forbids them"), (str(EXAMPLES), "outside the folders")):
        monkeypatch.setenv("BRANCHWISE_PLUGINS", allowed)
        with pytest.raises(InputError, match=message):
            instance_for({"portfolio": {"model": f"{plugin}:Goal"}})
    assert instance_for({"portfolio": {"model": f"{EXAMPLES}/own_portfolio.py:Goal"}}).problem.assets
