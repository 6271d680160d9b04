"""Keep a random parameter's starting value out of the program.

Pyomo evaluates a mutable parameter at once in a derived `Param`, `fix`, `Piecewise`, the disjunction transformations
and `value()`, and leaves no trace of it in the model. So the reads are watched while the model is built. If there are
any, it is built again with other answers to them: a read is harmless if the program stays the same.
"""

import logging
import sys
import threading
import zlib
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData

from branchwise.numerics.arrays import Floats
from branchwise.program import FIELDS, Program
from branchwise.scengen.components import ONE_THREAD_IN_PYOMO, concrete
from branchwise.scengen.expressions import index_of, parameter_key
from branchwise.scengen.template import Frozen, Template
from branchwise.tree import Tree

_SHIFTS = (0.3, -0.3, 1e3, -1e3)  # times a value's size. The large ones cross any threshold that it is compared with.


@dataclass(frozen=True)
class _Site:
    """Where a parameter is read."""

    parameter: str
    place: str


@dataclass(frozen=True)
class _Read:
    site: _Site
    item: Any
    value: float
    model: Any  # a parameter refers to its model only weakly, and needs it for its name


def compile_model(build: Callable[[], Any], tree: Tree, data: Mapping[Hashable, Floats]) -> Template:
    """Compile what `build` returns. `data` has the random parameters' values on a trial `tree`."""
    with ONE_THREAD_IN_PYOMO:
        return _compiled(build, tree, data)


def _compiled(build: Callable[[], Any], tree: Tree, data: Mapping[Hashable, Floats]) -> Template:
    with _watched() as reads:
        model = concrete(build())
    reads = [read for read in reads if parameter_key(read.item) in data]
    template = Template(model, tree.stages, set(data))
    if not reads:
        return template
    original = template.program(tree, data)

    def matter(sites: Collection[_Site]) -> bool:
        programs = [_rebuilt(build, tree, data, sites, shift) for shift in _SHIFTS]
        built = [program for program in programs if program is not None]
        return not built or not all(_is_same(original, program) for program in built)

    sites = list(dict.fromkeys(read.site for read in reads))
    if matter(sites):
        harmful = [site for site in sites if len(sites) > 1 and matter([site])] or sites
        template.frozen = [
            Frozen(parameter_key(read.item), index_of(read.item)[0], read.value, read.item.name, read.site.place)
            for read in reads
            if read.site in harmful
        ]
    return template


def _rebuilt(
    build: Callable[[], Any], tree: Tree, data: Mapping[Hashable, Floats], sites: Collection[_Site], shift: float
) -> Program | None:
    """The program with other values read at `sites`, or None if the model cannot be built with those."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it would complain of values that the user never gave
    try:
        with _watched(sites, shift):
            model = concrete(build())
        return Template(model, tree.stages, set(data)).program(tree, data)
    except Exception:  # the user's code may raise anything, as for the logarithm of a negative value
        return None
    finally:
        logger.setLevel(level)


@contextmanager
def _watched(shifted: Collection[_Site] = (), shift: float = 0.0) -> Iterator[list[_Read]]:
    """Record this thread's reads of mutable parameters, and give other values at the `shifted` sites."""
    reads, thread = list[_Read](), threading.get_ident()

    def read(item: Any, *arguments: Any, **options: Any) -> Any:
        value = usual(item, *arguments, **options)
        if threading.get_ident() != thread or not isinstance(value, int | float | np.number):
            return value
        site = _Site(item.parent_component().local_name, _place(sys._getframe(1)))
        reads.append(_Read(site, item, float(value), item.model()))
        if site not in shifted:
            return value
        own = 1 + zlib.crc32(item.local_name.encode()) / 2**32  # so that ratios and differences move too
        return float(value) + shift * own * (abs(float(value)) or 1)

    usual = ParamData.__call__
    ParamData.__call__ = read
    try:
        yield reads
    finally:
        ParamData.__call__ = usual


def _place(frame: FrameType | None) -> str:
    """The innermost line of the user's code, or else the component that Pyomo is constructing by itself."""
    component = "the model"
    while frame and (module := frame.f_globals.get("__name__", "")).startswith(("pyomo.", "numpy.")):
        if frame.f_code.co_name == "construct" and component == "the model":
            component = frame.f_locals["self"].name
        frame = frame.f_back
    if frame is None or module.startswith("branchwise.scengen."):
        return f"In the rule of {component}"
    return f"{Path(frame.f_code.co_filename).name}, line {frame.f_lineno}"


def _is_same(first: Program, second: Program) -> bool:
    def structure(program: Program) -> list[Any]:
        stages = program.stages
        arrays = [getattr(s, name).tolist() for s in stages for name in ("integer", "entry_row", "entry_column")]
        return [program.maximise, [(stage.columns, stage.rows) for stage in stages], arrays]

    def numbers(program: Program) -> Floats:
        fields = [getattr(stage, name).dense().ravel() for stage in program.stages for name in FIELDS]
        return np.concatenate([[program.offset], *fields])

    return structure(first) == structure(second) and np.allclose(numbers(first), numbers(second), rtol=1e-12, atol=0)
