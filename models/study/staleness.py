"""Notice that nobody has been adding to a study's history, which a run that nobody starts would not show."""

import datetime

from branchwise.inputs.parsing.dates import month_number
from branchwise.models.markets.fit import Fit
from branchwise.models.study.settings import Study

_PUBLICATION_MONTHS = 3  # that a row may take to appear, after its period has ended


def stale_history(study: Study, fit: Fit | None, today: datetime.date) -> list[str]:
    """A warning if a later row should exist by `today`. A study that states `market.to` has chosen its date."""
    if fit is None or not fit.window or not study.market.history or study.market.last:
        return []
    first, last = (month_number(datetime.date.fromisoformat(f"{fit.window[end]}-01")) for end in ("from", "to"))
    step, age = round((last - first) / max(fit.window["observations"] - 1, 1)), month_number(today) - last
    if age <= step + _PUBLICATION_MONTHS:
        return []
    return [
        f"The history ends in {fit.window['to']}, {age} months before this run, so the advice is for the market as it "
        "stood then. Bring the files of market.history up to date, or state that month as market.to."
    ]
