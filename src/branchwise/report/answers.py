"""The answers to the questions in words and tables, the same for the terminal, the report and the UI."""

from collections.abc import Callable, Mapping, Sequence

from branchwise.evaluation.baselines.names import baselines_of, short_title
from branchwise.inputs.names import listed
from branchwise.report import explanation, sampled
from branchwise.report.baselines import strategies as outcomes_of
from branchwise.report.cells import amount, chance, share, span, to_hundred
from branchwise.report.sentences import Result, TextTable, goal

Summary = tuple[str, dict[str, TextTable]]  # a few sentences, and tables by their titles
_OF_A_SCHEME = ["funding ratio", "extra from sponsor"]
_FIGURES = {
    "objective": "objective",
    "chance_of_target": "chance of the target",
    "terminal_wealth": "mean terminal wealth",
    "cvar": "CVaR of terminal wealth",
    "funding_ratio": "mean final funding ratio",
}


def summary(kind: str, result: Result) -> Summary:
    return _SUMMARIES[kind](result)


def weights_table(columns: Mapping[str, Mapping[str, float]], digits: int = 0) -> TextTable:
    """A row per asset, and a column for each set of weights."""
    assets = list(next(iter(columns.values())))
    shown = [to_hundred((weights[asset] for asset in assets), digits) for weights in columns.values()]
    return ["asset", *columns], [list(row) for row in zip(assets, *shown, strict=True)]


def _backtest(result: Result) -> Summary:
    strategies = result["strategies"]
    is_pension = strategies["policy"].get("funding_ratio") is not None
    header = ["strategy", "final wealth", *(_OF_A_SCHEME if is_pension else [])]
    header += ["return a year", "volatility", "worst drawdown", "turnover a year", "costs"]
    rows = []
    for key, strategy in strategies.items():
        funding = (
            [share(strategy["funding_ratio"]), amount(strategy["contributions"], beside=strategy["wealth"])]
            if is_pension
            else []
        )
        rates = [share(strategy[name]) for name in ("volatility", "max_drawdown", "turnover")]
        costs = amount(strategy["costs"], beside=strategy["wealth"])
        rows.append(
            [short_title(key), amount(strategy["wealth"]), *funding, share(strategy["annual_return"], 2), *rates, costs]
        )
    policy = share(strategies["policy"]["annual_return"], 2)
    others = [
        f"{short_title(key)} {share(strategies[key]['annual_return'], 2)}" for key in strategies if key != "policy"
    ]
    lead = (
        f"From {result['from']} to {result['to']} the policy earned {policy} a year after costs. The baselines earned: "
        f"{listed(others)}. {result['caution']}"
    )
    return lead, {"Strategies": (header, rows)}


def decisions_table(result: Result) -> TextTable:
    decisions = result["decisions"]
    is_pension = decisions[0].get("funding_ratio") is not None
    rows = []
    for decision in decisions:
        funding = (
            [share(decision["funding_ratio"]), amount(decision["contribution"], beside=decision["wealth"])]
            if is_pension
            else []
        )
        costs = amount(decision["costs"], beside=decision["wealth"])
        rows.append([decision["date"], amount(decision["wealth"]), *funding, share(decision["turnover"]), costs])
    return ["date", "wealth", *(_OF_A_SCHEME if is_pension else []), "turnover", "costs"], rows


def _frontier(result: Result) -> Summary:
    points, today, noun = result["points"], result["holdings"], "surplus" if result["is_pension"] else "wealth"
    has_sponsor = any(point["contributions"] for point in points)

    def row(label: str, point: Result) -> list[str]:
        sponsor = [amount(point["contributions"], beside=point["risk"]["mean"])] if has_sponsor else []
        return [label, span(point["reward"]), span(point["risk"]), share(point["chance_of_target"], 0), *sponsor]

    header = [result["key"], "reward", "risk", "chance of target", *(["extra from sponsor"] if has_sponsor else [])]
    policies = [row(f"{point['value']:g}", point) for point in points]
    paths, mixes = (
        [row(f"{p['value']:g}", p[part]) for p in points if part in p] for part in ("glide_path", "fixed_mix")
    )
    own = [row(name, figures) for name, figures in result.get("baselines", {}).items()]
    safest, boldest = (pick(points, key=lambda point: point["risk"]["mean"]) for pick in (min, max))
    risk, reward = (boldest[name]["mean"] - safest[name]["mean"] for name in ("risk", "reward"))
    lead = (
        f"From {result['key']} = {boldest['value']:g} to {safest['value']:g}, risk falls by {amount(risk)}, and reward "
        f"{'falls' if reward >= 0 else 'rises'} by {amount(abs(reward))}. Reward is the mean {noun} at the horizon. "
        f"Risk is how far below that the worst {100 - 100 * result['cvar_level']:.3g}% of {result['paths']:,} "
        "out-of-sample paths end, on average."
    )
    allocations = {f"{point['value']:g}": point["weights"] for point in points} | (
        {"held now": today["weights"]} if today else {}
    )
    tables = {
        "The policy": (header, policies),
        "Glide paths": (header, paths),
        "Fixed mixes": (header, mixes + ([row("held now", today)] if today else [])),
        "Your own baselines": (["baseline", *header[1:]], own),
        "Today's allocation": weights_table(allocations),
    }
    return lead, {title: table for title, table in tables.items() if table[1]}


def _stress(result: Result) -> Summary:
    own, *cases = result["cases"]
    is_pension = "funding_ratio" in own["first_date"]
    first = f"{'funding ratio' if is_pension else 'wealth'} in year {result['times'][1]:g}"
    header = ["case", "strategy", first, "chance of target", "median at the end", f"CVaR {own['cvar_level']:.0%}"]
    rows = []
    for case in result["cases"]:
        for key, outcome in outcomes_of(case).items():
            early = (
                share(outcome["first_date"]["funding_ratio"]) if is_pension else amount(outcome["first_date"]["wealth"])
            )
            ends = [
                chance(outcome["chance_of_target"]),
                amount(outcome["terminal_wealth"]["p50"]),
                amount(outcome["cvar"]),
            ]
            rows.append([case["name"] if key == "policy" else "", short_title(key), early, *ends])
    worst = min(cases, key=lambda case: (case["chance_of_target"]["mean"], case["terminal_wealth"]["mean"]))
    usual, least = (case["chance_of_target"]["mean"] for case in (own, worst))
    lead = (
        f"The chance of {goal(result['goal'], result['times'][-1])} is {usual:.0%} in the study's own market, and "
        f"{least:.0%} in the {'worst case' if len(cases) > 1 else 'case'}: {worst['name']}."
    )
    return lead, {"Cases": (header, rows)}


def objectives_table(result: Result) -> TextTable:
    rows = [
        [case["name"], span(case), *(span(baseline["advantage"]) for baseline in baselines_of(case).values())]
        for case in result["cases"]
    ]
    return [
        "case",
        "policy's objective",
        *(f"lead over {short_title(name)}" for name in baselines_of(result["cases"][0])),
    ], rows


def _compare(result: Result) -> Summary:
    def judged(change: Result, shown: Callable[..., str]) -> list[str]:
        verdict = {True: "yes", False: "no", None: "not measured"}[change["is_real"]]
        return [
            shown(change["after"] - change["before"], sign="+"),
            "" if change["noise"] is None else shown(change["noise"]),
            verdict,
        ]

    header, advice = ["before", "after", "change", "noise", "beyond noise"], result["advice"]
    weights: Sequence[list[str]] = [
        to_hundred(change[when] for change in advice.values()) for when in ("before", "after")
    ]
    moves = [[a, old, new, *judged(advice[a], share)] for a, old, new in zip(advice, *weights, strict=True)]
    outlook = []
    for key, change in result["outlook"].items():
        shown: Callable[..., str] = share if key in ("chance_of_target", "funding_ratio") else amount
        outlook.append([_FIGURES[key], shown(change["before"]), shown(change["after"]), *judged(change, shown)])
    tables = {
        "The advice": (["asset", *header], moves),
        "The outlook": (["figure", *header], outlook),
        "The inputs": (["key", "before", "after"], [list(row.values()) for row in result["inputs"]]),
    }
    return result["verdict"], {title: table for title, table in tables.items() if table[1]}


def _explain(result: Result) -> Summary:
    return explanation.lead(result), {part.title: (part.header, part.rows) for part in explanation.parts(result)}


_SUMMARIES: dict[str, Callable[[Result], Summary]] = {
    "backtest": _backtest,
    "frontier": _frontier,
    "stress": _stress,
    "compare": _compare,
    "explain": _explain,
    "sample": sampled.summary,
}
