"""Today's real curve, from histories of real yields."""

from collections.abc import Mapping

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.files import CHOOSE, HistoryFiles
from branchwise.inputs.market.one_curve import OneCurve
from branchwise.inputs.market.yields import QUOTED, compounded_yearly, quoting, read_rate
from branchwise.inputs.names import listed
from branchwise.inputs.parsing.dates import months_of

_STALE = np.timedelta64(7, "D")


def real_curve_on(day: np.datetime64 | None, columns: Mapping[float, Column], files: HistoryFiles) -> OneCurve | None:
    """The real yields on the `day` of the nominal curve, or the latest if that has no date.

    Inflation is implied by the difference of the two, so a real yield of another week is left out.
    """
    read = {
        years: read_rate(files, one.title, one, 1) for years, one in columns.items() if files.has_values(one.series, 1)
    }
    if day is None and read:
        day = max(series.known_dates[-1] for series, _ in read.values())
        files.reading.warn(f"The real yields are those of {day}. Check that the nominal curve is of that day too.")
    yields, quotings = {}, set()
    for years, (series, unit) in read.items():
        assert day is not None
        is_of_day = (series.known_dates <= day) & (series.known_dates > day - _STALE)
        if not series.is_fine:
            is_of_day = series.known_months == months_of(np.array([day]))[0]
        if is_of_day.any():
            column = columns[years]
            if (quoted := quoting(column.table, column.words, otherwise="par")) == "forward":
                raise InputError(f"{series.source} holds forward rates, which are read only as one day's curve.")
            yields[years] = float(compounded_yearly(series.known[is_of_day], quoted, column.table)[-1])
            quotings.add(quoted == "par")
            files.use(column, f"today's {years:.3g}-year {QUOTED[quoted]}", unit, "real")
    if stale := [column for years, column in columns.items() if years not in yields]:
        for column in stale:
            files.leave_out(column, "a real yield with no value on the day of the nominal curve")
        names = listed(column.series.source for column in stale)
        files.reading.warn(f"Left out, since each is a real yield with no value on the nominal curve's day: {names}.")
    if len(quotings) > 1:
        raise InputError(f"Some real yields are par and some zero rates. Choose those of one kind with {CHOOSE}.")
    source = listed(dict.fromkeys(columns[years].table.name for years in yields)) if yields else ""
    return OneCurve(source, yields, "par" if any(quotings) else "zero") if yields else None
