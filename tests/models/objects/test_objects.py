"""Markets, funds and studies as objects, which take pandas objects."""

import importlib
import shutil
from dataclasses import dataclass

import nbformat
import numpy as np
import pandas as pd
import pydantic
import pytest
from nbclient import NotebookClient
from support import EXAMPLES, made_up_history, stored_tables

import branchwise as bw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ASSETS = ["bonds", "equities", "property"]
RETURNS = pd.DataFrame({"compound": [0.04, 0.07, 0.055], "volatility": [0.06, 0.17, 0.12]}, ASSETS)
CORRELATION = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.5], [0.2, 0.5, 1]], ASSETS, ASSETS)
HOLDINGS = pd.Series({"equities": 4e9, "bonds": 5e9, "property": 1e9})
LIABILITIES = pd.DataFrame({"pensioners": 5e8 * 0.96 ** np.arange(30), "deferred": 2e8}, range(1, 31))


def fund(**keys):
    return bw.PensionFund(**{"holdings": HOLDINGS, "liabilities": LIABILITIES, "discount_rate": 0.04} | keys)


def study(**keys):
    models = {"market": bw.Assumptions(RETURNS, CORRELATION), "portfolio": fund(max_weight={"equities": 0.4})}
    return bw.Study(**models | {"horizon": {"periods": [1, 1, 2]}, "evaluation": {"paths": 0}} | keys)


def test_objects_their_saved_study_and_the_same_tables_as_files_give_one_result(tmp_path, without_reports):
    made = study(sampling={"max_scenarios": 200, "iterations": 2})
    made.save(tmp_path / "saved/study.toml")
    assert bw.load_study(tmp_path / "saved/study.toml") == made and made.name == "pension"

    tables = {"returns": RETURNS, "correlation": CORRELATION, "holdings": HOLDINGS.rename("amount")}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index_label="asset")
    LIABILITIES.to_csv(tmp_path / "liabilities.csv", index_label="year")
    from_files = study(
        market=bw.Assumptions(tmp_path / "returns.csv", tmp_path / "correlation.csv"),
        portfolio=fund(
            holdings=tmp_path / "holdings.csv", liabilities=tmp_path / "liabilities.csv", max_weight={"equities": 0.4}
        ),
        sampling=made.sampling,
    )
    sources = (made, tmp_path / "saved/study.toml", from_files)
    runs = [bw.run(source, tmp_path / str(number), prefect=False) for number, source in enumerate(sources)]
    assert stored_tables(runs[0].folder.url) == stored_tables(runs[1].folder.url) == stored_tables(runs[2].folder.url)
    assert "Hold today" in runs[0]._repr_html_() and runs[0].plot("allocation")._repr_png_().startswith(b"\x89PNG")


def test_the_assumptions_come_back_from_the_markets_own_simulation():
    assets = bw.check(study())["market"]["assets"]
    assert [np.expm1(assets[name]["mean"]) for name in ASSETS] == pytest.approx(RETURNS.compound, abs=1e-9)


def test_labels_are_matched_by_name_in_any_order_and_any_layout():
    market = bw.Assumptions(RETURNS, CORRELATION)
    shuffled = CORRELATION.loc[["property", "bonds", "equities"], ["equities", "property", "bonds"]]
    assert bw.Assumptions(RETURNS[["volatility", "compound"]], shuffled) == market
    assert (
        bw.Assumptions(returns=RETURNS.reset_index(names="Asset class"), correlation=shuffled.reset_index()) == market
    )
    assert bw.Assumptions(RETURNS.rename(str.title), shuffled.rename(columns=str.upper)) == market
    assert fund(liabilities=LIABILITIES[::-1]) == fund(liabilities=LIABILITIES.reset_index(names="Year")) == fund()
    long = LIABILITIES.stack().rename("amount")  # with a row for each year and class
    assert fund(liabilities=long) == fund()
    assert fund(holdings=HOLDINGS.rename("Market value").to_frame()) == fund()

    by_name = bw.LognormalMarket(mean=RETURNS.compound, volatility=RETURNS.volatility[::-1], correlation=shuffled)
    lists = {"mean": list(RETURNS.compound), "volatility": RETURNS.volatility.to_numpy()}
    assert by_name == bw.LognormalMarket(assets=ASSETS, correlation=CORRELATION.to_numpy(), **lists)
    assert fund(contributions=pd.Series({2: 7.0, 1: 5.0})).study_section()["contributions"] == [5, 7]


def test_the_study_key_returns_stands_beside_the_table_of_returns():
    market = bw.Assumptions(RETURNS, CORRELATION, curve={}, returns="absolute")
    assert market.study_section()["parameters"]["returns"] == "absolute"
    stated = bw.Assumptions(RETURNS.rename(columns={"compound": "Geometric 20y"}), CORRELATION, curve={})
    assert stated.study_section()["parameters"]["returns_horizon"] == 20


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bw.Assumptions(RETURNS), "correlation is missing"),
        (lambda: bw.Assumptions(RETURNS, CORRELATION.to_numpy()), "correlation cannot be a ndarray"),
        (lambda: bw.Assumptions(RETURNS, pd.DataFrame(CORRELATION.to_numpy())), "does not say which asset"),
        (
            lambda: bw.Assumptions(RETURNS, CORRELATION.set_axis([*"abc"], axis=1)),
            "correlation has no column for bonds",
        ),
        (lambda: bw.Assumptions(RETURNS, CORRELATION.iloc[:2, :2]), "correlation has no rows for property"),
        (lambda: bw.Assumptions(RETURNS, CORRELATION * 0.5), "Give correlations, not covariances"),
        (lambda: bw.Assumptions(RETURNS.assign(compound=[0.04, np.nan, 0.05]), CORRELATION), "returns, .* 2"),
        (
            lambda: bw.Assumptions(RETURNS.rename(columns={"compound": "return"}), CORRELATION),
            "compound .* or arithmetic",
        ),
        (lambda: bw.Assumptions(RETURNS.rename({"property": "bonds"}), CORRELATION), "bonds is listed twice"),
        (lambda: bw.Assumptions(RETURNS, CORRELATION, curves={}), "curves is not a known key. Did you mean curve"),
        (lambda: bw.Assumptions(RETURNS, CORRELATION, asset_kinds={"gold": "other"}), "asset_kinds names gold"),
        (lambda: bw.LognormalMarket(mean=RETURNS.compound, volatility=[0.1] * 3), "volatility has no labels"),
        (lambda: bw.LognormalMarket(assets=["bonds", "gold"], mean=RETURNS.compound), "mean has no entries for gold"),
        (lambda: bw.WilkieMarket(qsd=-1), "market.parameters.qsd cannot be '-1'"),
        (lambda: fund(holdings=HOLDINGS * -1), "portfolio.holdings.equities cannot be"),
        (lambda: fund(holdings=HOLDINGS.reindex([*ASSETS, "gold"])), "portfolio.holdings.gold cannot be 'nan'"),
        (lambda: fund(holdings=pd.concat([HOLDINGS, HOLDINGS])), "portfolio.holdings names equities twice"),
        (lambda: fund(liabilities=LIABILITIES.reset_index(drop=True)), "does not say which year"),
        (lambda: fund(liabilities=LIABILITIES.drop(7)), "liabilities has no row for year 7"),
        (lambda: fund(liabilities=LIABILITIES.drop(7).reindex(range(1, 31))), "has no amount"),
        (lambda: fund(liabilities=LIABILITIES[:0]), "liabilities is empty"),
        (lambda: fund(pensions={"actives": {"index": "prices"}}), "portfolio.liabilities has no such column"),
        (lambda: fund(liabilities=[1, 2]), "liabilities must be a DataFrame by year"),
        (lambda: fund(discount_rate=4), "portfolio.discount_rate cannot be '4'"),
        (lambda: fund(max_weights=0.4), "Did you mean max_weight"),
        (lambda: bw.check(study(portfolio=fund(max_weight={"equity": 0.4}))), "Did you mean equities"),
        (lambda: study(horizon={"period": [1]}), "horizon.period is not a known key. Did you mean periods"),
        (lambda: study(portfolio={"liabilities": LIABILITIES}), "portfolio.liabilities cannot be a DataFrame here"),
        (lambda: study(files={"scale": 1}), "Give it to the object that takes one"),
        (lambda: study(market=fund()), "market.holdings is not a known key"),
        (lambda: bw.calibrate(made_up_history()), "takes the name of a market"),
        (lambda: bw.calibrate("lognormal", made_up_history().reset_index(drop=True)), "does not say which date"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(bw.InputError, match=message):
        make()


def test_a_study_raises_a_files_message_and_can_still_be_caught_as_pydantics_error():
    with pytest.raises(bw.InputError) as from_file:
        bw.load_study("frc", {"tree.branching": [2], "seed": -1})
    with pytest.raises(pydantic.ValidationError) as from_object:
        bw.Study(tree={"branching": [2]}, seed=-1)
    assert f"frc: {from_object.value}" == str(from_file.value) and from_object.value.errors()[0]["loc"] == ("seed",)


def test_what_looks_wrong_in_a_table_is_said_from_the_callers_line():
    dated = fund(liabilities=LIABILITIES.set_axis(range(2027, 2057)))
    assert dated == fund() and "2027 is taken as year 1" in dated._repr_html_() and not dated.warnings
    with pytest.warns(UserWarning, match="Look for a typing error") as caught:
        made = fund(liabilities=LIABILITIES.mul(np.where(LIABILITIES.index == 9, 100, 1), axis=0))
    assert caught[0].filename == __file__ and made.warnings[0] in made._repr_html_()


@pytest.mark.parametrize(
    "dated",
    [lambda frame: frame, lambda frame: frame.to_timestamp(how="end").tz_localize("UTC"), pd.DataFrame.reset_index],
    ids=["periods", "timestamps", "a column"],
)
def test_calibrate_takes_a_dataframe_and_gives_a_market(dated):
    history = made_up_history()
    fit = bw.calibrate("lognormal", dated(history), first=2005)
    logs = np.log1p(history.loc["2005":])
    assert fit.parameters["mean"] == pytest.approx(12 * logs.mean())
    assert fit.parameters["volatility"] == pytest.approx(np.sqrt(12) * logs.std())
    assert bw.check(bw.Study(market=fit))["market"]["assets"].keys() == set(history)
    assert bw.LognormalMarket(history=dated(history), first=2005).study_section()["parameters"] == fit.parameters


@pytest.mark.parametrize("name", ["frc", "watson", "pension", *sorted(map(str, EXAMPLES.rglob("*.toml")))])
def test_any_study_is_saved_as_itself(name, tmp_path):
    loaded = bw.load_study(name)
    loaded.save(tmp_path / "study.toml")
    assert bw.load_study(tmp_path / "study.toml") == loaded


def test_a_users_dataclasses_are_named_by_their_files_and_move_with_the_saved_study(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "first")
    monkeypatch.syspath_prepend(tmp_path / "first")
    market, limit = (
        importlib.import_module("own_curve").NelsonSiegel(0.05),
        importlib.import_module("own_rules").TurnoverLimit,
    )
    made = study(market=market, portfolio=fund(holdings={"credit": 1e10}, additions={"turnover": limit(0.2)}))
    made.save(tmp_path / "first/study.toml")
    checked = bw.check(made)
    moved = bw.load_study((tmp_path / "first").rename(tmp_path / "second") / "study.toml")
    assert moved.market.parameters["level"] == 0.05 and moved.portfolio.additions["turnover"]["share"] == 0.2
    assert bw.check(moved)["present_value"] == checked["present_value"]

    @dataclass
    class Local:
        share: float = 0.1

    with pytest.raises(bw.InputError, match="top level of a module of its own"):
        fund(additions={"own": Local()})
    with pytest.raises(bw.InputError, match=r"market\.parameters\.level is None"):
        study(market={"model": "own.py:Own", "parameters": {"level": None}}).save(tmp_path / "none.toml")


def test_every_object_shows_itself_and_a_users_text_stays_text():
    odd = "<script>&"
    objects = [bw.WilkieMarket(), bw.BinomialMarket(), bw.VarMarket(), bw.BrennanSchwartzMarket(), bw.FrcFund()]
    objects += [bw.CalmFund(liabilities=LIABILITIES), bw.calibrate("assumptions", RETURNS, CORRELATION)]
    assert all("<strong>" in one._repr_html_() for one in objects)
    for one in (fund(holdings={odd: 1}), study(name=odd), bw.LognormalMarket(assets=[odd, "b", "c"])):
        assert "&lt;script&gt;&amp;" in one._repr_html_() and odd not in one._repr_html_()


def test_the_notebook_goes_from_dataframes_to_advice(tmp_path):
    notebook = nbformat.read(EXAMPLES / "from_dataframes.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    *shown, is_saved = (output["data"] for output in outputs if output["output_type"] == "execute_result")
    assert all(data.keys() & {"text/html", "image/png"} for data in shown) and is_saved["text/plain"] == "True"
    assert any("Hold today" in data.get("text/html", "") for data in shown)
