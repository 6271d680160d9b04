"""The account of a file: what every row and column was used as, or why it was left out."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from branchwise.errors import InputError

Axis = Literal["rows", "columns"]
AXES: tuple[Axis, Axis] = ("rows", "columns")


@dataclass(frozen=True)
class Use:
    """What was made of a row or a column. One that has a `reason` is left out."""

    role: str = ""
    unit: str = ""
    step: str = ""
    basis: str = ""
    reason: str = ""


@dataclass(eq=False)
class TableAccount:
    """The account of one table, or of a file or a sheet that is left out for a `reason`.

    Rows and columns are numbered from 1, as the file has them. A later entry replaces an earlier one of its title.
    """

    file: str
    sheet: str | None
    subject: str
    reason: str = ""
    due: dict[Axis, set[int]] = field(default_factory=lambda: {axis: set() for axis in AXES})  # those with any cell
    entries: dict[Axis, dict[tuple[int, str], Use]] = field(default_factory=lambda: {axis: {} for axis in AXES})
    notes: list[str] = field(default_factory=list)

    def enter(self, axis: Axis, numbers: Iterable[int], use: Use, title: str = "") -> None:
        self.entries[axis].update(((number, title), use) for number in numbers)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def unaccounted(self, axis: Axis) -> list[int]:
        return [] if self.reason else sorted(self.due[axis] - {number for number, _ in self.entries[axis]})

    def balance(self) -> None:
        """Refuse the file if any cell of it was neither used nor left out."""
        for axis in AXES:
            if numbers := self.unaccounted(axis):
                raise InputError(
                    f"{self.file}: nothing says what {axis[:-1]} {numbers[0]} holds. Remove it if it is not needed."
                )

    def plain(self) -> dict[str, Any]:
        """As JSON values. Rows or columns that fared alike are one entry, with their numbers as ranges."""
        about = {"file": self.file, "sheet": self.sheet, "read_as": self.subject}
        about_use = {"used": not self.reason, "reason": self.reason}
        by_axis = {axis: [] if self.reason else list(self._grouped(axis)) for axis in AXES}
        return {**about, **about_use, "rows": by_axis["rows"], "columns": by_axis["columns"], "notes": self.notes}

    def _grouped(self, axis: Axis) -> Iterator[dict[str, Any]]:
        groups: dict[tuple[str, Use], list[int]] = {}
        for (number, title), use in sorted(self.entries[axis].items(), key=lambda entry: entry[0][0]):
            groups.setdefault((title, use), []).append(number)
        for (title, use), numbers in groups.items():
            yield {"numbers": ranges(numbers), "title": title, "used": not use.reason} | asdict(use)


def ranges(numbers: Iterable[int]) -> list[list[int]]:
    """The first and the last of each run in ascending numbers."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number <= runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return runs
