"""`solve --sample`, against closed forms and whole trees."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from support import command, financial_planning, random_program

from branchwise import InputError, SolveError, open_run, read_smps, sample_smps, solve, solve_smps, write_smps
from branchwise.analysis.sampled.bounds import Sampler, SampleSizes
from branchwise.analysis.sampled.drawing import spread_points
from branchwise.analysis.sampled.shaping import branching, first_shares
from branchwise.smps.outcomes import read_unexpanded
from branchwise.solvers.solution import Control


def written(folder, core, time, stoch):
    for ending, text in (("cor", f"NAME T\n{core}"), ("tim", f"TIME T\nPERIODS\n{time}"), ("sto", f"STOCH T\n{stoch}")):
        (folder / f"t.{ending}").write_text(f"{text}\nENDATA\n")
    return folder


def newsvendor(folder, stoch, may_lack=True, head="", sign=1):
    """Stock costs 1, and each unit of demand that it leaves unmet costs 4."""
    core = f"{head}ROWS\n N COST\n L ROOM\n G DEMAND\nCOLUMNS\n STOCK COST {sign} ROOM 1\n STOCK DEMAND 1\n"
    core += f" LACK COST {4 * sign} DEMAND {int(may_lack)}\nRHS\n RHS ROOM 1000 DEMAND 10"
    return written(folder, core, " STOCK ROOM NOW\n LACK DEMAND LATER", stoch)


def optimum_for(demand):
    stock = demand.ppf(0.75)
    return stock, stock + 4 * demand.expect(lambda d: d - stock, lb=stock)


def covers(result, optimum):
    return result["lower"]["low"] <= optimum <= result["upper"]["high"]


@pytest.mark.parametrize(
    ("stoch", "demand"),
    [
        ("NORMAL\n RHS DEMAND 20 LATER 9", stats.norm(20, 3)),
        ("NORMAL ADD\n RHS DEMAND 0 4", stats.norm(10, 2)),
        ("UNIFORM\n RHS DEMAND 5 LATER 25", stats.uniform(5, 20)),
        ("LOGNORM\n RHS DEMAND 2 LATER 0.09", stats.lognorm(0.3, scale=math.exp(2))),
        ("GAMMA\n RHS DEMAND 2 LATER 7", stats.gamma(7, scale=2)),
        ("BETA MULTIPLY\n RHS DEMAND 2 LATER 5", stats.beta(2, 5, scale=10)),
    ],
)
def test_a_newsvendor_has_its_closed_form(tmp_path, stoch, demand):
    result = sample_smps(newsvendor(tmp_path, f"INDEP {stoch}"), tolerance=0.004)
    stock, optimum = optimum_for(demand)
    assert result["stop_reason"] == "tolerance" and result["gap"] <= 0.004
    assert [result[side]["mean"] for side in ("lower", "upper")] == pytest.approx([optimum] * 2, rel=0.004)
    assert result["first_stage"]["STOCK"] == pytest.approx(stock, rel=0.02)


@pytest.mark.drill
def test_the_bounds_cover_the_optimum_as_often_as_they_claim(tmp_path):
    problem, optimum = newsvendor(tmp_path, "INDEP NORMAL\n RHS DEMAND 20 9"), optimum_for(stats.norm(20, 3))[1]
    held = [covers(sample_smps(problem, tolerance=0.05, seed=seed), optimum) for seed in range(30)]
    assert stats.binom.cdf(sum(held), 30, 0.95) > 0.01


def test_when_maximising_the_decision_gives_the_lower_bound(tmp_path):
    problem = newsvendor(tmp_path, "INDEP NORMAL\n RHS DEMAND 20 9", head="OBJSENSE\n MAX\n", sign=-1)
    result = sample_smps(problem, tolerance=0.01)
    assert covers(result, -optimum_for(stats.norm(20, 3))[1]) and result["objective"] == result["lower"]["mean"]


def test_a_decision_that_fails_on_fresh_scenarios_gives_no_bound(tmp_path):
    problem = newsvendor(tmp_path, "INDEP NORMAL\n RHS DEMAND 20 9", may_lack=False)
    sampler = Sampler(read_unexpanded(problem), "auto", 0, first_shares(2))
    done = sampler.round(1, SampleSizes(8, 256), Control())
    assert done.achieved.high == math.inf
    assert done.failure.infeasible == pytest.approx(stats.norm(20, 3).sf(done.decision[0]), abs=0.005)


@pytest.mark.drill
def test_the_command_says_so(tmp_path):
    problem = newsvendor(tmp_path, "INDEP LOGNORM\n RHS DEMAND 0 1", may_lack=False)
    done = command("solve", problem, "--sample", "--time-limit", 5, "--json")
    first = json.loads(done.stdout)["rounds"][0]
    assert first["upper"]["mean"] is None and first["lower"]["mean"] > 0 and "infeasible on" in done.stderr


def test_a_problem_that_is_infeasible_is_called_so(tmp_path):
    with pytest.raises(SolveError, match="so the whole problem is"):
        sample_smps(newsvendor(tmp_path, "INDEP UNIFORM\n RHS DEMAND 900 1100", may_lack=False))


def test_a_small_tree_is_solved_whole(tmp_path):
    write_smps(financial_planning(), tmp_path)
    result = sample_smps(tmp_path)
    assert (result["status"], result["stop_reason"]) == ("optimal", "whole_tree") and covers(result, -1.514084643)


def inventory(folder, variances):
    """Each period's demand is met from what was ordered the period before, or at four times the price."""
    last = len(variances)
    rows = "".join(f" E STOCK{t}\n" for t in range(1, last + 1))
    columns = " ORDER0 COST 1 ROOM 1\n ORDER0 STOCK1 1\n"
    for t in range(1, last + 1):
        columns += f" LACK{t} COST 4 STOCK{t} 1\n LEFT{t} COST 0.5 STOCK{t} -1\n"
        columns += f" LEFT{t} STOCK{t + 1} 1\n ORDER{t} COST 1 STOCK{t + 1} 1\n" * (t < last)
    time = " ORDER0 ROOM P0" + "".join(f"\n LACK{t} STOCK{t} P{t}" for t in range(1, last + 1))
    stoch = "INDEP NORMAL" + "".join(f"\n RHS STOCK{t} 20 P{t} {v}" for t, v in enumerate(variances, 1))
    return written(folder, f"ROWS\n N COST\n L ROOM\n{rows}COLUMNS\n{columns}RHS\n RHS ROOM 1000", time, stoch)


def test_many_stages_have_the_optimum_of_base_stock_levels_and_branch_where_evpi_is(tmp_path):
    """What is left saves an order, so each period is a newsvendor whose excess costs 0.5, or in the last 1.5."""
    variances, excess = np.array([0.01, 9, 0.01]), np.array([0.5, 0.5, 1.5])
    optimum = (20 + (3 + excess) * np.sqrt(variances) * stats.norm.pdf(stats.norm.ppf(3 / (3 + excess)))).sum()
    result = sample_smps(inventory(tmp_path, variances), tolerance=0.008)
    assert covers(result, optimum) and result["gap"] <= 0.008
    assert np.argmax(result["rounds"][0]["branching"]) == 0 and np.argmax(result["branching"]) == 1


def test_a_listed_tree_is_sampled_with_its_own_probabilities(tmp_path):
    program = next(one for one in map(random_program, range(50)) if one.tree.stages == 4 and one.tree.scenarios > 8)
    write_smps(program, tmp_path)
    sampler = Sampler(read_unexpanded(tmp_path), "auto", 0, first_shares(4))
    fan = sampler.program(sampler.root.fan(sampler.problem.outcomes, 4, 2**14, np.random.default_rng(0)))
    for t, (whole, drawn) in enumerate(zip(program.stages, fan.stages, strict=True)):
        mean = program.tree.probability[program.tree.nodes(t)] @ whole.cost.dense()
        assert drawn.cost.dense().mean(axis=0) == pytest.approx(mean, abs=0.01 * np.abs(whole.cost.dense()).max())
    exact = sampler.whole(SampleSizes(1, 1), Control())
    assert exact.achieved.mean == pytest.approx(solve(program).objective)


def test_whole_numbers_stay_whole(tmp_path):
    problem = newsvendor(tmp_path, "INDEP UNIFORM\n RHS DEMAND 0 10")
    core = problem / "t.cor"
    core.write_text(core.read_text().replace("ENDATA", "BOUNDS\n UI BND STOCK 100\nENDATA"))
    result = sample_smps(problem, tolerance=0.05)
    assert result["first_stage"]["STOCK"] in (7, 8) and covers(result, 8.8)


def test_every_family_is_stratified_on_its_own():
    points = spread_points(3, 16, 5, np.random.default_rng(0)).reshape(3, 16, 5)
    assert (np.sort((16 * points).astype(int), axis=1) == np.arange(16)[:, None]).all()
    assert not np.isin(points[0], points[1]).any()


def test_a_shape_keeps_to_its_budget_and_to_the_outcomes():
    assert branching([1, 1, 1], [3, 1, math.inf], 96) == [3, 1, 32]


def test_the_result_is_stored_with_a_report(tmp_path):
    problem = newsvendor(tmp_path, "INDEP UNIFORM\n RHS DEMAND 0 10")
    done = command("solve", problem, "--sample", "--tolerance", 0.05, "--out", tmp_path / "out")
    stored = open_run(tmp_path / "out")
    assert "the optimum lies between" in done.stdout and "STOCK" in stored.folder.read("report.html").decode()
    assert stored.table("decisions").value.tolist() == [stored.result["first_stage"]["STOCK"]]


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        ("INDEP NORMAL\n RHS DEMAND 20 LATER -1", "line 3: NORMAL needs a mean and a variance"),
        ("INDEP UNIFORM\n RHS DEMAND 5 LATER 1", "a lower and then an upper end"),
        ("INDEP NORMAL\n RHS DEMAND 20 1\n RHS DEMAND 20 2", "also random from line 3"),
        ("INDEP NORMAL\n RHS ROOM 20 1", "first period cannot be random"),
        ("BLOCKS MVNORMAL\n", "BLOCKS MVNORMAL is not supported"),
    ],
)
def test_a_bad_distribution_is_refused(tmp_path, stoch, message):
    with pytest.raises(InputError, match=message):
        sample_smps(newsvendor(tmp_path, stoch))


def test_what_cannot_fit_is_refused_with_a_pointer_to_sampling(tmp_path, monkeypatch):
    problem = inventory(tmp_path, [1, 1, 1])
    outcomes = "".join(f" RHS STOCK{t} {d} P{t} 0.01\n" for t in (1, 2, 3) for d in range(100))
    (problem / "t.sto").write_text(f"STOCH T\nINDEP DISCRETE\n{outcomes}ENDATA\n")
    monkeypatch.setattr("branchwise.numerics.memory.memory_limit", lambda: 3e8)
    assert read_smps(problem).program.tree.scenarios == 10**6
    with pytest.raises(InputError, match=r"1,000,000 scenarios would need about .* GB.*--sample"):
        solve_smps(problem)


def test_lands_with_a_million_scenarios_has_its_published_optimum(shared):
    result = sample_smps(shared / "smps_hard/lands_million")
    assert covers(result, 225.624) and result["gap"] <= 0.001
