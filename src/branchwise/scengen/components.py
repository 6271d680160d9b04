"""What a Pyomo model may hold. Anything that is not understood is refused by name, and never relaxed."""

import threading
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from branchwise.errors import InputError

ONE_THREAD_IN_PYOMO = threading.RLock()  # its expression walkers are shared globals, so threads must take turns

# A Boolean variable or a port means nothing until a logical constraint or an arc uses it, and those are refused.
_UNDERSTOOD = {
    *("Var", "Constraint", "Objective", "Param", "Expression", "Set", "SetOf", "RangeSet", "Block", "Piecewise"),
    *("Suffix", "BuildAction", "BuildCheck", "BooleanVar", "Port"),
}
_REMEDIES = {
    "SOSConstraint": "Use binary variables. For a Piecewise, choose a pw_repn such as INC.",
    "Disjunct": "Apply Pyomo's gdp.bigm transformation first.",
    "Disjunction": "Apply Pyomo's gdp.bigm transformation first.",
    "LogicalConstraint": "Apply Pyomo's core.logical_to_linear transformation first.",
    "Arc": "Apply Pyomo's network.expand_arcs transformation first.",
}


def concrete(model: Any) -> Any:
    """The model, constructed, once all its active components are known to be linear ones."""
    if not isinstance(model, BlockData):
        raise InputError(f"model() gave a {type(model).__name__}. It must return a ConcreteModel of pyomo.environ.")
    if not model.is_constructed():
        model = model.create_instance()
    for component in model.component_objects(active=True):
        kind = "SOSConstraint" if _marks_ordered_sets(component) else component.ctype.__name__
        if kind not in _UNDERSTOOD and _is_in_force(component):
            remedy = _REMEDIES.get(kind, "Write it as linear rows, with binary variables if need be.")
            raise InputError(f"{component.name} is a {kind}, which is not a linear constraint. {remedy}")
    return model


def _marks_ordered_sets(component: Any) -> bool:
    return component.ctype is pyo.Suffix and component.local_name == "sosno" and len(component) > 0


def _is_in_force(component: Any) -> bool:
    members = component.values() if component.is_indexed() else [component]
    return any(getattr(member, "active", True) for member in members)


def is_whole(variable: Any) -> bool:
    """Whether a variable's domain is a range of whole numbers, and not of real ones. Any other is refused."""
    start, _, step = variable.domain.get_interval()
    if step == 0 or (step == 1 and (start is None or float(start).is_integer())):
        return bool(step)
    raise InputError(
        f"The domain of {variable.name}, {variable.domain.name}, is not one unbroken range of real or of whole "
        "numbers. Write it as a multiple of an integer variable, or choose among its values with binary ones."
    )
