from dataclasses import replace

import numpy as np
import pytest
from badly_scaled import reference
from support import financial_planning, instance_for, random_program, solved

from branchwise import InputError, SolveError, Tree, solve
from branchwise.program.extensions import Column, Row, extend
from branchwise.program.subprograms import given_history, subbatch
from branchwise.solvers import dispatch, tree_method
from branchwise.solvers.benders.method import solve_benders
from branchwise.solvers.extensive import extensive_form
from branchwise.solvers.interior import method as interior
from branchwise.solvers.interior import rules
from branchwise.solvers.solution import Control
from branchwise.solvers.verify import checked

METHODS = [("highs", "compact"), ("highs", "split"), ("benders", "compact"), ("tree", "compact")]


def outcome(program, method, formulation="compact"):
    try:
        return solve(program, method, formulation=formulation).objective
    except SolveError as error:
        return error.status


@pytest.mark.parametrize("seed", range(60))
def test_all_methods_find_the_same_optimum(seed):
    program = random_program(seed)
    expected = pytest.approx(reference(program), rel=1e-6, abs=1e-6)
    for method in METHODS:
        assert solve(program, method[0], formulation=method[1]).objective == expected, method
    assert solve_benders(program, Control(), grouped_from=program.tree.stages - 1).objective == expected


@pytest.mark.parametrize(("kind", "status"), [({"feasible": False}, "infeasible"), ({"bounded": False}, "unbounded")])
def test_all_methods_agree_where_there_may_be_no_optimum(kind, status):
    seen = []
    for seed in range(30):
        program = random_program(seed, **kind)
        seen.append(outcome(program, "highs"))
        expected = seen[-1] if isinstance(seen[-1], str) else pytest.approx(seen[-1], rel=1e-6, abs=1e-6)
        for method in METHODS[1:]:
            assert outcome(program, *method) == expected, (seed, method)
    assert 3 < seen.count(status) < 30
    assert "numerical" not in seen


@pytest.mark.parametrize("method", ["highs", "benders", "tree"])
def test_infeasibility_names_the_stage_the_node_and_the_rows(method):
    floor = extend(financial_planning(), 2, [], [Row("floor", 69.5, np.inf)], [("floor", "wealth[2]", 1.0)])
    with pytest.raises(SolveError, match=r"Infeasible at stage 2 \(T2\), node [456]") as caught:
        solve(floor, method)
    assert caught.value.status == "infeasible"
    assert "floor (node" in str(caught.value) and "invested[0] (node 0)" in str(caught.value)


@pytest.mark.parametrize("method", ["highs", "benders", "tree"])
def test_unboundedness_names_the_column(method):
    with pytest.raises(SolveError, match=r"Unbounded from stage 1.*gift") as caught:
        solve(extend(financial_planning(), 1, [Column("gift", 1.0)]), method)
    assert caught.value.status == "unbounded"


@pytest.fixture(scope="module")
def frc():
    instance = instance_for({"tree.branching": [12, 6, 4, 4], "solver.method": "highs"})
    return solved(instance)[1:]


@pytest.mark.parametrize("method", ["highs", "benders", "tree"])
def test_a_time_limit_is_told_apart(frc, method):
    with pytest.raises(SolveError) as caught:
        solve(frc[0], method, Control(time_limit=1e-3))
    assert caught.value.status == "time_limit"


def test_the_tree_method_matches_highs_and_leaves_no_dust(frc):
    program, corner = frc
    solution = solve(program, "tree")
    assert solution.objective == pytest.approx(corner.objective, rel=1e-9)
    assert solution.x[0] == pytest.approx(corner.x[0], abs=1e-4)
    amounts = np.abs(np.concatenate([x.ravel() for x in solution.x]))
    assert (amounts == 0).sum() >= 0.99 * sum((x == 0).sum() for x in corner.x)
    assert not ((amounts > 0) & (amounts < 1e-7)).any()


def test_the_tree_method_gives_the_same_bits_on_any_number_of_threads(frc, monkeypatch):
    monkeypatch.setattr(interior, "_THREADED_WORK", 0)
    answers = []
    for threads in (1, 3):
        monkeypatch.setattr(interior, "thread_count", lambda threads=threads: threads)
        answers.append(np.concatenate([x.ravel() for x in solve(frc[0], "tree").x]))
    assert np.array_equal(*answers)


def test_when_the_tree_method_fails_auto_falls_back_and_says_so(frc, monkeypatch):
    monkeypatch.setattr(rules, "MAX_ITERATIONS", 3)
    solution = solve(frc[0], "auto", Control(repeated=True))
    assert solution.method == "highs" and "tree method did not reach" in solution.notes[0]
    with pytest.raises(SolveError, match="tree method misses the tolerance") as caught:
        solve(frc[0], "tree")
    assert caught.value.status == "numerical"


def test_auto_picks_by_structure(frc):
    assert solve(financial_planning()).method == "highs"
    assert solve(frc[0], control=Control(repeated=True)).method == "tree"
    assert tree_method.suitable_fronts(financial_planning(), Control(repeated=True)) is None


@pytest.mark.parametrize("method", ["highs", "benders", "tree"])
def test_a_very_rare_node_is_solved_as_well_as_a_likely_one(method):
    program = financial_planning()
    parents = [program.tree.parents(t) for t in (1, 2, 3)]
    tree = Tree.from_parents(parents, [np.array([1 - 1e-9, 1e-9]), np.full(4, 0.5), np.full(8, 0.5)])
    solution = solve(replace(program, tree=tree), method)
    rare = tree.accumulate(program.node_costs(solution.x))[2]
    alone = subbatch(given_history(program, 1, solution.x), np.array([1]))
    assert rare == pytest.approx(solve(alone, "highs").objective, rel=1e-7)


def test_the_check_rejects_a_wrong_answer():
    program = financial_planning()
    form, good = extensive_form(program), solve(program)
    other = solve(extend(program, 0, [], [Row("cap", -np.inf, 41)], [("cap", "hold[0,stock]", 1.0)]))
    assert checked(form, good.x, good.y, "test").objective == good.objective
    for x, y in (([1.001 * x for x in good.x], good.y), (good.x, [1.001 * y for y in good.y]), (other.x, good.y)):
        with pytest.raises(SolveError, match="misses the tolerance"):
            checked(form, x, y, "test")


@pytest.mark.parametrize("method", ["benders", "tree"])
def test_integers_go_to_highs_only(method):
    program = financial_planning()
    first = replace(program.stages[0], integer=np.array([True, True, False]))
    program = replace(program, stages=(first, *program.stages[1:]))
    assert dispatch.solve(program).x[0][0, 0] in (41, 42)
    with pytest.raises(InputError, match="integer columns"):
        solve(program, method)
