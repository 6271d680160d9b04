"""The reasons for the advice, in words and tables that need no knowledge of the method and name no study key."""

from collections.abc import Iterator, Sequence

from branchwise.inputs.names import listed
from branchwise.report.cells import Part, amount, counted, figure, roughly, share
from branchwise.report.sentences import Result, TextTable, spoken

_LIMITS_SHOWN, _NEXT_TO_NOTHING = 6, 1e-5  # the second is a share of the fund


def lead(found: Result) -> str:
    said = [trades_that_matter(found)]
    if costly := costly_limits(found):
        worth = roughly(costly[0]["money_per_point"])
        said.append(f"The costliest limit is that of {_worded(costly[0])}: a point more room is worth {worth}.")
    if resting := main_assumptions(found):
        said.append(f"The outlook rests most on {subject(found, resting[0])}.")
    return " ".join(filter(None, said))


def parts(found: Result) -> Iterator[Part]:
    yield ranges(found)
    if found["break_even"]:
        yield unheld(found)
    if costly_limits(found):
        yield limits(found)
    if found["assumptions"]:
        yield assumptions(found)


def trades_that_matter(found: Result) -> str:
    if not (smallest := found["smallest_trade"]):
        return ""
    if smallest["gain"] <= found["loss"]:
        return f"Unless a limit requires it, no trade is urgent: waiting costs less than {roughly(found['loss'])}."
    matter = [spoken(asset) for asset, one in found["ranges"].items() if one["matters"]]
    which = (
        f"What matters is the weight in {listed(matter)}."
        if matter
        else "No single trade matters much, but together they do."
    )
    return (
        f"{which} Trading now, and not at the next decision, gains {roughly(smallest['gain'])}. Moving "
        f"{amount(smallest['moves'], beside=found['fund'])} gets nine tenths of that, where the whole advice moves "
        f"{amount(smallest['advice_moves'], beside=found['fund'])}."
    )


def ranges(found: Result) -> Part:
    smallest, rows = found["smallest_trade"], []
    for asset, one in found["ranges"].items():
        row = [spoken(asset), share(one["advised"], 0), f"{share(one['low'], 0)} to {share(one['high'], 0)}"]
        if smallest:
            row += [share(one["current"], 0), "yes" if one["matters"] else "no"]
            row.append(amount(smallest["trades"][asset], "+", found["fund"]))
        rows.append(row)
    header = ["asset", "advised", "nearly as good", *(["now", "trade matters", "smallest trade"] if smallest else [])]
    loss = roughly(found["loss"])
    note = f"Within its range, a weight costs less than {loss} until the next decision, if the others adapt."
    if smallest:
        note += " A trade matters if today's weight lies outside it. The smallest trades get nine tenths of the gain."
    return Part("How exact the weights need be", header, rows, note)


def unheld(found: Result) -> Part:
    rows = [
        [
            spoken(asset),
            share(found["expected_returns"][asset]),
            "none within reason" if needed is None else share(needed),
        ]
        for asset, needed in found["break_even"].items()
    ]
    note = "Both are compound returns a year. The second is the least at which the advice would hold some."
    return Part("Why some assets are not held", ["asset", "expected return", "return needed"], rows, note)


def _worded(limit: Result) -> str:
    return " ".join(map(spoken, limit["words"].split(" ")))


def costly_limits(found: Result) -> list[Result]:
    simulated = [limit for limit in found["limits"] if limit["is_simulated"]]
    return [limit for limit in simulated if limit["money_per_point"] > _NEXT_TO_NOTHING * found["fund"]][:_LIMITS_SHOWN]


def limits(found: Result) -> Part:
    costly = costly_limits(found)
    rows = [
        [
            _worded(one),
            roughly(one["money_per_point"]),
            share(one["share_binding"], 0),
            "yes" if one["binds_today"] else "no",
        ]
        for one in costly
    ]
    note = "The gain is in money today, from easing that limit alone by one percentage point at every date."
    note += " The other limits cost less." if len(costly) < len(found["limits"]) else ""
    return Part(
        "What the limits cost",
        ["limit", "gain from a point", "decisions that it holds back", "today's too"],
        rows,
        note,
    )


def subject(found: Result, row: Result) -> str:
    if row["kind"] == "volatility":
        return "how volatile the assets are"
    if not row["asset"]:
        return "the expected returns taken together"
    return f"the return of {share(found['expected_returns'].get(row['asset']))} a year from {spoken(row['asset'])}"


def label(row: Result) -> str:
    if row["kind"] == "volatility":
        return f"all volatilities ± {row['error']:.0%} of themselves"
    return f"{spoken(row['asset'])} return ± {row['error']:.1%}" if row["asset"] else "all returns together"


def main_assumptions(found: Result) -> Sequence[Result]:
    """The three that move the outlook most. That of all returns together would only repeat the others."""
    single = [row for row in found["assumptions"] if row["asset"] or row["kind"] != "return"]
    return [row for row in single if abs(row["higher"]["money"] - row["lower"]["money"]) > found["loss"]][:3]


def if_wrong(found: Result, row: Result) -> str:
    """One assumption, and what its being wrong in the worse direction would do."""
    side = min(("lower", "higher"), key=lambda side: row[side]["money"])
    worse, size = row[side], counted(round(100 * row["error"], 2), "point")
    if row["kind"] == "volatility":
        size = f"{row['error']:.0%} of itself"
    change = "the advice would hardly change"
    if worse["moved"] >= 0.01:
        change = f"{worse['moved']:.0%} of the fund should be invested differently"
    effect = f"{'lose' if worse['money'] < 0 else 'gain'} {roughly(abs(worse['money']))}"
    said = f"{subject(found, row)}. If that is {side} by {size}, the fund would {effect} in money today, and {change}."
    return said[0].upper() + said[1:]


def assumptions(found: Result) -> Part:
    rows = [
        [
            label(row),
            *(roughly(row[side]["money"], "+", found["loss"]) for side in ("lower", "higher")),
            share(max(row[side]["moved"] for side in ("lower", "higher")), 0),
            roughly(row["value_of_knowing"], least=found["loss"]),
        ]
        for row in found["assumptions"]
    ]
    header = ["assumption", "if lower", "if higher", "fund to move", "value of knowing"]
    note = (
        "Gains and losses are in money today. The value of knowing is what the fund would gain, on average, by "
        "learning now which way the assumption is wrong. Research is best spent where that is high."
    )
    return Part("Which assumptions matter", header, rows, note)


def limits_by_key(found: Result) -> TextTable:
    """Every limit, for the workbook. The gain of one that was not simulated comes from its duals, and is overstated."""
    rows = [
        [
            one["key"],
            figure(one["gain_per_point"]),
            figure(one["money_per_point"]),
            "yes" if one["is_simulated"] else "no",
        ]
        for one in found["limits"]
    ]
    return ["key", "gain in the objective", "in money today", "simulated"], rows
