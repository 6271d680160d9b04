import csv

import pytest
from support import assert_same_program

from branchwise import InputError, nodal_evpi, read_smps, solve, solve_smps, write_smps

SOLVABLE = """finplan sgpf5y3 sgpf5y4 sgpf5y5 sgpf3y3 wati_10_16 watc_10_16 watc_10_256 wat_10_C_32 KandW3R
app0110 app0110R prod_mixR pltexpA2_16 pltexpA3_6 fxm2_6 fxm3_6 stormG2_27 assets_small lands3_indep chem
env_15 stocfor3 sizes3 sslp_5_25_50 bl42 farmer_dsp"""


@pytest.fixture
def expected(shared):
    with (shared / "smps/expected.csv").open() as file:
        return {row["instance"]: row for row in csv.DictReader(file)}


def test_no_problem_is_left_out(expected):
    assert set(expected) == {*SOLVABLE.split(), "hv21_icc"}


@pytest.mark.parametrize("name", SOLVABLE.split())
def test_every_method_matches_the_reference(shared, expected, tmp_path, name):
    row, program = expected[name], read_smps(shared / "smps" / name).program
    assert (program.tree.stages, program.tree.scenarios) == (int(row["stages"]), int(row["scenarios"]))
    assert program.has_integers == (row["integer"] == "yes")
    for method in ["highs"] if program.has_integers else ["tree", "benders", "highs"]:
        solution = solve(program, method)
        assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-6), method
    if row["wait_and_see"]:
        foresight = solution.objective - program.sign * nodal_evpi(program, solution).evpi[0]
        assert foresight == pytest.approx(float(row["wait_and_see"]), rel=1e-6)
    write_smps(program, tmp_path)
    assert_same_program(read_smps(tmp_path).program, program)


@pytest.mark.parametrize(
    "name",
    ["tiny_entry", "tiny_row", "big_penalty", "stray_tiny_entry", "repeated_rhs", "dollar_comment", "sense_comment"],
)
@pytest.mark.parametrize("method", ["auto", "highs", "benders", "tree"])
def test_small_hard_problems_have_their_known_optima(shared, name, method):
    result = solve_smps(shared / "smps_hard" / name, method=method, evpi=True).result
    expected = (28, 28) if name == "sense_comment" else (6, 4)
    assert (result["objective"], result["wait_and_see"]) == pytest.approx(expected, rel=1e-6)


def test_periods_as_pysp_names_them(shared):
    assert solve_smps(shared / "smps_hard/period_names").result["objective"] == pytest.approx(10)


def test_chance_constraints_are_refused_by_name(shared):
    with pytest.raises(InputError, match=r"hv21_icc.sto, line 2: the ICC section"):
        read_smps(shared / "smps/hv21_icc")
