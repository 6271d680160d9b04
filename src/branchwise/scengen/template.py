"""Compile a Pyomo model of one path once, then fill in its coefficients for all nodes with NumPy."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.repn import generate_standard_repn

from branchwise.errors import InputError, did_you_mean
from branchwise.numerics.arrays import Floats
from branchwise.program import FIELDS, Coefficients, Program, Stage, label
from branchwise.scengen.components import ONE_THREAD_IN_PYOMO, concrete, is_whole
from branchwise.scengen.expressions import Evaluator, parameter_key
from branchwise.scengen.staging import Staging
from branchwise.tree import Tree

Expression = Any  # a number, or a Pyomo expression in parameters


@dataclass(frozen=True)
class Frozen:
    """A random parameter whose starting `value` was built into the model, at a `place` in the user's code."""

    key: Hashable
    stage: int
    value: float
    name: str
    place: str


@dataclass
class _Draft:
    """One stage, with its coefficients still as expressions."""

    columns: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    entries: list[tuple[int, int, int]] = field(default_factory=list)  # row, column's stage, column
    fields: dict[str, list[Expression]] = field(default_factory=lambda: {name: [] for name in FIELDS})

    def add_column(self, name: str, lower: Expression, upper: Expression, integer: bool = False) -> int:
        self.columns.append(name)
        self.integer.append(integer)
        self.fields["cost"].append(0.0)
        self.fields["lower"].append(-np.inf if lower is None else lower)
        self.fields["upper"].append(np.inf if upper is None else upper)
        return len(self.columns) - 1

    def add_row(
        self, name: str, lower: Expression, upper: Expression, terms: list[tuple[tuple[int, int], Expression]]
    ) -> None:
        for place, coefficient in terms:
            self.entries.append((len(self.rows), *place))
            self.fields["matrix"].append(coefficient)
        self.rows.append(name)
        self.fields["row_lower"].append(lower)
        self.fields["row_upper"].append(upper)

    def owner(self, name: str, position: int) -> str:
        """The column or row that a coefficient belongs to."""
        if name == "matrix":
            return self.rows[self.entries[position][0]]
        return (self.rows if name.startswith("row") else self.columns)[position]


class Template:
    """A one-path model, checked and split into stages. `random` holds the keys of its random parameters."""

    def __init__(self, model: pyo.ConcreteModel, stages: int, random: set[Hashable]) -> None:
        self._model = model = concrete(model)  # parameters refer to their model only weakly
        self._random, self._staging = random, Staging(model, stages)
        self._drafts = [_Draft() for _ in range(stages)]
        self._places: dict[int, tuple[int, int]] = {}
        self._offset = 0.0
        self.frozen: list[Frozen] = []
        self._check_parameters()
        self._forget_starting_values()
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"The portfolio model has {len(objectives)} active objectives. Give it one.")
        self._maximise = objectives[0].sense == pyo.maximize
        for variable in model.component_data_objects(pyo.Var, active=True):
            self._place(variable)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            self._add_constraint(constraint)
        self._add_objective(objectives[0])
        self._check_names()

    def program(self, tree: Tree, data: Mapping[Hashable, Floats]) -> Program:
        """The stochastic program on `tree`, where `data` has each random parameter's value at each node."""
        for key, values in data.items():
            if np.shape(values) != (len(tree),):
                raise InputError(f"Coefficient {key} has shape {np.shape(values)}. Give one value per node.")
        self._check_frozen(tree, data)
        starts = np.cumsum([0] + [len(draft.columns) for draft in self._drafts])
        stages = []
        for t, draft in enumerate(self._drafts):
            evaluate = Evaluator(tree, t, data)
            row, source, column = np.array(draft.entries, np.int64).reshape(-1, 3).T
            fields = {name: _fill(draft, name, evaluate, tree.width(t)) for name in FIELDS}
            columns, rows, integer = tuple(draft.columns), tuple(draft.rows), np.array(draft.integer, bool)
            stages.append(Stage(f"T{t}", columns, rows, integer, row, starts[source] + column, **fields))
        return Program(tree, tuple(stages), self._maximise, self._offset, "_".join(self._model.name.split()))

    def _check_parameters(self) -> None:
        mutable = {
            parameter_key(item): item
            for parameter in self._model.component_objects(pyo.Param)
            if parameter.mutable and parameter.is_indexed()
            for item in (parameter[index] for index in parameter.index_set())
        }
        if undeclared := self._random - set(mutable):
            key = min(undeclared, key=str)
            raise InputError(
                f"coefficients() gives {key}, but the model has no such mutable parameter. Declare it with "
                f"mutable=True and the stage as first index.{did_you_mean(str(key), map(str, mutable))}"
            )
        names = {mutable[key].parent_component().name for key in self._random}
        for key, item in mutable.items():
            if key not in self._random and item.parent_component().name in names:
                raise InputError(f"coefficients() fills part of a parameter but not {key}. Give it too.")

    def _forget_starting_values(self) -> None:
        """Pyomo simplifies by the values that it finds, so that a zero would hide a product or a square."""
        for parameter in self._model.component_objects(pyo.Param):
            if parameter.mutable and parameter.is_indexed():
                for item in parameter.values():
                    if parameter_key(item) in self._random:
                        item.clear()

    def _check_frozen(self, tree: Tree, data: Mapping[Hashable, Floats]) -> None:
        """A starting value may stand for its parameter only where the parameter has that value at every node."""
        for frozen in self.frozen:
            values = np.asarray(data[frozen.key], dtype=float)
            is_staged = isinstance(frozen.stage, int) and 0 <= frozen.stage < tree.stages
            if not np.allclose(
                values[tree.nodes(frozen.stage)] if is_staged else values, frozen.value, rtol=1e-12, atol=0
            ):
                raise InputError(
                    f"{frozen.place}: the starting value of {frozen.name}, {frozen.value:g}, is built into the model, "
                    "but coefficients() gives that parameter other values. Pyomo reads it at once in value(), "
                    "a derived Param, fix, Piecewise and the disjunction transformations. Use the parameter itself "
                    "in an Expression, a bound or a constraint, or compute the quantity in coefficients()."
                )

    def outside_the_matrix(self) -> set[Hashable]:
        """The random parameters that bounds and costs depend on."""
        used = (e for draft in self._drafts for name in FIELDS if name != "matrix" for e in draft.fields[name])
        with ONE_THREAD_IN_PYOMO:
            return {parameter_key(p) for e in used for p in self._random_in(e)}

    def _random_in(self, expression: Expression) -> list[Any]:
        parameters = identify_mutable_parameters(expression) if hasattr(expression, "is_expression_type") else ()
        return [p for p in parameters if p.is_component_type() and parameter_key(p) in self._random]

    def _check_names(self) -> None:
        for kind in ("columns", "rows"):
            counts = Counter(name for draft in self._drafts for name in getattr(draft, kind))
            for name, count in counts.items():
                if count > 1:
                    raise InputError(f"Two parts of the portfolio model would both be called {name}. Rename an index.")

    def _known_at(self, expression: Expression) -> tuple[int, str]:
        """The stage at which an expression becomes known, and the parameter that decides it."""
        return max(((self._staging.required(p), p.name) for p in self._random_in(expression)), default=(-1, ""))

    def _refuse_foresight(self, what: str, stage: int, uses: list[tuple[int, str]]) -> None:
        latest, name = max(uses, default=(-1, ""))
        if latest > stage:
            raise InputError(
                f"{what} belongs to stage {stage} but uses {name}, which is not known until stage {latest}. "
                "A decision cannot see the future: move it to that stage."
            )

    def _place(self, variable: Any) -> tuple[int, int]:
        """The stage and the column of a variable, which is added when it is first met."""
        if id(variable) not in self._places:
            t = self._staging.required(variable)
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value. Give it one.")
            lower, upper = (variable.value,) * 2 if variable.fixed else (variable.lower, variable.upper)
            self._refuse_foresight(f"A bound of {variable.name}", t, [self._known_at(b) for b in (lower, upper)])
            whole = not variable.fixed and is_whole(variable)
            self._places[id(variable)] = (
                t,
                self._drafts[t].add_column(self._staging.name(variable), lower, upper, whole),
            )
        return self._places[id(variable)]

    def _add_constraint(self, constraint: Any) -> None:
        """A constraint that states no stage belongs to the latest that it uses, and so holds on every path."""
        what = f"Constraint {constraint.name}"
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError as error:
            raise InputError(f"{what} is not a linear row: {error}") from None
        form = _linear(what, body)
        places = [self._place(variable) for variable in form.linear_vars]
        uses = [(place[0], v.name) for place, v in zip(places, form.linear_vars, strict=True)]
        uses += [self._known_at(e) for e in (*form.linear_coefs, form.constant, lower, upper)]
        stated = self._staging.stated(constraint)
        t = max(0, *(stage for stage, _ in uses)) if stated is None else stated
        self._refuse_foresight(what, t, uses)
        self._drafts[t].add_row(
            self._staging.name(constraint),
            -np.inf if lower is None else lower - form.constant,
            np.inf if upper is None else upper - form.constant,
            list(zip(places, form.linear_coefs, strict=True)),
        )

    def _add_objective(self, objective: Any) -> None:
        form = _linear(f"Objective {objective.name}", objective.expr)
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            t, column = place = self._place(variable)
            if (known := self._known_at(coefficient)[0]) > t:
                # The decision is made before its reward is known, so a later copy earns the reward.
                t, name = known, f"paid_{self._staging.name(variable)}"
                column = self._drafts[t].add_column(name, None, None)
                self._drafts[t].add_row(f"copy_{name}", 0.0, 0.0, [(place, 1.0), ((t, column), -1.0)])
            self._drafts[t].fields["cost"][column] = coefficient
        if (known := self._known_at(form.constant)[0]) < 0:
            self._offset = float(pyo.value(form.constant))
        else:
            column = self._drafts[known].add_column(label("objective_constant", known), 1.0, 1.0)
            self._drafts[known].fields["cost"][column] = form.constant


def _linear(what: str, expression: Expression) -> Any:
    """A fixed variable stays a column, unless only its value makes the expression linear."""
    fixed = [variable for variable in identify_variables(expression) if variable.fixed]
    try:
        for variable in fixed:
            variable.unfix()
        form = generate_standard_repn(expression, compute_values=False, quadratic=False)
    finally:
        for variable in fixed:
            variable.fix(skip_validation=True)
    if not form.is_linear():
        form = generate_standard_repn(expression, compute_values=False, quadratic=False)
    if not form.is_linear():
        raise InputError(f"{what} has the nonlinear term {form.nonlinear_expr}. Make it linear.")
    return form


def _fill(draft: _Draft, name: str, evaluate: Evaluator, nodes: int) -> Coefficients:
    with np.errstate(all="ignore"):
        values = [evaluate(expression) for expression in draft.fields[name]]
    coefficients = Coefficients.constant([], nodes).append(values)
    is_valid = np.isfinite if name in ("cost", "matrix") else lambda numbers: ~np.isnan(numbers)
    valid = is_valid(coefficients.base)
    valid[coefficients.varying] = is_valid(coefficients.values).all(axis=0)
    if not valid.all():
        raise InputError(
            f"A coefficient of {draft.owner(name, int(valid.argmin()))} is not a finite number. "
            "Look for a division by zero or a missing value."
        )
    return Coefficients.of(coefficients.base, coefficients.varying, coefficients.values)
