import numpy as np
import pytest
from support import EXAMPLES, instance_for, solved

from branchwise import nodal_evpi, run
from branchwise.models.study.resolving import first_tree

pytestmark = pytest.mark.usefixtures("without_reports")

SHAPE = {"horizon.periods": [1, 1, 2], "tree.branching": [6, 4, 3]}


def test_cash_and_holdings_balance_at_every_node():
    holdings = {"deposits": 40, "shares": 200, "property": 60}
    pensions = {"a": {"first_payment": 10, "years": 8}, "b": {"index": "wages", "payments": [1, 2, 3, 4, 5]}}
    more = {"holdings": holdings, "pensions": pensions, "gains_tax": 0.2, "loan_spread": 0.005, "max_investment": 90}
    instance = instance_for(SHAPE | {f"portfolio.{key}": value for key, value in more.items()}, "watson")
    sample, program, solution = solved(instance)
    tree, paths, years = sample.tree, sample.paths(instance.problem.market), [0, 1, 1, 2]
    costs = {"shares": 0.02, "consols": 0.01, "index_linked": 0.01, "property": 0.05}
    x = [
        dict(zip(stage.columns, row, strict=True))
        for stage, rows in zip(program.stages, solution.x, strict=True)
        for row in rows
    ]
    prices = {0: {(a, 0): 1.0 for a in costs}}  # of each lot, per unit paid
    for n, t in enumerate(tree.stage):
        now, before, cash, invested = x[n], x[tree.parent[n]], holdings["deposits"], 0
        if t:
            interest = paths.growth["deposits"][n]
            cash = interest * before[f"hold[{t - 1},deposits]"] + now.get(f"unfunded[{t}]", 0)
            cash -= (interest ** (1 / years[t]) + 0.005) ** years[t] * before[f"loan[{t - 1}]"]
            cash -= 10 * years[t] * paths.state["prices"][n] + [0, 1, 2, 7][t] * paths.state["wages"][n]
            prices[n] = {}
        for a, cost in costs.items():
            value = holdings.get(a, 0)
            if t:
                total = paths.growth[a][n] * before[f"hold[{t - 1},{a}]"]
                value = total / (1 + paths.state[f"{a}_yield"][n]) ** years[t]
                cash += total - value
                change = paths.growth[a][n] / (1 + paths.state[f"{a}_yield"][n]) ** years[t]
                prices[n] |= {(a, s): prices[tree.parent[n]][a, s] * change for s in range(t)} | {(a, t): 1.0}
            for s in range(t + 1):
                sold, price = now.get(f"sell[{t},{a},{s}]", 0), prices[n][a, s]
                cash += sold * (price - 0.2 * max(price - 1, 0)) * (1 - cost / 2)
                value -= sold * price
            bought = now.get(f"buy[{t},{a}]", 0)
            cash, invested = cash - bought * (1 + cost), invested + value
            assert t == 3 or now[f"hold[{t},{a}]"] == pytest.approx(value + bought, abs=1e-6)
        if t < 3:
            assert now[f"hold[{t},deposits]"] == pytest.approx(cash + now[f"loan[{t}]"], abs=1e-6)
            assert sum(now[f"buy[{t},{a}]"] for a in costs) <= 90 * years[t + 1] + 1e-6
        else:
            owed = (
                paths.state["prices"][n] * sum(10 / 1.04**k for k in range(1, 5)) + paths.state["wages"][n] * 5 / 1.025
            )
            assert now["wealth[3]"] == pytest.approx(cash + invested - owed, abs=1e-6)
    for kind in ("loan", "sell[2", "buy[1"):
        assert any(value > 1 for node in x for name, value in node.items() if name.startswith(kind))


@pytest.mark.parametrize("criterion", ["evpi", "marginal"])
def test_both_criteria_work_with_every_solver(tmp_path, criterion):
    settings = SHAPE | {"sampling.criterion": criterion, "sampling.iterations": 2, "evaluation.paths": 0}
    runs = [
        run("watson", tmp_path / method, overrides=settings | {"solver.method": method}, prefect=False).iterations
        for method in ("highs", "benders", "tree")
    ]
    for found, method in zip(runs, ("highs", "benders", "tree"), strict=True):
        assert found.objective[1] == pytest.approx(runs[0].objective[1], rel=1e-7)
        assert found.scenarios[2] > found.scenarios[1] and set(found.method) == {method}


def test_minimum_trade_sizes_are_kept():
    shape = {
        "horizon.periods": [1, 2],
        "tree.branching": [4, 3],
        "portfolio.holdings": {"deposits": 150, "shares": 150},
    }

    def trades(least):
        instance = instance_for(shape | {"portfolio.min_trade": least}, "watson")
        _, program, solution = solved(instance)
        bought = np.concatenate(
            [
                program.values_of(solution.x, t, [c for c in program.stages[t].columns if c.startswith("buy")]).ravel()
                for t in (0, 1)
            ]
        )
        assert nodal_evpi(program, solution, instance.control()).evpi[0] > 0
        return bought[bought > 1e-6].min(), solution.objective

    (free, better), (smallest, worse) = trades(0), trades(45)
    assert free < 45 <= smallest + 1e-6 and worse < better


def test_a_fund_that_runs_out_of_money_is_told_so(tmp_path):
    settings = SHAPE | {"portfolio.holdings": {"deposits": 10}, "portfolio.credit_limit": 0, "sampling.iterations": 1}
    result = run("watson", tmp_path, overrides=settings | {"evaluation.paths": 20}, prefect=False).result
    assert any("100.00% of scenarios the fund runs out of money" in warning for warning in result["warnings"])
    assert result["out_of_sample"]["shortfall_probability"] == 1


def test_the_policy_is_simulated_on_enough_paths_to_be_solved_in_batches(tmp_path):
    settings = {
        "tree.branching": [6, 6, 6],
        "sampling.iterations": 1,
        "evaluation.paths": 150,
        "sampling.max_scenarios": 250,
    }
    stored = run("watson", tmp_path, overrides=settings, prefect=False)
    held = stored.table("fresh_paths").filter(regex="^hold_").dropna().to_numpy()
    assert held.min() == 0 and not ((held > 0) & (held < 1e-6)).any()
    assert stored.plot("wealth").axes[0].get_ylabel() == "funding ratio"


def test_the_original_example_has_the_published_shape():
    tree = first_tree(instance_for(study=EXAMPLES / "watson_original.toml").study)
    assert (tree.stages, tree.scenarios) == (10, 2688)
