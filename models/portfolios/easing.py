"""A limit of a built-in fund under its study key, and the fund's keys with that limit eased."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from branchwise.program.extensions import component

_ROWS = {"max_weight": "most", "min_weight": "least"}


@dataclass(frozen=True)
class Limit:
    path: tuple[str, ...]  # of its key, within the portfolio's
    value: float
    row: str  # the component of its rows
    index: str | None  # what their names end with
    room: float  # the change at which it would stop being a limit, or the most that is tried
    words: str

    @property
    def key(self) -> str:
        return ".".join(["portfolio", *self.path])

    def has_row(self, name: str) -> bool:
        return component(name) == self.row and (self.index is None or name.endswith(f",{self.index}]"))

    def eased(self, keys: Mapping[str, Any], change: float) -> dict[str, Any]:
        """The portfolio's `keys` with this limit changed."""
        eased = table = copy.deepcopy(dict(keys))
        for step in self.path[:-1]:
            table = table.setdefault(step, {})
        table[self.path[-1]] = self.value + change
        return eased


def of_weight(
    path: tuple[str, ...], key: str, share: float, name: str, of: str = "", when: str = ""
) -> Iterator[Limit]:
    if room := 1 - share if key == "max_weight" else -share:
        yield Limit(path, share, of + _ROWS[key], name, room, f"at {_ROWS[key]} {percent(share)} in {name}{when}")


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"
