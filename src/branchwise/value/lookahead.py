"""One date's decision: the model's own rows for that date, and a family of children that V closes."""

from dataclasses import replace

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import FIELDS, Coefficients, Program, Stage
from branchwise.sampling.one_step import Outcomes
from branchwise.tree import Tree
from branchwise.value.closing import Pieces, add_closure, at_own_knots, with_empty_stage
from branchwise.value.function import ContinuationValue, ValueFunction

# A child needs V only near the wealth that the usual mix would give it. Its knots are dense there, and spread out as
# far as another mix could move it: in those units they stand at _NEAR * sinh(_SPREAD * k).
_KNOTS, _NEAR, _SPREAD = 10, 0.35, 0.63
_LEAST_REACH = 0.01  # of the holdings


def past_columns(program: Program, t: int, later: ValueFunction | None) -> Ints:
    """The earlier path columns that date t needs, for its own rows or to pass on to V."""
    names = [name for stage in program.stages[:t] for name in stage.columns]
    passed_on = np.flatnonzero(np.isin(names, later.pricing.columns)) if later else np.zeros(0, np.int64)
    return np.union1d(program.states[t], passed_on)


def restarted(paths: Program, t: int, columns: Ints, nodes: Ints) -> Program:
    """Date t of some `nodes` of single `paths`, as stage 1. Stage 0 is only the names of the earlier `columns`."""
    names, none = [name for stage in paths.stages[:t] for name in stage.columns], np.zeros(0, np.int64)
    sizes = dict.fromkeys(FIELDS, 0) | dict.fromkeys(("cost", "lower", "upper"), len(columns))
    fields = {name: Coefficients.constant(np.zeros(size), len(nodes)) for name, size in sizes.items()}
    past = Stage("past", tuple(names[j] for j in columns), (), columns < 0, none, none, **fields)
    stage, start = paths.stages[t].take(nodes), paths.column_starts[t]
    used = stage.entry_column
    stage = replace(
        stage, entry_column=np.where(used < start, np.searchsorted(columns, used), used - start + len(columns))
    )
    return replace(paths, tree=Tree.from_branching([1], roots=len(nodes)), stages=(past, stage), offset=0.0)


def looking_ahead(program: Program, later: ValueFunction, family: Outcomes, arrived: Floats | None) -> Program:
    """A restarted program with its children. Each family serves as many trees in a row as `arrived` has columns.

    `arrived` is what each fund's holdings have grown to, (families, trees), or None for today's.
    """
    trees, count = program.tree.width(0), len(family.weights)
    parents = [np.arange(trees), np.repeat(np.arange(trees), count)]
    tree = Tree.from_parents(parents, [np.ones(trees), np.tile(family.weights, trees)])
    continuation = later.given(family.state, family.growth)
    if arrived is None:
        pieces = at_own_knots(continuation)
    else:
        pieces = Pieces.of(continuation, _nearby_knots(later, continuation, np.maximum(arrived - later.drawn, 0)))
    return add_closure(with_empty_stage(program, tree), 2, later.pricing, pieces)


def _nearby_knots(later: ValueFunction, continuation: ContinuationValue, held: Floats) -> Floats:
    usual = continuation.wealth(held[..., None] * later.usual)
    differences = np.maximum(continuation.growth.std(axis=-1), _LEAST_REACH)[:, None]
    reach = np.maximum(held[..., None] * differences, _LEAST_REACH * np.diff(later.knots).min())
    # Siblings' knots are staggered, so that their kinks add up to a smooth curve.
    k = np.arange(_KNOTS) - _KNOTS / 2 + (np.arange(usual.shape[-1]) * 0.618034 % 1)[:, None]
    return usual[..., None] + reach[..., None] * _NEAR * np.sinh(_SPREAD * k)
