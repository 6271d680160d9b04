import gzip
import tracemalloc
from dataclasses import replace

import highspy
import numpy as np
import pyscipopt
import pytest
from support import assert_same_program, financial_planning, instance_for, random_program, solved, uneven_tree

from branchwise import InputError, read_smps, solve, write_smps
from branchwise.program.subprograms import single_paths

CORE = """NAME          SHOP
ROWS
 N  COST
 L  CAP
 G  DEMAND
COLUMNS
    MAKE      COST      1.0            CAP       1.0
    MAKE      DEMAND    1.0
    BUY       COST      3.0            DEMAND    1.0
RHS
    RHS       CAP       10.0           DEMAND    4.0
ENDATA
"""
TIME = """TIME          SHOP
PERIODS       IMPLICIT
    MAKE      CAP                      NOW
    BUY       DEMAND                   LATER
ENDATA
"""
SCENARIOS = """SCENARIOS     DISCRETE
 SC LOW       ROOT      0.5            LATER
    RHS       DEMAND    2.0
 SC HIGH      ROOT      0.5            LATER
    RHS       DEMAND    8.0
"""


def shop(folder, stoch=SCENARIOS, core=CORE, time=TIME, change=lambda text: text.encode(), **options):
    """Making costs 1 now and buying 3 later, so with demand 2 or 8 it is best to make 8."""
    for ending, text in (("cor", core), ("tim", time), ("sto", f"STOCH         SHOP\n{stoch}ENDATA\n")):
        (folder / f"shop.{ending}").write_bytes(change(text))
    return read_smps(folder, **options)


@pytest.mark.parametrize(
    "stoch",
    [
        SCENARIOS,
        "SCENARIOS DISCRETE ADD\n SC A ROOT .5 LATER\n RHS DEMAND -2\n SC B A .5 LATER\n RHS DEMAND 4\n",
        "SCENARIOS DISCRETE MULTIPLY\n SC A 'ROOT' .5 LATER\n rhs demand .5\n SC B A .5 LATER\n RHS1 DEMAND 2D0\n",
        "BLOCKS DISCRETE\n BL B LATER 0.5\n RHS DEMAND 2\n BL B LATER 0.5\n RHS DEMAND 8\n",
        "INDEP DISCRETE\n RHS DEMAND 2 LATER 0.5\n RHS DEMAND 8 LATER 0.5\n",
        "INDEP DISCRETE ADD\n RHS DEMAND -2 0.5\n RHS DEMAND 4 0.5\n",
    ],
)
def test_every_way_of_writing_the_same_randomness(tmp_path, stoch):
    problem = shop(tmp_path, stoch)
    assert problem.program.stages[1].row_lower.dense().ravel().tolist() == [2, 8]
    assert solve(problem.program).objective == 8 and not problem.warnings


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("    ", "\t").encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: ("* caf\xe9\n" + text).encode("latin-1"),
        lambda text: "".join(f"  {line}" for line in text.splitlines(True)).encode(),
        lambda text: text.rstrip().encode(),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(tmp_path, change):
    expected = shop(tmp_path).program
    assert_same_program(shop(tmp_path, change=change).program, expected)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.upper() + ".gz"))
    assert_same_program(read_smps(tmp_path / "SHOP.TIM.gz").program, expected)


def test_fixed_layout_allows_spaces_in_names(tmp_path):
    program = shop(
        tmp_path,
        change=lambda text: (
            text.replace("MAKE  ", "MA KE ").replace("DEMAND ", "DE MAND").replace("DEMAND", "DE MAND").encode()
        ),
    ).program
    assert program.stages[0].columns == ("MA KE",) and solve(program).objective == 8


@pytest.mark.parametrize(
    "stoch",
    [
        SCENARIOS.replace("LATER", "PERIOD2"),
        "SCENARIOS DISCRETE\n SC A ROOT .5 STAGE1\n RHS DEMAND 2\n SC B A .5 STAGE2\n RHS DEMAND 8\n",
        "BLOCKS DISCRETE\n BL B NEXT 0.5\n RHS DEMAND 2\n BL B NEXT 0.5\n RHS DEMAND 8\n",
        "INDEP DISCRETE\n RHS DEMAND 2 PERIOD2 0.5\n RHS DEMAND 8 PERIOD2 0.5\n",
    ],
)
def test_periods_with_other_names_are_known_by_their_rows(tmp_path, stoch):
    problem = shop(tmp_path, stoch)
    assert solve(problem.program).objective == pytest.approx(8) and "is LATER" in problem.warnings[0]


def test_periods_that_the_rows_do_not_settle_are_refused(tmp_path):
    with pytest.raises(InputError, match="period SOON is not in"):
        shop(tmp_path, "BLOCKS DISCRETE\n BL B SOON 0.5\n RHS DEMAND 2\n BL B NEXT 0.5\n RHS DEMAND 8\n")


def test_an_explicit_time_file_may_list_columns_in_any_order(tmp_path):
    lines = CORE.splitlines(True)
    core = "".join([*lines[:6], lines[8], *lines[6:8], *lines[9:]])
    time = (
        "TIME\nPERIODS EXPLICIT\n NOW\n LATER\nROWS\n CAP NOW\n DEMAND LATER\nCOLUMNS\n BUY LATER\n MAKE NOW\nENDATA\n"
    )
    assert_same_program(shop(tmp_path, core=core, time=time).program, shop(tmp_path).program)


def test_unlisted_entries_come_from_the_parent_or_the_first_realisation(tmp_path):
    for stoch in (
        "SCENARIOS\n SC A ROOT .5 LATER\n BUY COST 7\n SC B A .5 LATER\n RHS DEMAND 8\n",
        "BLOCKS DISCRETE\n BL B LATER .5\n BUY COST 7\n BL B LATER .5\n RHS DEMAND 8\n",
    ):
        later = shop(tmp_path, stoch).program.stages[1]
        assert later.cost.dense().ravel().tolist() == [7, 7] and later.row_lower.dense().ravel().tolist() == [4, 8]


def test_random_bounds_ranges_and_constant(tmp_path):
    stoch = "BLOCKS\n BL B LATER .25\n UP BND BUY 1\n RANGES DEMAND 2\n RHS COST -8\n"
    stoch += " BL B LATER .75\n FX BND BUY 2\n RHS COST 0\n"
    program = shop(tmp_path, stoch).program
    later = program.stages[1]
    assert later.lower.dense()[:, 0].tolist() == [0, 2] and later.upper.dense()[:, 0].tolist() == [1, 2]
    assert later.row_upper.dense().ravel().tolist() == [6, 6]
    assert solve(program).objective == pytest.approx(3 + 0.25 * 3 + 0.75 * 6 + 2)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (" UP B MAKE 5", (0, 5, False)),
        (" LO MAKE -2", (-2, np.inf, False)),
        (" FX B MAKE 3", (3, 3, False)),
        (" FR B MAKE", (-np.inf, np.inf, False)),
        (" MI B MAKE\n UP B MAKE 4", (-np.inf, 4, False)),
        (" UP B MAKE 4\n PL B MAKE", (0, np.inf, False)),
        (" BV B MAKE", (0, 1, True)),
        (" LI B MAKE 1\n UI B MAKE 1e30", (1, np.inf, True)),
        (" UP B MAKE -1", (-np.inf, -1, False)),
    ],
)
def test_bound_types(tmp_path, bounds, expected):
    first = shop(tmp_path, core=CORE.replace("ENDATA", f"BOUNDS\n{bounds}\nENDATA")).program.stages[0]
    assert (first.lower.base[0], first.upper.base[0], first.integer[0]) == expected


@pytest.mark.parametrize(
    ("kind", "width", "expected"), [("L", 3, (7, 10)), ("G", -3, (10, 13)), ("E", 3, (10, 13)), ("E", -3, (7, 10))]
)
def test_ranges(tmp_path, kind, width, expected):
    core = CORE.replace(" L  CAP", f" {kind}  CAP").replace("ENDATA", f"RANGES\n R CAP {width}\nENDATA")
    first = shop(tmp_path, core=core).program.stages[0]
    assert (first.row_lower.base[0], first.row_upper.base[0]) == expected


def test_probabilities_near_one_are_normalised_with_a_warning(tmp_path):
    problem = shop(tmp_path, SCENARIOS.replace("0.5  ", "0.495"))
    assert problem.program.tree.probability.tolist() == [1, 0.5, 0.5]
    assert "sum to 0.99; normalised" in problem.warnings[0]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"stoch": SCENARIOS.replace("0.5 ", "0.4 ")}, r"shop.sto, line 5: .*sum to 0.8"),
        (
            {"stoch": SCENARIOS.replace("DEMAND    8", "DEMND     8")},
            r"line 6: row DEMND is not in shop.cor. Did you mean DEMAND",
        ),
        ({"stoch": SCENARIOS + "    BYU       DEMAND    2.0\n"}, "line 7: column BYU is not in"),
        ({"stoch": SCENARIOS.replace("8.0", "8.O")}, "line 6: '8.O' is not a number"),
        ({"stoch": SCENARIOS.replace("8.0", "nan")}, "line 6: 'nan' is not a number"),
        ({"stoch": SCENARIOS + "    MAKE      COST      2.0\n"}, "line 5: .*revealed after its own period"),
        ({"stoch": SCENARIOS.replace("HIGH      ROOT", "HIGH      MID ")}, "line 5: scenario MID"),
        ({"stoch": "INDEP NORMAL\n RHS DEMAND 5 LATER 1\n"}, "line 3: a continuous distribution .* --sample"),
        ({"stoch": "BLOCKS LINTR\n"}, "line 2: BLOCKS LINTR is not supported"),
        ({"stoch": "CHANCE\n G DEMAND 0.9\n"}, r"line 2: the CHANCE section \(chance constraints\)"),
        ({"stoch": SCENARIOS + "INDEP DISCRETE\n"}, "line 7: SCENARIOS together with"),
        ({"core": CORE.replace("ENDATA", "QUADOBJ\n MAKE MAKE 1\nENDATA")}, "shop.cor, line 12: the QUADOBJ section"),
        ({"core": CORE.replace("ENDATA", "BOUNDS\n SC B MAKE 1\nENDATA")}, "line 13: .*semi-continuous"),
        ({"core": CORE.replace("ENDATA", " RHS CAP 3\nENDATA")}, "line 12: this rhs entry is 3, .* line 11 as 10"),
        (
            {"core": CORE.replace("ENDATA", "BOUNDS\n UP B BUY 1\n UP B BUY 2\nENDATA")},
            "line 14: .*UP bound on line 13",
        ),
        ({"core": CORE.replace("COLUMNS", " E CAP\nCOLUMNS")}, "line 6: row CAP is of type E here, but L on line 4"),
        ({"stoch": SCENARIOS + " RHS DEMAND 9\n"}, "line 7: this rhs entry is 9, .* line 6 as 8"),
        (
            {"core": CORE.replace("ENDATA", " RHS2 CAP 3\nENDATA"), "stoch": SCENARIOS.replace("RHS ", "RHS2")},
            "line 4: this changes the RHS set RHS2, but only the first is used",
        ),
        ({"core": CORE.replace("RHS\n", "    BUY CAP 1\nRHS\n")}, "line 10: row CAP uses column BUY of a later period"),
        ({"core": CORE.replace("RHS\n", "    BUY COST 1\nRHS\n")}, "line 10: .*already given on line 9"),
        ({"time": TIME.replace("BUY ", "SELL")}, "shop.tim, line 4: column SELL"),
    ],
)
def test_what_is_wrong_or_unsupported_is_refused_with_file_and_line(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        shop(tmp_path, **files)


LIMITED = CORE.replace("ENDATA", "BOUNDS\n UP B BUY 8\nENDATA")  # so that the maximum, 34, exists too


@pytest.mark.parametrize(
    ("files", "objective", "warning"),
    [
        ({"core": CORE.replace("ENDATA", " RHS CAP 1e1\nENDATA").replace("RHS\n", " BUY COST 3\nRHS\n")}, 8, None),
        ({"core": LIMITED.replace("ENDATA", " UP B BUY 8\nENDATA").replace("COLUMNS", " L CAP\nCOLUMNS")}, 8, None),
        ({"stoch": SCENARIOS + " RHS DEMAND 8\n"}, 8, None),
        ({"change": lambda text: text.replace("\n", "  $ a remark 1 2\n").encode()}, 8, None),
        ({"core": CORE.replace("1.0\n", "1.0 $CAP 5\n").replace("ROWS\n", "ROWS $rows\n$ a whole line\n")}, 8, None),
        ({"change": lambda text: text.replace("DEMAND", "$DEMAND").replace("BUY", "$BUY").encode()}, 8, None),
        ({"core": LIMITED.replace("ROWS", "OBJSENS\n MAX\nROWS")}, 34, None),
        ({"core": LIMITED.replace("ROWS", "OBJSENS MAXIMIZE\nROWS")}, 34, None),
        ({"core": "*SENSE:Maximize\n" + LIMITED}, 34, "line 1: the comment *SENSE:Maximize is obeyed"),
        ({"core": "*SENSE:Minimize\n" + LIMITED}, 8, None),
        ({"core": "*SENSE:Maximize\n" + LIMITED.replace("ROWS", "OBJSENSE\n MIN\nROWS")}, 8, "contradicts OBJSENSE"),
        (
            {"core": CORE.replace("ENDATA", " OTHER CAP 3\n OTHER DEMAND 1\nENDATA")},
            8,
            "line 12: the RHS set OTHER is left out",
        ),
        ({"core": CORE.replace("ENDATA", "RANGES\n A CAP 1\n B CAP 5\nENDATA")}, 9, "Only the first, A, is used"),
        ({"core": LIMITED.replace("ENDATA", " UP C MAKE 1\nENDATA")}, 8, "the BOUNDS set C is left out"),
    ],
)
def test_files_are_read_as_they_are_published(tmp_path, files, objective, warning):
    problem = shop(tmp_path, **files)
    assert solve(problem.program).objective == pytest.approx(objective)
    assert [warning in line for line in problem.warnings] == ([True] if warning else [])


def test_too_many_nodes_are_refused_before_expansion(tmp_path):
    entries = ("RHS DEMAND", "BUY COST", "BUY DEMAND", "MAKE DEMAND")
    stoch = "INDEP DISCRETE\n" + "".join(f" {e} {i + 1} LATER 0.001\n" for e in entries for i in range(1000))
    with pytest.raises(InputError, match=r"1,000,000,000,001 nodes, more than the limit of 2,000,000.*--max-nodes"):
        shop(tmp_path, stoch)
    with pytest.raises(InputError, match="3 nodes"):
        shop(tmp_path, max_nodes=2)


@pytest.mark.parametrize("ending", ["cor", "tim", "sto"])
def test_a_file_cut_short_anywhere_is_refused_or_whole(tmp_path, ending):
    program = financial_planning()
    write_smps(program, tmp_path)
    file = tmp_path / f"problem.{ending}"
    content = file.read_bytes()
    lines = [i + 1 for i, byte in enumerate(content[:-1]) if byte == 10]
    for length in {*range(0, len(content) - 1, 11), *lines}:
        file.write_bytes(content[:length])
        try:
            found = read_smps(tmp_path)
        except InputError as error:
            assert f"problem.{ending}, line" in str(error)
        else:
            assert_same_program(found.program, program)
            assert "ENDATA is missing" in found.warnings[0]


def test_damage_gives_a_message_and_never_another_exception(tmp_path):
    write_smps(random_program(3), tmp_path)
    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        file = tmp_path / f"problem.{random.choice(['cor', 'tim', 'sto'])}"
        content = file.read_bytes()
        at = random.integers(len(content))
        file.write_bytes(content[:at] + random.bytes(random.integers(4)) + content[at + random.integers(1, 40) :])
        try:
            read_smps(tmp_path)
        except InputError as error:
            assert ", line " in str(error)
            refused += 1
        file.write_bytes(content)
    assert refused > 200


@pytest.mark.parametrize("seed", range(30))
def test_write_then_read_gives_the_same_program(tmp_path, seed):
    program = random_program(seed)
    write_smps(program, tmp_path)
    assert_same_program(read_smps(tmp_path).program, program)


@pytest.mark.parametrize("seed", range(20))
def test_numbers_that_nodes_share_with_the_core_are_read_back(tmp_path, seed):
    """They are left out of the file, unless the parent scenario has others."""
    program, random = random_program(seed), np.random.default_rng(seed)

    def half_as_the_first(values):
        return np.where(random.random((len(values), 1)) < 0.5, values[:1], values)

    stages = (replace(s, cost=replace(s.cost, values=half_as_the_first(s.cost.values))) for s in program.stages)
    program = replace(program, stages=tuple(stages))
    write_smps(program, tmp_path)
    assert_same_program(read_smps(tmp_path).program, program)


def test_reading_needs_memory_in_proportion_to_the_file(tmp_path):
    ratios = []
    for count in (1000, 8000):
        stoch = "SCENARIOS\n" + "".join(f" SC S{i} ROOT {1 / count} LATER\n RHS DEMAND {i}\n" for i in range(count))
        tracemalloc.start()
        shop(tmp_path, stoch)
        ratios.append(tracemalloc.get_traced_memory()[1] / len(stoch))
        tracemalloc.stop()
    assert ratios[1] < 1.3 * ratios[0]


def scip_optimum(program, folder):
    write_smps(program, folder)
    (folder / "problem.smps").write_text("problem.cor\nproblem.tim\nproblem.sto\n")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(folder / "problem.smps"))
    scip.optimize()
    return scip.getObjVal()


@pytest.mark.parametrize("study", ["frc", "watson"])
@pytest.mark.parametrize("scenarios", [7, 300])
def test_scip_reads_our_two_stage_files_and_finds_our_optimum(tmp_path, study, scenarios):
    _, program, solution = solved(instance_for({"horizon.periods": [2], "tree.branching": [scenarios]}, study))
    assert scip_optimum(program, tmp_path) == pytest.approx(solution.objective, rel=1e-7)


def test_highs_reads_our_core_as_the_first_scenario(tmp_path):
    program = solved(instance_for(), uneven_tree(np.random.default_rng(1), 5))[1]
    write_smps(program, tmp_path)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str((tmp_path / "problem.cor").rename(tmp_path / "core.mps")))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(solve(single_paths(program, np.array([0]))).objective)
