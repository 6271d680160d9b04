"""Each documented way of writing a linear model, against Pyomo's own solve of the same one-path model."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.core.expr import LinearExpression

from branchwise import InputError, Tree, solve
from branchwise.scengen.template import Template

PRICES = [2.0, 3.0]
ACCEPTED, REFUSED = {}, {}


def base():
    """On its own, both x are 10. Every form below must hold them back."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param([0, 1], mutable=True, initialize=dict(enumerate(PRICES)))
    m.x = pyo.Var([0, 1], bounds=(0, 10))
    m.objective = pyo.Objective(expr=m.x[0] + 2 * m.x[1], sense=pyo.maximize)
    return m


def compiled(model, branching=1, prices=PRICES):
    return Template(model, 2, {"p"}).program(Tree.from_branching([branching]), {"p": np.array(prices)})


def accepted(form):
    ACCEPTED[form.__name__] = form


def row(rule):
    return lambda m: m.add_component("row", pyo.Constraint([1], rule=lambda m, t: rule(m)))


def domain(values):
    def form(m):
        m.values_ = values()
        m.z = pyo.Var([1], within=m.values_)
        m.row = pyo.Constraint([1], rule=lambda m, t: m.x[1] <= m.z[1])
        m.cap = pyo.Constraint([1], rule=lambda m, t: m.z[1] <= 3.7)

    return form


def built_in(within):
    def form(m):
        m.x[1].domain = within
        m.row = pyo.Constraint([1], rule=lambda m, t: m.x[1] <= 3.7)

    return form


ACCEPTED |= {
    "tuple": row(lambda m: (1, m.x[0] + m.x[1], m.p[1])),
    "open tuple": row(lambda m: (None, m.x[1], 4)),
    "equality tuple": row(lambda m: (m.x[1], m.p[0])),
    "inequality": row(lambda m: pyo.inequality(m.p[0], m.x[1] + 1, m.p[1])),
    "variables on both sides": row(lambda m: 3 * m.x[1] + 1 <= m.x[0] - m.x[1]),
    "quicksum": row(lambda m: pyo.quicksum(m.p[t] * m.x[t] for t in (0, 1)) <= 7),
    "sum_product": row(lambda m: pyo.sum_product(m.p, m.x) <= 7),
    "summation": row(lambda m: pyo.summation(m.x) <= 7),
    "slice": row(lambda m: sum(m.x[:]) <= 7),
    "LinearExpression": row(
        lambda m: LinearExpression(constant=1, linear_coefs=[2, 3], linear_vars=[*m.x.values()]) <= 9
    ),
    "NumPy": row(lambda m: np.array([2.0, 3.0]) @ np.array([*m.x.values()], dtype=object) <= np.float32(7)),
    "division": row(lambda m: (m.x[0] + m.x[1]) / m.p[1] <= 2),
    "power of one": row(lambda m: m.x[1] ** 1 + m.x[0] ** 0 <= 4),
    "functions of parameters": row(lambda m: pyo.log10(m.p[1]) * m.x[1] <= pyo.ceil(pyo.atan(m.p[0]))),
    "units": row(lambda m: m.x[1] * pyo.units.m <= pyo.units.convert(400 * pyo.units.cm, pyo.units.m)),
    "whole RangeSet": domain(lambda: pyo.RangeSet(1, 5)),
    "real RangeSet": domain(lambda: pyo.RangeSet(0.5, 2.5, 0)),
    "Set without gaps": domain(lambda: pyo.Set(initialize=[2, 1, 3, 4])),
    "Set of one": domain(lambda: pyo.Set(initialize=[2.5])),
}
ACCEPTED |= {
    within.name: built_in(within)
    for within in (
        pyo.Binary,
        pyo.Boolean,
        pyo.Integers,
        pyo.PositiveIntegers,
        pyo.UnitInterval,
        pyo.PercentFraction,
        pyo.PositiveReals,
        pyo.NonPositiveReals,
    )
}


@accepted
def constraints_without_a_stage(m):
    m.alone = pyo.Constraint(expr=m.x[0] + m.x[1] <= 12)
    m.by_name = pyo.Constraint(["a", "b"], rule=lambda m, a: m.x[1] <= (9 if a == "a" else 8))
    m.listed = pyo.ConstraintList()
    for k in range(5):
        m.listed.add(m.x[0] <= m.p[1] + k)


@accepted
def skipped_trivial_and_deactivated_constraints(m):
    m.row = pyo.Constraint([0, 1], rule=lambda m, t: m.x[t] <= 5 if t else pyo.Constraint.Skip)
    m.fine = pyo.Constraint([0], rule=lambda m, t: pyo.Constraint.Feasible)
    m.off = pyo.Constraint([0, 1], rule=lambda m, t: m.x[t] <= 1 + t)
    m.off[1].deactivate()
    m.block = pyo.Block()
    m.block.row = pyo.Constraint(expr=m.x[1] <= 0)
    m.block.unused = pyo.Var()
    m.block.deactivate()


@accepted
def named_expressions(m):
    m.total = pyo.Expression(expr=m.x[0] + m.x[1])
    m.dear = pyo.Expression([1], rule=lambda m, t: m.p[t] * 2)
    m.row = pyo.Constraint([1], rule=lambda m, t: m.dear[t] * m.total <= 30)


@accepted
def fixed_variables(m):
    m.rate = pyo.Var([0], within=pyo.Integers)
    m.rate.fix(2)
    m.x[0].fix(3)
    m.row = pyo.Constraint([1], rule=lambda m, t: m.rate[0] * m.x[1] + m.x[0] <= 8)


@accepted
def bounds_from_parameters(m):
    m.cap = pyo.Param(initialize=4, mutable=True)
    m.other = pyo.Param([0, 1], default=0.5)
    m.x[0].setub(m.cap * m.other[0])
    m.x[1].bounds = (None, m.p[1])


@accepted
def a_list_of_objectives(m):
    m.objective.deactivate()
    m.objectives = pyo.ObjectiveList()
    m.objectives.add(7 - m.p[1] * m.x[0], sense=pyo.minimize)


@accepted
def blocks_by_stage(m):
    @m.Block([0, 1])
    def stage(block, t):
        block.spent = pyo.Var()
        block.parts = pyo.Var(range(5), bounds=(0, t + 1))
        block.total = pyo.Constraint(expr=block.spent == sum(block.parts.values()))
        block.limit = pyo.Constraint(range(3, 6), rule=lambda _, k: m.x[t] <= block.spent * k / 5)

    m.spent = pyo.Reference(m.stage[:].spent)


@accepted
def suffixes_and_build_steps(m):
    m.note = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.act = pyo.BuildAction(rule=lambda m: m.x[1].setub(4))
    m.sane = pyo.BuildCheck(rule=lambda m: True)


def piecewise(representation, values, kind="EQ", index=([1],)):
    def form(m):
        m.y = pyo.Var([1])
        variables = (m.y, m.x) if index else (m.y[1], m.x[1])
        points = {"pw_pts": [0, 2, 5, 8, 10], "f_rule": values, "pw_constr_type": kind}
        m.curve = pyo.Piecewise(*index, *variables, pw_repn=representation, **points)
        m.objective.expr = m.y[1] - 0.1 * m.x[1] + m.x[0]

    return form


ACCEPTED |= {
    f"Piecewise {form}": piecewise(form, [0, 1, 6, 2, 3]) for form in ("INC", "CC", "DCC", "MC", "LOG", "DLOG")
}
ACCEPTED["concave Piecewise"] = piecewise("SOS2", [0, 4, 7, 7.1, 7.1], "UB")
ACCEPTED["scalar Piecewise"] = piecewise("INC", [0, 1, 6, 2, 3], index=())


def disjunction(m):
    m.side = gdp.Disjunct([1], ["low", "high"])
    m.side[1, "low"].row = pyo.Constraint(expr=m.x[1] <= 2)
    m.side[1, "high"].row = pyo.Constraint(expr=m.x[1] + m.x[0] <= 9)
    m.either = gdp.Disjunction([1], rule=lambda m, t: [m.side[t, "low"], m.side[t, "high"]])


def arc(m):
    m.x[0].setub(3)
    m.a, m.b = (network.Port(initialize={"flow": m.x[t]}) for t in (0, 1))
    m.pipe = network.Arc(source=m.a, destination=m.b)


def transformed(form, transformation):
    return lambda m: (form(m), pyo.TransformationFactory(transformation).apply_to(m))


ACCEPTED["big-M"] = transformed(disjunction, "gdp.bigm")
ACCEPTED["hull"] = transformed(disjunction, "gdp.hull")
ACCEPTED["expanded arc"] = transformed(arc, "network.expand_arcs")


@pytest.mark.parametrize("name", ACCEPTED)
def test_a_linear_model_has_the_optimum_that_pyomo_finds(name):
    ours, theirs = base(), base()
    for model in (ours, theirs):
        ACCEPTED[name](model)
    pyo.SolverFactory("highs").solve(theirs)
    expected = pyo.value(next(theirs.component_data_objects(pyo.Objective, active=True)))
    assert expected != pytest.approx(30)
    for _ in range(2):  # compiling must leave the model as it was
        assert solve(compiled(ours)).objective == pytest.approx(expected)


def test_an_abstract_model_with_its_data_inside_is_constructed():
    m = pyo.AbstractModel()
    m.p = pyo.Param([0, 1], mutable=True, default=0)
    m.x = pyo.Var([0, 1], bounds=lambda m, t: (0, m.p[t]))
    m.objective = pyo.Objective(rule=lambda m: m.x[0] + m.x[1], sense=pyo.maximize)
    assert solve(compiled(m)).objective == pytest.approx(sum(PRICES))


def test_a_constraint_without_a_stage_holds_on_every_path():
    m = base()
    m.row = pyo.Constraint(expr=m.x[0] <= m.p[1])
    assert solve(compiled(m, 2, [2.0, 3.0, 5.0])).x[0][0, 0] == pytest.approx(3)


def test_a_reference_names_the_variables_of_blocks():
    m = base()
    ACCEPTED["blocks_by_stage"](m)
    assert "spent[1]" in compiled(m).stages[1].columns


def adding(name, make):
    return lambda m: m.add_component(name, make(m))


def marked_sos(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x[0]] = m.sosno[m.x[1]] = 1


def logical(m):
    m.flag = pyo.BooleanVar([0, 1])
    m.logic = pyo.LogicalConstraint(expr=m.flag[0].implies(m.flag[1]))


REFUSED |= {
    r"domain of z\[1\], values_, is not one unbroken range": [
        domain(lambda: pyo.Set(initialize=[0, 5, 10])),
        domain(lambda: pyo.Set(initialize=[0, 1, 3])),
        domain(lambda: pyo.RangeSet(0, 10, 2)),
        domain(lambda: pyo.RangeSet(0.5, 4.5)),
        domain(lambda: pyo.RangeSet(0, 1, 0) | pyo.RangeSet(4, 5, 0)),
        domain(lambda: pyo.Set(initialize=[0]) | pyo.RangeSet(4, 5, 0)),
    ],
    "pair is a Complementarity": [
        adding("pair", lambda m: mpec.Complementarity(expr=mpec.complements(m.x[0] >= 0, m.x[1] >= 0)))
    ],
    "is a SOSConstraint": [
        adding("sos", lambda m: pyo.SOSConstraint(var=m.x, sos=1)),
        piecewise("SOS2", [0, 1, 6, 2, 3]),
        marked_sos,
    ],
    "side is a Disjunct.*gdp.bigm": [disjunction],
    "logic is a LogicalConstraint": [logical],
    "pipe is a Arc": [arc],
    "time is a ContinuousSet": [adding("time", lambda m: dae.ContinuousSet(bounds=(0, 1)))],
    "has no stage": [adding("z", lambda m: pyo.Var()), adding("z", lambda m: pyo.Var(["a"]))],
    "nonlinear term": [
        row(lambda m: abs(m.x[1]) <= 1),
        row(lambda m: m.x[1] <= pyo.Expr_if(m.p[1] >= 1, m.p[1], 0)),
        row(lambda m: pyo.Expr_if(m.x[0] >= 1, m.x[1], 0) <= 1),
    ],
    r"row\[1\] is not a linear row": [row(lambda m: pyo.inequality(m.x[0], m.x[1], 5))],
    r"both be called z\[0,a_b\]": [adding("z", lambda m: pyo.Var([0], ["a b", "a_b"]))],
}


@pytest.mark.parametrize(("message", "form"), [(message, form) for message in REFUSED for form in REFUSED[message]])
def test_what_is_not_understood_is_refused_by_name(message, form):
    m = base()
    form(m)
    with pytest.raises(InputError, match=message):
        compiled(m)


def test_a_kernel_model_is_refused():
    with pytest.raises(InputError, match=r"ConcreteModel of pyomo\.environ"):
        compiled(pmo.block())
