"""The memory that a solve needs, from the size of its program."""

from collections.abc import Sequence

from branchwise.program import Program, Stage
from branchwise.solvers.interior.symbolic import Front

_CHECK = 130, 28  # bytes per row or column, and per matrix entry: every method's answer is checked
_HIGHS, _TREE = (700, 150), (150, 70)  # the same for a whole solve, as `benchmarks/memory.py` measures it


def bytes_to_solve(lines: float, entries: float, by_highs: bool) -> float:
    """The usual peak for a program with so many rows and columns together, and so many matrix entries."""
    line, entry = _HIGHS if by_highs else _TREE
    return line * lines + entry * entries


def bytes_needed(stages: Sequence[Stage], widths: Sequence[int], by_highs: bool = False) -> float:
    """The least that any method needs, or with `by_highs` what that needs for the whole program at once."""
    line, entry = _HIGHS if by_highs else _CHECK
    by_node = (line * (len(s.rows) + len(s.columns)) + entry * len(s.entry_row) for s in stages)
    return float(sum(width * size for width, size in zip(widths, by_node, strict=True)))


def widths_of(program: Program) -> list[int]:
    return [program.tree.width(t) for t in range(program.tree.stages)]


def bytes_for_tree(program: Program, fronts: Sequence[Front]) -> float:
    """The factor, and about a dozen vectors."""
    return float(sum(8 * w * (len(f.below) + 12 * f.size) for w, f in zip(widths_of(program), fronts, strict=True)))
