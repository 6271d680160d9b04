"""The study keys of baselines: the user's own rules, and the form of the glide path that is tuned."""

from typing import Self

from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.inputs.settings import Settings

MOST_ROWS = 5  # of a tuned glide path
HIGHEST_LEVEL = 10.0  # above this, a level must have been written in percent
_ROUNDING = 1.5e-3  # by which weights may miss 1, as three of 0.333 do


class GlidePathForm(Settings):
    """The form of the best glide path, which every run tunes."""

    rows: int = Field(MOST_ROWS, ge=2, le=MOST_ROWS)
    """The most rows that it may have. Rows that add next to nothing are left out."""
    by_date: bool = False
    """Whether the rows are shared between today and the last decision date, so that the mix also moves with time."""
    one_way: bool = False
    """Whether it only ever takes risk off: the highest level so far counts, and no row is riskier than the last."""


class Row(Settings):
    """One row of a glide path."""

    level: float | None = None
    """The funding level at which this mix is held, such as 0.9. Without liabilities it is wealth over its target."""
    year: NonNegativeFloat | None = None
    """The years from today at which the row holds, for a glide path that moves with time."""
    mix: dict[str, float]
    """The weight of each asset, as a fraction. An asset that is left out is not held."""


class OwnRule(Settings):
    """A mix or a glide path of your own, which is tested beside the policy."""

    mix: dict[str, float] | None = None
    """The weights of a fixed mix, in place of `rows`."""
    rows: list[Row] | None = Field(None, min_length=1)
    """The rows of a glide path, between which the mix is interpolated."""
    band: float = Field(0.0, ge=0, le=0.5)
    """An illiquid asset is not traded while its weight is within this of the mix. 0.02 is two points."""
    one_way: bool = False
    """Whether the highest level so far counts, so that the fund never moves back along the rows."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.mix is None) == (self.rows is None):
            raise ValueError("mix or rows is needed, and not both. Give mix for a fixed mix, or rows for a glide path.")
        faults = [fault for name, row in self.named_rows.items() for fault in _faults(name, row)]
        if faults := faults + _overlaps(self.named_rows):
            raise ValueError(" ".join(faults))
        if self.one_way and all(row.level is None for row in self.named_rows.values()):
            raise ValueError("one_way has no use, since no row has a level. Remove it.")
        return self

    @property
    def named_rows(self) -> dict[str, Row]:
        """The rows by what a message calls them."""
        if self.rows is None:
            return {"mix": Row(mix=self.mix or {})}
        return {f"rows, row {number}": row for number, row in enumerate(self.rows, 1)}


def _faults(name: str, row: Row) -> list[str]:
    faults, total = [], sum(row.mix.values())
    if short := [asset for asset, weight in row.mix.items() if weight < 0]:
        faults.append(f"{name}: {short[0]} has a negative weight. A baseline cannot sell short.")
    elif abs(total - 100) <= 100 * _ROUNDING:
        faults.append(f"{name}: the weights add up to {total:g}. Give them as fractions, such as 0.6 for 60%.")
    elif abs(total - 1) > _ROUNDING:
        faults.append(f"{name}: the weights add up to {total:g}. Make them add up to 1.")
    if row.level is not None and not 0 <= row.level <= HIGHEST_LEVEL:
        faults.append(f"{name}: level cannot be {row.level:g}. Give it as a fraction, such as 0.9 for 90%.")
    return faults


def _overlaps(rows: dict[str, Row]) -> list[str]:
    """Each row needs a place of its own in the table."""
    for key in ("level", "year"):
        lacking = [name for name, row in rows.items() if getattr(row, key) is None]
        if 0 < len(lacking) < len(rows):
            return [f"{name}: it has no {key}, though other rows do. Give it one." for name in lacking]
    faults, places = [], [(row.year, row.level) for row in rows.values()]
    for number, (name, row) in enumerate(rows.items()):
        if (first := places.index((row.year, row.level))) < number:
            stated = [f"{key} {value:g}" for key in ("year", "level") if (value := getattr(row, key)) is not None]
            shared = f"both are for {' and '.join(stated)}" if stated else "neither has a level or a year"
            faults.append(f"{name}: it overlaps row {first + 1}, since {shared}. Give each row a place of its own.")
    return faults
