"""What a market object and a fund object share: each holds one section of a study, as plain values."""

import copy
import inspect
import warnings
from collections.abc import Sequence
from typing import Any

from branchwise import display
from branchwise.inputs import brief
from branchwise.inputs.reading import Reading
from branchwise.inputs.settings import dotted


class Section:
    """A market or a fund.

    `reading` is the ledger of its tables, and `warnings` says what in them needs a look. Each of those is also given as
    a Python warning.
    """

    def __init__(self, keys: dict[str, Any], reading: Reading) -> None:
        self._keys, self.warnings, self.reading = keys, reading.warnings, reading.ledger()
        warn(self.warnings)

    def study_section(self) -> dict[str, Any]:
        """The object's keys, as a study file has them."""
        return copy.deepcopy(self._keys)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Section) and self._keys == other._keys

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._outline()})"

    def _repr_html_(self) -> str:
        tables, others = self._tables()
        return "".join(
            [
                display.heading(repr(self)),
                *tables,
                display.keys(dotted(others)),
                brief.as_html(self.reading),
                display.warnings(self.warnings),
            ]
        )

    def _outline(self) -> str:
        """A few words on what it holds."""
        raise NotImplementedError

    def _tables(self) -> tuple[list[str], dict[str, Any]]:
        """The tables that show its main figures, and the keys that those leave out."""
        raise NotImplementedError


def warn(notes: Sequence[str]) -> None:
    """Give each note as a Python warning, from the line of the user's code that called Branchwise."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("branchwise."):
        level, frame = level + 1, frame.f_back
    for note in notes:
        warnings.warn(note, UserWarning, stacklevel=level)
