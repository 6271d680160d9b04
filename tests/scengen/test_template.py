import numpy as np
import pyomo.environ as pyo
import pytest
from support import financial_planning, instance_for, solved, uneven_tree

from branchwise import InputError, Tree, solve
from branchwise.scengen.template import Template


def test_financial_planning_has_its_published_optimum():
    program = financial_planning()
    solution = solve(program)
    assert solution.objective == pytest.approx(-1.514085, abs=1e-6)
    assert solution.x[0][0, :2] == pytest.approx([41.4793, 13.5207], abs=1e-4)


def plain_extensive_form(sample, fund, times):
    """The FRC model written out node by node, with utility as the least of its tangents."""
    tree, assets, flows = sample.tree, range(3), [0, *fund.cash_flows]
    opening, growth = list(fund.holdings.values()), 1 + fund.target_growth
    points, slopes = np.array(fund.utility_breakpoints), np.array(fund.utility_slopes)
    levels = np.append(0, np.cumsum(np.diff(points) * slopes[1:-1]))
    levels += 1 - np.interp(1, points, levels)
    m = pyo.ConcreteModel()
    m.hold, m.buy, m.sell = (pyo.Var(range(len(tree)), assets, within=pyo.NonNegativeReals) for _ in range(3))
    m.u, m.rows, total = pyo.Var(range(len(tree))), pyo.ConstraintList(), 0
    for n, t in enumerate(tree.stage):
        had = [sample.growth[n, a] * m.hold[tree.parent[n], a] if t else opening[a] for a in assets]
        wealth = sum(had) + flows[t]
        if tree.children[n]:
            wealth, cost = sum(m.hold[n, a] for a in assets), fund.transaction_cost
            m.rows.add(
                m.hold[n, 0]
                == had[0] + flows[t] + sum((1 - cost) * m.sell[n, a] - (1 + cost) * m.buy[n, a] for a in (1, 2))
            )
            m.rows.add(
                sum(m.buy[n, a] + m.sell[n, a] for a in (1, 2))
                <= fund.max_turnover * wealth + abs(flows[t]) / (1 - cost)
            )
            m.rows.add(m.hold[n, 0] >= fund.min_weight["deposits"] * wealth)
            for a in (1, 2):
                m.rows.add(m.hold[n, a] == had[a] + m.buy[n, a] - m.sell[n, a])
                m.rows.add(m.hold[n, a] <= fund.max_weight * wealth)
        if t:
            grown = [flow * growth ** (times[t] - times[s]) for s, flow in enumerate([sum(opening), *flows[1 : t + 1]])]
            ratio = 1 + (wealth - sum(grown)) / sum(value for value in grown if value > 0)
            for point, level, slope in zip([points[0], *points], [levels[0], *levels], slopes, strict=True):
                m.rows.add(m.u[n] <= level + slope * (ratio - point))
            total += tree.probability[n] * (times[t] - times[t - 1]) / times[-1] * sum(opening) * m.u[n]
    m.objective = pyo.Objective(expr=total, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_frc_model_equals_a_plain_extensive_form(seed):
    settings = {
        "holdings": {"deposits": 10, "consols": 70, "stock": 40},
        "cash_flows": [15, -20, 5, -30],
        "min_weight": {"deposits": 0.05},
        "max_turnover": 0.45,
        "transaction_cost": 0.01,
    }
    instance = instance_for({"seed": seed} | {f"portfolio.{key}": value for key, value in settings.items()})
    sample, _, solution = solved(instance, uneven_tree(np.random.default_rng(seed), 5, most=4))
    model = plain_extensive_form(sample, instance.problem.portfolio, instance.problem.times)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert solution.objective == pytest.approx(pyo.value(model.objective), rel=1e-7)


def two_stages():
    m = pyo.ConcreteModel()
    m.p = pyo.Param([0, 1], mutable=True, initialize=0)
    m.x = pyo.Var([0, 1], bounds=(0, 10))
    m.objective = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
    return m


def compiled(model):
    return Template(model, 2, {"p"}).program(Tree.from_branching([2]), {"p": np.array([2.0, 1.0, 4.0])})


def test_coefficients_may_be_any_expression_in_parameters():
    m = two_stages()
    size = pyo.sqrt(m.p[1]) ** 3 / m.p[0] - pyo.exp(-m.p[1]) + abs(1 - m.p[1] * m.p[0])
    m.row = pyo.Constraint([1], rule=lambda m, t: m.p[1] * m.x[1] <= size)
    expected = [0.5 - np.exp(-1) + 1, (4 - np.exp(-4) + 7) / 4]
    assert solve(compiled(m)).x[1][:, 0] == pytest.approx(expected)


def test_a_reward_known_later_and_a_random_constant_reach_the_objective():
    m = two_stages()
    m.objective.expr = (m.p[1] - 2) * m.x[0] - m.x[1] + 3 * m.p[1] + 1
    assert solve(compiled(m)).objective == pytest.approx(0.5 * 10 + 3 * 2.5 + 1)


@pytest.mark.parametrize(
    ("stage", "rule", "message"),
    [
        (1, lambda m, t: m.x[0] * m.x[1] <= 1, r"row\[1\] has the nonlinear term"),
        (0, lambda m, t: m.x[0] <= m.p[1], r"row\[0\] belongs to stage 0 but uses p\[1\]"),
        (0, lambda m, t: m.x[0] <= m.x[1], r"row\[0\] belongs to stage 0 but uses x\[1\]"),
        (7, lambda m, t: m.x[0] <= 1, r"row\[7\] has no stage"),
        (1, lambda m, t: m.x[1] / (m.p[1] - 1) <= 1, r"row\[1\] is not a finite number"),
    ],
)
def test_a_bad_constraint_is_refused_by_name(stage, rule, message):
    m = two_stages()
    m.row = pyo.Constraint([stage], rule=rule)
    with pytest.raises(InputError, match=message):
        compiled(m)


def test_a_parameter_that_is_not_mutable_is_refused():
    m = two_stages()
    m.q = pyo.Param([0, 1], initialize=1)
    with pytest.raises(InputError, match="no such mutable parameter"):
        Template(m, 2, {"q"})
