"""The [files] section of a study: what settles a file that can be read in two ways."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeVar, overload

from pydantic import ConfigDict, PositiveFloat, PositiveInt, field_validator

from branchwise.errors import InputError
from branchwise.inputs.names import plain
from branchwise.inputs.settings import Extended

Unit = Literal["percent", "fraction"]
Kind = Literal["return", "log-return", "gross-return", "level", "yield", "spread"]
Subject = Literal[
    "history",
    "holdings",
    "liabilities",
    "cash_flows",
    "contributions",
    "expenses",
    "assumptions",
    "correlation",
    "partition",
]
Value = TypeVar("Value")


class FileOptions(Extended):
    """Settings for files that can be read in two ways. Most files need none. The kinds of file are `history`,
    `holdings`, `liabilities`, `cash_flows`, `contributions`, `expenses`, `assumptions`, `correlation` and
    `partition`.
    """

    model_config = ConfigDict(title="Files")
    first_keys: ClassVar = ("encoding", "decimal", "date_order", "units", "sheet")

    encoding: str | None = None
    """The encoding of text files that are not Unicode. By default Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2024."""
    units: Unit | dict[str, Unit] | None = None
    """Whether rates and returns are in percent: one word for all, or one per role or asset."""
    kinds: Kind | dict[str, Kind] | None = None
    """What the columns of history hold: one word for all, or one per asset or header."""
    maturities: dict[str, PositiveFloat] | None = None
    """In years, of each asset that is given by its yield, where the header does not say."""
    sheet: str | dict[Subject, str] | None = None
    """The sheet to read from a workbook that has several: one name, or one per kind of file."""
    block: PositiveInt | dict[Subject, PositiveInt] | None = None
    """Which of several tables below one another to read: one number, or one per kind of file."""
    select: dict[str, str] | None = None
    """By header, the value that a row must have to be read, such as `{ country = "Norway" }`."""
    valuation_date: str | None = None
    """The date from which dated payments are counted."""
    payment_columns: list[str] | None = None
    """The columns of liabilities or cash flows to read."""
    contribution_columns: list[str] | None = None
    """The columns of contributions to add up."""
    expense_columns: list[str] | None = None
    """The columns of expenses to add up."""
    holding_columns: dict[Literal["asset", "amount"], str] | None = None
    """The headers of the holdings' `asset` and `amount`."""
    scale: PositiveFloat | dict[Subject, PositiveFloat] | None = None
    """What amounts are multiplied by, whatever the headers say: one number, or one per kind of file."""

    @field_validator("valuation_date", "select", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        """TOML has dates and numbers of its own."""
        if isinstance(value, dict):
            return {key: str(item) for key, item in value.items()}
        return value if value is None else str(value)


@overload
def setting_for(given: Mapping[Any, Value] | None, *names: str) -> Value | None: ...
@overload
def setting_for(given: Value | Mapping[Any, Value] | None, *names: str) -> Value | None: ...
def setting_for(given: Value | Mapping[Any, Value] | None, *names: str) -> Value | None:
    """From one value for all, or from a table with the first of `names` that it has."""
    if not isinstance(given, Mapping):
        return given
    by_name = {plain(name): value for name, value in given.items()}
    return next((by_name[plain(name)] for name in names if plain(name) in by_name), None)


@dataclass(frozen=True)
class Reading:
    """The options that files are read with, and a record of all that was dropped, merged, rescaled or guessed."""

    options: FileOptions = field(default_factory=FileOptions)
    notes: list[str] = field(default_factory=list)
    selected: set[str] = field(default_factory=set)  # the headers of `options.select` that some table had

    def say(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def finish(self) -> None:
        for header in set(self.options.select or ()) - self.selected:
            raise InputError(f"files.select names the column {header}, which no file has. Correct or remove it.")


def setting(name: str, values: str) -> str:
    """How a message names a setting, which has one spelling in a study and another for `calibrate`."""
    return f"Set files.{name} (--{name.replace('_', '-')} for calibrate) to {values}."
