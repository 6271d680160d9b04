"""A pension scheme's hedges, contributions, bases and buy-out, as tables of text for the terminal and the report."""

from collections.abc import Iterator, Sequence

import numpy as np

from branchwise.evaluation.baselines.names import title
from branchwise.report.cells import Part, amount, share
from branchwise.report.sentences import Result

_DATES_SHOWN = 7
_RANGE = ("1 in 20 below", "median", "1 in 20 above")
_SIDES = ("current", "advised")
_BUDGETED = {
    "funding_fall": "fall in the funding ratio in the coming year",
    "contribution_rate": "highest contributions, as a share of the payroll",
}
_MOVES = {"rates": "PV01", "inflation": "IE01"}
_DEFAULT_PREFERENCES = (
    "This advice rests on default preferences, which mind risk very little. Before you rely on it, state the board's "
    "own in the study, most simply as portfolio.risk_budget."
)


def preferences(result: Result) -> str:
    return _DEFAULT_PREFERENCES if result.get("has_default_preferences") else ""


def parts(result: Result) -> Iterator[Part]:
    if result.get("risk_budget"):
        yield _risk_budget(result["risk_budget"])
    if result.get("hedge"):
        yield _hedge(result["hedge"])
    if paid := result.get("contributions"):
        yield _contributions(paid)
        yield _jumps(paid)
    if result.get("bases"):
        yield _bases(result["bases"])
    if result.get("buyout"):
        yield _buyout(result["buyout"])


def _risk_budget(found: Result) -> Part:
    rows = [
        [name, *("" if found[key][side] is None else share(found[key][side]) for side in ("budget", *_SIDES))]
        for key, name in _BUDGETED.items()
        if key in found
    ]
    note = f"Each is exceeded one time in twenty. The weight on shortfalls is {found['weight']:g}."
    if not found["weight"]:
        note = "Each is exceeded one time in twenty. The study's other preferences alone decide the advice."
    return Part("The risk budget", ["", "budget", "current strategy", "as advised"], rows, note)


def _hedge(hedge: Result) -> Part:
    rows = []
    for risk, name in _MOVES.items():
        if hedge["current"][risk] is not None:
            moves = [hedge[side][name.lower()] for side in ("liability", "current", "advised")]
            rows.append([f"{risk} ({name})", *map(amount, moves), *(share(hedge[s][risk]) for s in _SIDES)])
    note = (
        "PV01 and IE01 are the gain in value from rates that are a basis point lower, or inflation that is one higher, "
        "at every maturity. Only the bonds that are priced from the curve count as a hedge."
    )
    return Part("The hedge", ["", "liability", "assets now", "as advised", "hedge ratio now", "as advised"], rows, note)


def _contributions(paid: Result) -> Part:
    dates, rows = _shown(paid["years"]), []
    for unit, name, as_text in (("money", "in money", amount), ("share_of_payroll", "of the payroll", share)):
        if unit in paid:
            rows.append([f"{name}, on average", *(as_text(paid[unit]["mean"][t]) for t in dates)])
            rows += (
                [f"  {label}", *(as_text(paid[unit]["range"][t][i]) for t in dates)] for i, label in enumerate(_RANGE)
            )
    note = "All that is paid in for the year that begins at each date: regular contributions, and those for a deficit."
    if years := paid.get("smoothing"):
        note += (
            f" The funding policy sees assets smoothed over {years} years. That acts only in these simulations: the "
            "advice was planned on market values."
        )
    return Part("Contributions a year", _header(paid["years"], dates), rows, note)


def _jumps(paid: Result) -> Part:
    unit, as_text = ("share_of_payroll", share) if "share_of_payroll" in paid else ("money", amount)
    rows = [
        [title(name).removeprefix("the "), as_text(highest), as_text(paid[unit]["largest_rise"][name])]
        for name, highest in paid[unit]["highest"].items()
    ]
    note = "Each is exceeded in one future of twenty, at some date before the horizon."
    name = "Jumps in contributions" + (", as a share of the payroll" if unit != "money" else "")
    return Part(name, ["", "highest in a year", "largest rise from one date to the next"], rows, note)


def _bases(bases: Result) -> Part:
    dates = _shown(bases["years"])
    rows = [
        [f"{name}: {_RANGE[i]}", *(share(ratios[t][i], 0) for t in dates)]
        for name, ratios in bases["funding_ratios"].items()
        for i in (1, 0)
    ]
    note = "The policy's funding ratio, before the date's payment for a deficit."
    return Part("Funding on the other bases", _header(bases["years"], dates), rows, note)


def _buyout(buyout: Result) -> Part:
    dates, chances = _shown(buyout["years"])[1:], {"policy": buyout["chance"]} | buyout["baselines"]
    rows = [[title(name).removeprefix("the "), *(share(by[t], 0) for t in dates)] for name, by in chances.items()]
    note = "A scheme that has been bought out counts as fully funded on that basis from then on, and holds nothing."
    return Part("The chance of a buy-out by each year", _header(buyout["years"], dates), rows, note)


def _shown(years: Sequence[float]) -> list[int]:
    return sorted({round(place) for place in np.linspace(0, len(years) - 1, _DATES_SHOWN)})


def _header(years: Sequence[float], dates: Sequence[int]) -> list[str]:
    return ["", *(f"year {years[t]:g}" if t else "today" for t in dates)]
