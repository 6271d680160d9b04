"""A random parameter's starting value never becomes a plug-in's answer."""

import re

import pytest
from support import instance_for, solved

from branchwise import InputError, check

PLUGIN = """
import math
import numpy as np
import pyomo.environ as pyo
from pyomo import gdp


class Certain:
    assets, states, factors, step = ("deposits", "stock"), (), 1, 1.0

    def start(self):
        return np.zeros(0)

    def advance(self, state, shocks):
        return state, np.tile([[1.05], [1.2]], shocks.shape[1])


def either(m, first, second, transformation, **options):
    m.choice = gdp.Disjunction([1], rule=lambda _, t: [[first], [second]])
    pyo.TransformationFactory(transformation).apply_to(m, **options)


class Fund:
    def coefficients(self, paths, times):
        growth = dict((("growth", asset), values) for asset, values in paths.growth.items())
        return growth | dict(debt=40 * paths.growth["deposits"])

    def model(self, times, assets):
        m = pyo.ConcreteModel()
        m.growth = pyo.Param([1], assets, mutable=True, initialize=0)
        m.debt = pyo.Param([0, 1], mutable=True, {start})
        m.hold = pyo.Var([0], assets, bounds=(0, 50))
        m.wealth, m.owed = pyo.Var([1], bounds=(0, 200)), pyo.Var([1], bounds=(0, 200))
        grown = sum(m.growth[1, asset] * m.hold[0, asset] for asset in assets)
        m.budget, m.value = pyo.Constraint(expr=sum(m.hold[0, :]) == 50), pyo.Constraint(expr=m.wealth[1] == grown)
        owed = m.owed[1]
        {use}
        m.aim = pyo.Objective(expr=m.wealth[1] - owed, sense=pyo.maximize)
        return m
"""
LINE = PLUGIN.splitlines().index("        {use}") + 1
RIGHT = 50 * 1.2 - 40 * 1.05


@pytest.fixture
def study(tmp_path):
    def write(use, start="initialize=70"):
        file = tmp_path / "fund.py"
        file.write_text(PLUGIN.format(use=use, start=start))
        models = {"market": {"model": f"{file}:Certain"}, "portfolio": {"model": f"{file}:Fund"}}
        return models | {"horizon.periods": [1], "tree.branching": [2], "sampling.shocks": "plain"}

    return write


@pytest.mark.parametrize("start", ["initialize=70", "default=70", "initialize=0"])
@pytest.mark.parametrize(
    "use",
    [
        "owed = pyo.value(m.debt[1])",
        "owed = m.debt[1].value",
        "owed = m.debt.extract_values()[1]",
        "m.same = pyo.Param([1], initialize=lambda _, t: 2 * m.debt[t]); owed = m.same[1] / 2",
        "m.same = pyo.Param([1], mutable=True, initialize=lambda _, t: 2 * m.debt[t]); owed = m.same[1] / 2",
        "m.owed[1].fix(m.debt[1])",
        "m.owed[1].setlb(m.debt[1]())",
        "owed = 42 if pyo.value(m.debt[1]) < 200 else 0",
        "owed = 42 + pyo.value(m.debt[1] - m.debt[0])",
        "m.f = pyo.Piecewise(owed, m.wealth[1], pw_pts=[0, 100, 200], pw_constr_type='LB', pw_repn='INC', "
        "f_rule=lambda _, x: m.debt[1] + max(x - 100, 0))",
    ],
)
def test_a_starting_value_that_is_built_in_is_refused_with_its_parameter_and_line(study, use, start):
    with pytest.raises(InputError, match=rf"fund\.py, line {LINE}: the starting value of debt\[[01]\]"):
        check(overrides=study(use, start))


def test_a_parameter_that_is_assigned_a_random_one_is_refused(study):
    use = "m.same = pyo.Param([1], mutable=True); m.same[1] = 2 * m.debt[1]; owed = m.same[1] / 2"
    with pytest.raises(InputError, match=r"debt\[1\]"):
        check(overrides=study(use))


@pytest.mark.parametrize(("transformation", "options"), [("gdp.bigm", ""), ("gdp.hull", ""), ("gdp.bigm", "bigM=500")])
@pytest.mark.parametrize("start", [0, 10, 70])
def test_a_disjunction_is_solved_rightly_or_refused(study, transformation, options, start):
    use = f"either(m, owed - m.debt[1] >= 0, owed - 2 * m.debt[1] >= 0, {transformation!r}, {options})"
    try:
        objective = solved(instance_for(study(use, f"initialize={start}")))[2].objective
    except InputError as error:
        assert not options and re.search(r"fund\.py, line \d+: the starting value of debt\[1\]", str(error))
    else:
        assert objective == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    "use", ["owed = (grown - 55) ** 2", "owed = grown * m.owed[1]", "owed = m.growth[1, 'stock'] * owed * owed"]
)
def test_a_zero_hides_no_square(study, use):
    with pytest.raises(InputError, match="nonlinear"):
        check(overrides=study(use))


@pytest.mark.parametrize(
    ("use", "start"),
    [
        ("owed = m.debt[1]", "initialize=70"),
        ("owed = m.debt[1]", "default=0"),
        ("m.twice = pyo.Expression(expr=2 * m.debt[1]); owed = m.twice / 2", "initialize=70"),
        ("m.owed[1].setlb(m.debt[1])", "initialize=70"),
        ("m.owed[1].setlb(m.debt[1]); m.owed[1].set_value(math.sqrt(m.debt[1].value) + 70)", "initialize=70"),
        ("m.least = pyo.Constraint(expr=owed / m.debt[1] >= 1); print(m.debt[1].value); m.pprint()", "initialize=70"),
        ("m.least = pyo.Constraint(expr=(m.debt[1], owed, 3 * m.debt[1]))", "initialize=70"),
        ("m.owed[1].fix(m.debt[1])", "initialize=42"),
    ],
)
def test_a_harmless_starting_value_goes_on_working(study, use, start):
    assert solved(instance_for(study(use, start)))[2].objective == pytest.approx(RIGHT)


def test_only_the_read_that_matters_is_blamed(study):
    use = "m.hold[0, 'stock'].set_value(m.growth[1, 'stock'].value)\n        m.owed[1].fix(m.debt[1])"
    with pytest.raises(InputError, match=rf"line {LINE + 1}: the starting value of debt\[1\], 70,"):
        check(overrides=study(use))
