"""Rules that act on arrival, such as a sponsor's funding policy.

Such a rule is piecewise linear in the position that a fund arrives with. A model states it as the row `TIERS`, in
which the columns `TIER` add up to that position. Those with a positive entry fill in their order when it is
above zero, and those with a negative one when it is below. The last on each side takes whatever is left.

No linear program can keep to that order: left to itself it would fill whichever tier paid best. So before a solve each
node is put on its own piece, where one tier is free and the others are full or empty. The duals then have the rule's
slope. A program that has not been put on its pieces is a relaxation, as the dual bound needs.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program.extensions import component
from branchwise.program.stages import ByStage, Coefficients, Program, Stage, label

TIER, TIERS = "on_arrival_tier", "on_arrival_tiers"  # names that no model has by chance
REQUIRED, WITHHELD = "required", "withheld"  # the tiers that are a sponsor's payment, and its holiday
_PASSES = 8  # after which only nodes that rest on a kink still change their piece, and there both agree


def tier_columns(stage: Stage) -> Ints:
    return np.array([j for j, name in enumerate(stage.columns) if name.startswith(f"{TIER}[")], np.int64)


def tier_row(stage: Stage) -> int:
    return next(i for i, name in enumerate(stage.rows) if component(name) == TIERS)


def filled(program: Program, t: int, x: ByStage) -> Floats:
    """The tiers (nodes, tiers) of stage t, after the earlier decisions `x`."""
    return _filled(program, t, x)[0]


def on_pieces(program: Program, t: int = 0, x: ByStage = ()) -> Program:
    """The program with each node of stage t on the piece that the earlier decisions `x` lead to."""
    stage = program.stages[t]
    if not len(columns := tier_columns(stage)):
        return program
    amounts, is_free = _filled(program, t, x)
    lower, upper = stage.lower.dense(), stage.upper.dense()
    is_open = upper[:, columns].any(axis=1, keepdims=True)  # at a closed node every column is zero
    lower[:, columns] = np.where(is_free & is_open, -np.inf, amounts)
    upper[:, columns] = np.where(is_free & is_open, np.inf, amounts)
    stage = replace(stage, lower=Coefficients.from_dense(lower), upper=Coefficients.from_dense(upper))
    return replace(program, stages=(*program.stages[:t], stage, *program.stages[t + 1 :]))


def on_own_pieces(program: Program, solve: Callable[[Program], ByStage]) -> Program:
    """The tree with every node on the piece that its own solution leads to. `solve` gives a program's decisions."""
    stages = [t for t, stage in enumerate(program.stages) if t and stage.upper.pick(tier_columns(stage)).dense().any()]
    program = on_pieces(program)
    if not stages:
        return program
    x, placed = solve(program), program
    for _ in range(_PASSES):
        before, placed = placed, program
        for t in stages:
            placed = on_pieces(placed, t, x)
        if all(np.array_equal(placed.stages[t].lower.dense(), before.stages[t].lower.dense()) for t in stages):
            break
        x = solve(placed)
    return placed


def _filled(program: Program, t: int, x: ByStage) -> tuple[Floats, Mask]:
    """The tiers, and which one each node is in. A node that is already on a piece stays there."""
    stage, start = program.stages[t], program.column_starts[t]
    row, columns = tier_row(stage), tier_columns(stage)
    entries = np.flatnonzero(stage.entry_row == row)
    past, own = np.split(
        entries[np.argsort(stage.entry_column[entries])], [np.count_nonzero(stage.entry_column[entries] < start)]
    )
    position = stage.row_lower.pick(np.array([row])).dense()[:, 0]
    if len(past):
        position -= (stage.matrix.pick(past).dense() * program.along_path(x, t, stage.entry_column[past])).sum(axis=1)
    sizes, lower, upper = stage.matrix.pick(own).dense(), *(b.pick(columns).dense() for b in (stage.lower, stage.upper))
    if (is_free := lower == -np.inf).any():
        rest = position - (sizes * np.where(is_free, 0, lower)).sum(axis=1)
        return np.where(is_free, rest[:, None] / sizes, lower), is_free

    amounts = np.zeros(sizes.shape)
    for sign in (1, -1):
        side = np.flatnonzero(sign * sizes[0] > 0)
        left, is_unplaced = np.maximum(sign * position, 0), (position > 0) == (sign > 0)
        for k in side:
            room = np.inf if k == side[-1] else upper[:, k]
            amounts[:, k] = np.minimum(left / np.abs(sizes[:, k]), room)
            is_free[:, k] = is_unplaced & (amounts[:, k] < room)
            is_unplaced &= ~is_free[:, k]
            left = np.where(is_unplaced, left - amounts[:, k] * np.abs(sizes[:, k]), 0)
    return amounts, is_free


def required_contribution(decisions: Mapping[str, Any], t: int) -> Any:
    """What the sponsor must pay at date t, net of any holiday, from the `decisions` by their columns' names."""
    return decisions.get(label(TIER, t, REQUIRED), 0.0) - decisions.get(label(TIER, t, WITHHELD), 0.0)
