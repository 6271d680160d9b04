"""The [files] section of a study: what settles a file that can be read in two ways."""

from typing import Literal

from branchwise.inputs.settings import Settings

Unit = Literal["percent", "fraction"]


class FileOptions(Settings):
    """Settings for files that can be read in two ways. Most files need none."""

    encoding: str | None = None
    """The encoding of text files that are not Unicode. By default Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2024."""
    units: Unit | dict[str, Unit] | None = None
    """Whether rates and returns are in percent: one word for all, or one per role or asset."""
    sheet: str | None = None
    """The sheet to read from a workbook that has several."""

    def unit_of(self, name: str) -> Unit | None:
        return self.units.get(name) if isinstance(self.units, dict) else self.units


def setting(name: str, values: str) -> str:
    """How a message names a setting, which has one spelling in a study and another for `calibrate`."""
    return f"Set files.{name} (--{name.replace('_', '-')} for calibrate) to {values}."
