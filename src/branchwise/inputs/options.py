"""The [files] section of a study: what settles a file that can be read in two ways."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, TypeVar, overload

from pydantic import ConfigDict, PositiveFloat, PositiveInt, field_validator

from branchwise.inputs.names import plain
from branchwise.inputs.parsing.qualifiers import Quoted, Step
from branchwise.inputs.settings import Extended

Unit = Literal["percent", "fraction"]
Kind = Literal["return", "log-return", "gross-return", "level", "yield", "spread", "inflation", "other"]
Basis = Literal["nominal", "real"]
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
    "scenarios",
    "members",
    "mortality",
    "improvements",
]
Block = PositiveInt | Literal["all"]
Value = TypeVar("Value")


class FileKeys(Extended):
    """What can be set for all files, or for one."""

    first_keys: ClassVar[tuple[str, ...]] = ()

    encoding: str | None = None
    """The encoding of text files that are not Unicode. By default Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read 01/02/2024."""
    units: Unit | dict[str, Unit] | None = None
    """Whether rates and returns are in percent: one word for all, or one per role or asset."""
    kinds: Kind | dict[str, Kind] | None = None
    """What the columns of history hold: one word for all, or one per asset or header. `inflation` is the rise in prices
    over twelve months, and `other` is left out.
    """
    basis: Basis | dict[str, Basis] | None = None
    """Whether returns, yields and payments are `nominal` or `real`: one word for all, or one per header or kind of
    file. Nominal figures are taken as they stand, whatever the file calls them.
    """
    step: Step | dict[Subject, Step] | None = None
    """The time that one numbered row of payments, one column of scenarios or one return is for, and the unit of
    maturities that are bare numbers: one word for all, or one per kind of file.
    """
    quoted: Quoted | None = None
    """What a file of yields holds: `par` yields, `zero` rates that compound yearly, zero rates that are `continuous`,
    or one-year `forward` rates.
    """
    maturities: dict[str, PositiveFloat] | None = None
    """In years, of each asset that is given by its yield, where the header does not say."""
    sheet: str | dict[Subject, str] | None = None
    """The sheet to read from a workbook that has several: one name, or one per kind of file."""
    block: Block | dict[Subject, Block] | None = None
    """Which of several tables below one another to read, or `all`: one for all files, or one per kind of file."""
    rows: dict[str, Literal["skip", "use"]] | None = None
    """By a row's label, or as `line 12`: `skip` leaves it out, and `use` counts a holding that looks like a total."""
    gaps: Literal["interpolate", "smooth", "nil"] | None = None
    """How to fill years that a table of payments skips: `interpolate` on straight lines, on `smooth` curves that keep
    the growth at each side, or with `nil`.
    """
    headers: dict[Subject | Literal["series"], list[str]] | None = None
    """By kind of file, the headers without which it is refused, and the `series` of a long table. `check --pin` writes
    them.
    """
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
    mortality_columns: list[str] | None = None
    """The columns of death rates to read, by words of their headers. Each age takes the first that has a rate."""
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


class FileOptions(FileKeys):
    """Settings for files that can be read in two ways. Most files need none. The kinds of file are `history`,
    `holdings`, `liabilities`, `cash_flows`, `contributions`, `expenses`, `assumptions`, `correlation`, `partition`,
    `scenarios`, `members`, `mortality` and `improvements`.
    """

    model_config = ConfigDict(title="Files")
    first_keys: ClassVar = ("encoding", "decimal", "date_order", "units", "sheet")

    by_file: dict[str, FileKeys] | None = None
    """By a file's name, with or without its ending, any of the keys above for that file alone."""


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


def setting(name: str, values: str) -> str:
    """How a message names a setting, which has one spelling in a study and another for `calibrate`."""
    return f"Set files.{name} (--{name.replace('_', '-')} for calibrate) to {values}."
