"""A rule that a board can adopt: a table of funding levels and mixes. A fixed mix is a table of one row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats, shares


@dataclass(frozen=True, eq=False)
class Rule:
    """The rows are in order of year, and then of level.

    The mix is interpolated between the levels of each year, and then between the years. Beyond the first or the last,
    it stays as it is there.
    """

    mixes: Floats  # (rows, assets)
    levels: Floats  # (rows,)
    years: Floats  # (rows,), from today
    band: float = 0.0  # an illiquid asset is not traded while its weight is within this of the mix
    one_way: bool = False  # whether the level that counts is the highest so far

    @classmethod
    def fixed(cls, mix: Floats, band: float = 0.0) -> "Rule":
        return cls(np.asarray(mix, float)[None], np.ones(1), np.zeros(1), band)

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], assets: Sequence[str]) -> "Rule":
        """The rule that a study's keys describe, once they have been checked."""
        rows = sorted(keys.get("rows") or [keys], key=lambda row: (row.get("year") or 0, row.get("level") or 0))
        return cls(
            shares(np.array([[row["mix"].get(asset, 0.0) for asset in assets] for row in rows], float)),
            np.array([1.0 if row.get("level") is None else row["level"] for row in rows], float),
            np.array([row.get("year") or 0 for row in rows], float),
            keys.get("band", 0.0),
            keys.get("one_way", False),
        )

    def as_keys(self, assets: Sequence[str]) -> dict[str, Any]:
        """The rule as a study states it. A row has a level or a year only where the rule depends on that."""
        columns = {"year": self.years} if np.ptp(self.years) else {}
        columns |= {"level": self.levels} if self.follows_level else {}
        rows = [
            {name: float(values[row]) for name, values in columns.items()}
            | {"mix": dict(zip(assets, mix.tolist(), strict=True))}
            for row, mix in enumerate(self.mixes)
        ]
        return {"rows": rows, "band": self.band, "one_way": self.one_way}

    def without(self, row: int) -> "Rule":
        mixes, levels, years = (np.delete(values, row, axis=0) for values in (self.mixes, self.levels, self.years))
        return replace(self, mixes=mixes, levels=levels, years=years)

    def gaps(self) -> Floats:
        """How far each row's level is from the one below and the one above it in its year, or NaN: (2, rows)."""
        gaps = np.where(np.diff(self.years) == 0, np.diff(self.levels), np.nan)
        return np.array([np.append(np.nan, gaps), np.append(gaps, np.nan)])

    @property
    def follows_level(self) -> bool:
        return len(np.unique(self.years)) < len(self.years)

    def parts_of_years(self, year: float) -> Floats:
        """The part that each of the table's years has in the mix of this `year`."""
        return _parts(np.array([year]), np.unique(self.years))[0]

    def parts_of_rows(self, year: float, levels: Floats) -> Floats:
        """The part that each row has in the mix at each of the `levels`, as (levels, rows)."""
        of_years = zip(np.unique(self.years), self.parts_of_years(year), strict=True)
        return np.hstack([part * _parts(levels, self.levels[self.years == own]) for own, part in of_years])

    def mix_at(self, year: float, levels: Floats) -> Floats:
        return self.parts_of_rows(year, levels) @ self.mixes


@dataclass(frozen=True, eq=False)
class BuyAndHold:
    """Buy this mix today, and then let the weights drift. Cash flows are shared in proportion."""

    mix: Floats


Strategy = Rule | BuyAndHold


def _parts(points: Floats, knots: Floats) -> Floats:
    """The weights (points, knots) of linear interpolation."""
    return np.column_stack([np.interp(points, knots, one) for one in np.eye(len(knots))])
