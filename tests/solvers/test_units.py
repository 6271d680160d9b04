"""No choice of units, and no number far from the rest, makes a wrong answer pass for an optimum."""

import json
import os
from dataclasses import replace

import numpy as np
import pytest
from badly_scaled import FAULTS, in_other_units, reference
from support import SMALL, command, financial_planning, instance_for, random_program, solved

from branchwise import Control, Program, SolveError, Tree, nodal_evpi, read_smps, run, solve, solve_smps, write_smps
from branchwise.program import Coefficients, Stage
from branchwise.program.extensions import Column, Row, extend
from branchwise.solvers import certificates, highs
from branchwise.solvers.extensive import extensive_form
from branchwise.solvers.units import natural_units
from branchwise.solvers.verify import checked

pytestmark = pytest.mark.usefixtures("without_reports")

METHODS = [("auto", "compact"), ("highs", "compact"), ("highs", "split"), ("benders", "compact"), ("tree", "compact")]


def assert_never_wrong(program, factor, expected):
    for method, formulation in METHODS:
        try:
            found = solve(program, method, formulation=formulation).objective / factor
        except SolveError as error:
            assert error.status == "numerical" and method != "auto", method
        else:
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-5), method


@pytest.mark.parametrize("seed", range(30))
def test_factors_from_1e_minus_10_to_1e10_change_no_optimum(seed):
    program = random_program(seed)
    assert_never_wrong(*in_other_units(program, np.random.default_rng(seed)), reference(program))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("fault", FAULTS)
def test_numbers_that_no_units_can_bring_together_change_no_optimum(fault, seed):
    program, random = random_program(seed), np.random.default_rng(seed)
    assert_never_wrong(*in_other_units(FAULTS[fault](program, random), random), reference(program))


@pytest.mark.parametrize("fault", FAULTS)
def test_nor_do_they_change_a_funds(fault):
    program, random = solved(instance_for({"tree.branching": [4, 2, 2, 2]}))[1], np.random.default_rng(0)
    assert_never_wrong(*in_other_units(FAULTS[fault](program, random), random), reference(program))


@pytest.mark.parametrize("seed", range(10))
def test_natural_units_are_the_same_whatever_the_units_were(seed):
    program = random_program(seed)
    other, _ = in_other_units(program, np.random.default_rng(seed))
    first, second = (extensive_form(natural_units(one).scaled(one)).lp.matrix.data for one in (program, other))
    assert np.abs(np.log2(first[first != 0] / second[first != 0])).max() <= 2.1  # two roundings to a power of two


@pytest.mark.parametrize("kind", [{"feasible": False}, {"bounded": False}])
def test_units_do_not_change_why_there_is_no_optimum(kind):
    def status(program):
        try:
            return solve(program).method and "optimal"
        except SolveError as error:
            return error.status

    programs = [random_program(seed, **kind) for seed in range(20)]
    before = [status(program) for program in programs]
    assert [status(in_other_units(p, np.random.default_rng(0))[0]) for p in programs] == before and len(
        set(before)
    ) == 2


@pytest.mark.parametrize("seed", range(10))
def test_units_do_not_change_an_integer_optimum(seed):
    program = random_program(seed)
    free = [
        (s.upper.dense() - s.lower.dense() > 1).all(axis=0) & (np.arange(len(s.columns)) < 1) for s in program.stages
    ]
    program = replace(program, stages=tuple(replace(s, integer=i) for s, i in zip(program.stages, free, strict=True)))
    other, factor = in_other_units(program, np.random.default_rng(seed))
    if (expected := reference(program)) is None:
        with pytest.raises(SolveError, match="Infeasible"):
            solve(other)
    else:
        assert solve(other).objective / factor == pytest.approx(expected, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_change_evpi_even_through_smps_files(seed, tmp_path):
    other, factor = in_other_units(financial_planning(), np.random.default_rng(seed))
    write_smps(other, tmp_path)
    program = read_smps(tmp_path).program
    evpi = nodal_evpi(program, solve(program)).evpi / factor
    assert evpi[:3] == pytest.approx([12.011089, 5.677305, 10.420201], rel=1e-6)


def test_a_penalty_does_not_blind_the_check():
    program = financial_planning()
    good, capped = (
        solve(program),
        solve(extend(program, 0, [], [Row("cap", -np.inf, 41)], [("cap", "hold[0,stock]", 1.0)])),
    )
    form = extensive_form(extend(program, 0, [Column("fine", -1e12)]))

    def padded(x):
        return [np.append(x[0], [[0.0]], axis=1), *x[1:]]

    assert checked(form, padded(good.x), good.y, "test").objective == good.objective
    with pytest.raises(SolveError, match="misses the tolerance"):
        checked(form, padded(capped.x), good.y, "test")


@pytest.mark.parametrize("claim", ["infeasible", "unbounded"])
@pytest.mark.parametrize("honest_again", [True, False])
def test_a_solvers_claim_is_not_believed_without_proof(monkeypatch, claim, honest_again):
    calls, real = [], highs.Highs.run

    def lying(self):
        calls.append(real(self))
        return calls[-1] if honest_again and len(calls) > 1 else claim

    monkeypatch.setattr(highs.Highs, "run", lying)
    if honest_again:
        assert solve(financial_planning(), "highs").objective == pytest.approx(-1.514085)
    else:
        with pytest.raises(SolveError, match="could not be proved") as caught:
            solve(financial_planning(), "highs")
        assert caught.value.status == "numerical"


def test_a_false_certificate_is_rejected(monkeypatch):
    lp, random = extensive_form(financial_planning()).lp, np.random.default_rng(0)
    monkeypatch.setattr(certificates, "_dual_ray", lambda lp, _: random.normal(size=len(lp.row_lower)))
    assert all(certificates.farkas_multipliers(lp, Control()) is None for _ in range(20))


def market_split(rows=6, columns=50):
    """Cornuéjols and Dawande's problem: any point is feasible, and no search can prove the best one soon."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    matrix, slack = np.hstack([weights, np.eye(rows), -np.eye(rows)]), np.arange(columns + 2 * rows) >= columns
    half, names = weights.sum(axis=1) // 2, tuple(f"x{j}" for j in range(len(slack)))
    fields = (slack, 0 * slack, np.where(slack, np.inf, 1), half, half, matrix[matrix != 0])
    stage = Stage(
        "now", names, names[:rows], ~slack, *np.nonzero(matrix), *(Coefficients.constant(f, 1) for f in fields)
    )
    return Program(Tree.from_branching([]), (replace(stage, rows=tuple(f"r{i}" for i in range(rows))),), offset=100.0)


def test_an_integer_problem_that_runs_out_of_time_reports_its_best_solution_and_gap(tmp_path):
    write_smps(market_split(), tmp_path / "problem")
    done = command("solve", tmp_path / "problem", "--time-limit", 1, "--json")
    result = json.loads(done.stdout)
    assert done.returncode == 1 and result["status"] == "time_limit" and "a gap of" in done.stderr
    assert result["objective"] == pytest.approx(100 + sum(list(result["first_stage"].values())[50:]))
    assert (
        result["gap"] == pytest.approx(1 - result["bound"] / result["objective"]) and round(result["bound"], 12) >= 100
    )
    with pytest.raises(SolveError, match="best solution so far") as caught:
        solve_smps(tmp_path / "problem", time_limit=0.3, out=tmp_path / "out")
    assert caught.value.best.objective > caught.value.bound
    assert "best solution found in time" in (tmp_path / "out/report.html").read_text()


def test_the_time_limit_covers_reading(tmp_path):
    """Here reading never ends."""
    write_smps(financial_planning(), tmp_path)
    code = "import branchwise.analysis.solving as s, time; s.read_smps = lambda *_: time.sleep(600)"
    (tmp_path / "sitecustomize.py").write_text(code)
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = command("solve", tmp_path, "--time-limit", 0.1, "--json", env={"PYTHONPATH": path}, timeout=60)
    assert done.returncode == 1 and json.loads(done.stdout)["status"] == "time_limit"


def test_the_time_limit_covers_the_diagnosis():
    floor = extend(financial_planning(), 2, [], [Row("floor", 69.5, np.inf)], [("floor", "wealth[2]", 1.0)])
    seen = []

    class Watched(Control):
        def remaining(self):
            seen.append(1)
            if len(seen) > budget:
                raise self.out_of_time()
            return 1e3

    budget = 1000
    with pytest.raises(SolveError, match="Infeasible at stage 2"):
        solve(floor, "highs", Watched(1e3))
    budget, seen = len(seen) - 1, []
    with pytest.raises(SolveError, match=r"The problem is infeasible\. There was no time left"):
        solve(floor, "highs", Watched(1e3))


def test_an_unbounded_file_without_a_sense_points_to_the_flag(tmp_path):
    write_smps(replace(financial_planning(), maximise=False), tmp_path)
    with pytest.raises(SolveError, match=r"Unbounded from .* states no sense.*--sense max"):
        solve_smps(tmp_path)
    assert solve_smps(tmp_path, sense="max").result["objective"] == pytest.approx(-1.514085)


RATIO = """
from dataclasses import dataclass
import pyomo.environ as pyo

@dataclass
class Funding:
    assets: float
    limits = ("solvent",)

    def coefficients(self, paths, times):
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times, assets):
        last, m = len(times) - 1, pyo.ConcreteModel()
        later = range(1, last + 1)
        m.growth = pyo.Param(later, assets, mutable=True)
        m.hold = pyo.Var(range(last), assets, within=pyo.NonNegativeReals)
        m.wealth, m.ratio, m.utility = pyo.Var(range(last + 1)), pyo.Var(later), pyo.Var(later)
        grown = lambda t: sum(m.growth[t, a] * m.hold[t - 1, a] for a in assets) if t else self.assets
        m.value = pyo.Constraint(range(last + 1), rule=lambda m, t: m.wealth[t] == grown(t))
        m.invested = pyo.Constraint(range(last), rule=lambda m, t: sum(m.hold[t, :]) == m.wealth[t])
        m.funded = pyo.Constraint(later, rule=lambda m, t: m.ratio[t] <= m.wealth[t] / (self.assets * 1.04 ** times[t]))
        m.solvent = pyo.Constraint(range(last), rule=lambda m, t: m.hold[t, assets[0]] / self.assets >= 0.05)
        pieces = [(0, 6), (4.5, 1), (5.3, 0.3)]
        m.concave = pyo.Constraint(later, pieces, rule=lambda m, t, a, b: m.utility[t] <= a + b * m.ratio[t])
        m.objective = pyo.Objective(expr=sum(m.utility.values()), sense=pyo.maximize)
        return m
"""


def fund_of(model, size, folder):
    if model == "frc":
        return "frc", {
            "portfolio.holdings": {"deposits": size / 2, "stock": size / 2},
            "portfolio.cash_flows": [0, -size / 20, 0],
        }
    if model == "calm":
        pensions = {"all": {"first_payment": size / 20}}
        return "watson", {
            "portfolio": {
                "model": "calm",
                "holdings": {"deposits": size},
                "pensions": pensions,
                "credit_limit": size / 10,
            }
        }
    (folder / "funding.py").write_text(RATIO)
    return "frc", {"market.model": "lognormal", "portfolio": {"model": f"{folder}/funding.py:Funding", "assets": size}}


@pytest.mark.parametrize("model", ["frc", "calm", "plug-in"])
@pytest.mark.parametrize(
    "shape",
    [
        {"tree.branching": [8, 6, 6], "sampling.collapse": "mean", "evaluation.paths": 20},
        {
            "horizon.periods": [1, 1, 1],
            "tree.branching": [100, 1, 1],
            "sampling.max_scenarios": 100,
            "risk.cvar_weight": 0,
        },
    ],
    ids=["whole tree", "closed"],
)
@pytest.mark.drill
def test_funds_of_1_100_and_1e13_get_the_same_advice(model, shape, tmp_path):
    answers = []
    for size in (100, 1, 1e13):
        study, settings = fund_of(model, size, tmp_path)
        stored = run(
            study, tmp_path / str(size), overrides=SMALL | {"sampling.iterations": 1} | shape | settings, prefect=False
        )
        weights, figures = [*stored.allocation.weight], [stored.result["objective"], stored.result["evpi"]]
        if fresh := stored.result["out_of_sample"]:
            weights += fresh["fixed_mix_weights"].values()
            figures += [fresh["mean"], fresh["buy_and_hold"]["mean"], fresh["fixed_mix"]["mean"]]
        answers.append([*weights, *np.divide(figures, 1 if model == "plug-in" else size)])
    for other in answers[1:]:
        assert other == pytest.approx(answers[0], abs=1e-4)


def test_units_ignore_the_nodes_at_which_a_stage_is_silent():
    """In a closed tree, all but a few nodes of a later stage may have only zeros."""
    program = financial_planning()
    last, is_used = program.stages[-1], (np.arange(program.tree.scenarios) == 0)[:, None]
    alike = last.map_nodes(lambda values: np.repeat(values[:1], len(values), axis=0))
    fields = ("cost", "row_lower", "row_upper", "matrix")
    silent = replace(
        alike, **{f: Coefficients.from_dense(np.where(is_used, getattr(alike, f).dense(), 0)) for f in fields}
    )
    usual, rare = (natural_units(replace(program, stages=(*program.stages[:-1], end))) for end in (alike, silent))
    assert np.concatenate(rare.row + rare.column) == pytest.approx(np.concatenate(usual.row + usual.column))
