"""What was read, as tables of text: the same for `branchwise check` and the report."""

from collections.abc import Iterator, Sequence

from branchwise.report.cells import amount, figure, share, to_hundred
from branchwise.report.sentences import Result

Section = tuple[str, list[str], list[list[str]]]  # a title, a header and rows


def sections(found: Result) -> Iterator[Section]:
    if found["series"]:
        yield series_table(found["series"])
    if found["assumptions"]:
        yield "Assumptions", ["asset", "read as"], [list(pair) for pair in found["assumptions"].items()]
    yield _market(found["market"], found.get("asset_kinds", {}))
    currency = f", in {found['currency']}" if found["currency"] else ""
    if total := sum(found["holdings"].values()):
        rows = [*found["holdings"].items(), ("total", total)]
        yield (
            f"Holdings{currency}",
            ["asset", "amount", "weight"],
            [
                [a, amount(v), w]
                for (a, v), w in zip(rows, [*to_hundred(found["holdings"].values()), share(1)], strict=True)
            ],
        )
    if found["cash_flows"]:
        flows = zip(found["size"]["times"][1:], found["cash_flows"], strict=True)
        yield f"Cash flows{currency}", ["at year", "money in"], [[f"{t:g}", amount(flow, "+")] for t, flow in flows]
    if found["liabilities"]:
        yield f"Payments{currency}", *_payments(found)
    if found.get("present_value"):
        figures = [amount(found["present_value"]), f"{found['duration']:.1f} years", share(found["funding_ratio"])]
        yield "The payments' value today", ["present value", "duration", "funding ratio"], [figures]


def series_table(series: Sequence[Result]) -> Section:
    rows = []
    for one in series:
        is_share = one["annualised"] or (one["kind"] in ("yield", "spread") and bool(one["unit"]))
        figures = [share(one[key], 2) if is_share else figure(one[key], 4) for key in ("mean", "volatility")]
        said = [one["kind"], one["unit"], one["frequency"], one["from"], one["to"]]
        rows.append([f"{one['column']} in {one['file']}", one["name"] or "not used", *said, *figures])
    header = ["column", "used as", "kind", "unit", "data", "from", "to", "mean", "volatility"]
    return "History (for an asset, the mean and volatility are of its log return in a year)", header, rows


def _market(market: Result, kinds: Result) -> Section:
    window = market["window"]
    origin = (
        f"fitted to {window['observations']} observations from {window['from']} to {window['to']}" if window else ""
    )
    name = market["model"].rpartition("/")[2]
    title = f"Market: {', '.join(filter(None, (name, origin)))}, simulated for {market['years']:g} years"
    if market.get("is_over_cash"):
        title += ", with the stated returns as premia over cash"
    rows = [[asset, share(one["mean"], 2), share(one["volatility"])] for asset, one in market["assets"].items()]
    if not kinds:  # runs up to 0.2.0 stored none
        return title, ["asset", "mean log return", "volatility"], rows
    rows = [[*row, (kinds[row[0]] or "not known").replace("_", " ")] for row in rows]
    return title, ["asset", "mean log return", "volatility", "kind"], rows


def _payments(found: Result) -> tuple[list[str], list[list[str]]]:
    flows = found["liabilities"] | {f"({key})": found[key] for key in ("contributions", "expenses")}
    rows = [
        [
            name,
            found["indexed_to"].get(name, "").replace("_", " "),
            str(len(paid)),
            *map(amount, (*paid[:1], max(paid), sum(paid))),
        ]
        for name, paid in flows.items()
        if paid
    ]
    return ["class", "index", "years", "year 1", "largest", "sum"], rows


def size(found: Result) -> str:
    one = found["size"]
    tests = [f"{one[key]:,} {key.replace('_', ' ')}" for key in ("fresh_paths", "replications") if one[key]]
    memory = f" It needs about {one['memory'] / 1e9:.1f} GB of memory." if "memory" in one else ""
    return (
        f"The run has {one['assets']} assets, and {len(one['times']) - 1} decisions in {one['times'][-1]:g} years. Its "
        f"tree starts with {one['first_tree']:,} scenarios, and may reach {one['scenarios']:,} in {one['iterations']} "
        f"iterations.{' Then come ' + ' and '.join(tests) + '.' if tests else ''}{memory}"
    )
