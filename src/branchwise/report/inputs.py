"""What was read, as tables of text: the same for `branchwise check` and the report."""

from collections.abc import Iterator, Sequence

from branchwise.report import estimates
from branchwise.report.cells import counted, exact, figure, share, to_hundred
from branchwise.report.sentences import Result

Section = tuple[str, list[str], list[list[str]]]  # a title, a header and rows


def sections(summary: Result) -> Iterator[Section]:
    if summary["series"]:
        yield series_table(summary["series"])
    if summary["assumptions"]:
        yield "Assumptions", ["asset", "read as"], [list(pair) for pair in summary["assumptions"].items()]
    if summary.get("shrinkage"):
        yield estimates.shrunk_means(summary["shrinkage"])[:3]
    if summary.get("views"):
        yield estimates.views(summary["views"])[:3]
    if summary["market"]["assets"]:
        yield _market(summary["market"], summary.get("asset_kinds", {}))
    currency = f", in {summary['currency']}" if summary["currency"] else ""
    if total := sum(summary["holdings"].values()):
        amounts = [*summary["holdings"].items(), ("total", total)]
        yield (
            f"Holdings{currency}",
            ["asset", "amount", "weight"],
            [
                [a, exact(v), w]
                for (a, v), w in zip(amounts, [*to_hundred(summary["holdings"].values()), share(1)], strict=True)
            ],
        )
    if summary["cash_flows"]:
        flows = zip(summary["size"]["times"][1:], summary["cash_flows"], strict=True)
        yield f"Cash flows{currency}", ["at year", "money in"], [[f"{t:g}", exact(flow, "+")] for t, flow in flows]
    if summary["liabilities"]:
        yield f"Payments{currency}", *_payments(summary)
    if summary.get("present_value"):
        figures = [exact(summary["present_value"]), f"{summary['duration']:.1f} years", share(summary["funding_ratio"])]
        yield "The payments' value today", ["present value", "duration", "funding ratio"], [figures]
    if bases := summary.get("bases"):
        rows = [[name, exact(one["present_value"]), share(one["funding_ratio"])] for name, one in bases.items()]
        yield "Other bases", ["basis", "present value", "funding ratio"], rows
    if ratios := {risk: ratio for risk, ratio in summary.get("hedge_ratio", {}).items() if ratio is not None}:
        yield "Hedge ratios today", list(ratios), [[share(ratio) for ratio in ratios.values()]]


def series_table(series: Sequence[Result]) -> Section:
    rows = []
    for column in series:
        is_share = column["annualised"] or (column["kind"] in ("yield", "spread") and bool(column["unit"]))
        figures = [share(column[key], 2) if is_share else figure(column[key], 4) for key in ("mean", "volatility")]
        said = [column["kind"], column["unit"], column["frequency"], column["from"], column["to"]]
        rows.append([f"{column['column']} in {column['file']}", column["name"] or "not used", *said, *figures])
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
    rows = [
        [asset, share(moments["mean"], 2), share(moments["volatility"])] for asset, moments in market["assets"].items()
    ]
    if not kinds:  # runs up to 0.2.0 stored none
        return title, ["asset", "mean log return", "volatility"], rows
    rows = [[*row, (kinds[row[0]] or "not known").replace("_", " ")] for row in rows]
    return title, ["asset", "mean log return", "volatility", "kind"], rows


def _payments(summary: Result) -> tuple[list[str], list[list[str]]]:
    flows = summary["liabilities"] | {f"({key})": summary[key] for key in ("contributions", "expenses")}
    rows = [
        [
            name,
            summary["indexed_to"].get(name, "").replace("_", " "),
            str(len(paid)),
            *map(exact, (*paid[:1], max(paid), sum(paid))),
        ]
        for name, paid in flows.items()
        if paid
    ]
    return ["class", "index", "years", "year 1", "largest", "sum"], rows


def size(summary: Result) -> str:
    sizes = summary["size"]
    nouns = {"fresh_paths": "out-of-sample path", "replications": "replication"}
    tests = [counted(sizes[key], noun) for key, noun in nouns.items() if sizes[key]]
    memory = f" It needs about {sizes['memory'] / 1e9:.1f} GB of memory." if "memory" in sizes else ""
    dates = f"{counted(len(sizes['times']) - 1, 'decision')} in {counted(round(sizes['times'][-1], 4), 'year')}"
    model = f"The run has {counted(sizes['assets'], 'asset')}, and {dates}."
    if not sizes["assets"]:
        model = f"The model lacks hold or wealth, so it gets no value function or baselines. It has {dates}."
    return (
        f"{model} Its tree starts with {sizes['first_tree']:,} scenarios, and may reach {sizes['scenarios']:,} in "
        f"{sizes['iterations']} iterations.{' Then come ' + ' and '.join(tests) + '.' if tests else ''}{memory}"
    )
