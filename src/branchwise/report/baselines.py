"""The policy against its baselines, and the rule, in words and in tables of text."""

from branchwise.evaluation.baselines.names import baselines_of, title
from branchwise.evaluation.certainty_equivalent import USELESS_BOUND
from branchwise.evaluation.statistics import is_clear
from branchwise.inputs.names import listed
from branchwise.report.cells import Number, amount, between, roughly, share, span, to_hundred
from branchwise.report.sentences import Result, TextTable, weights

_LEVELS = {
    "funding_ratio": "funding level",
    "wealth_over_target": "share of the target",
    "wealth_over_today": "share of today's wealth",
}
_SOURCES = {
    "better_mix": "a better fixed mix",
    "funding_level": "responding to the {level}",
    "rest": "the rest of the policy",
    "total": "in all",
}
_CONCENTRATED, _VOLATILE = 0.8, 0.12  # the weight of one asset, and the funding level's volatility
_RISKIER = 1.2  # times the least volatility
_TOO_LOOSE = "The dual bound is too loose here to say how much better any other strategy could do."


def strategies(tested: Result) -> dict[str, Result]:
    """The outcomes of the policy, and then of each baseline."""
    return {"policy": tested} | baselines_of(tested)


def strongest(tested: Result) -> str:
    baselines = baselines_of(tested)
    return str(tested.get("strongest") or min(baselines, key=lambda name: baselines[name]["advantage"]["mean"]))


def against_the_strongest(tested: Result) -> str:
    name = strongest(tested)
    lead = baselines_of(tested)[name]["advantage"]
    if is_clear(lead["low"], tested["mean"]):
        said = "the policy beats it"
    elif is_clear(-lead["high"], tested["mean"]):
        said = "it beats the policy"
    else:
        said = "these paths cannot tell it from the policy"
    return f"The strongest baseline is {title(name)}, and {said}."


def headline(result: Result) -> str:
    """The one lead that is quoted first. A run from 0.2.0 or before has it only in the objective's units."""
    tested = result["out_of_sample"]
    lead = result.get("lead") or {"objective": baselines_of(tested)[strongest(tested)]["advantage"], "money": None}
    return f"{against_the_strongest(tested)} The policy's lead is {_worth(lead)}."


def timing(result: Result) -> str:
    """How much of the lead comes from timing the market, if that was measured."""
    if not (gain := result.get("timing")):
        return ""
    lead, mean = result["lead"]["objective"], result["out_of_sample"]["mean"]
    said = f"Timing the market is {_worth(gain)}"
    if not is_clear(gain["objective"]["low"], mean):
        said += ", which these paths cannot tell from nothing"
    elif gain["objective"]["mean"] >= lead["mean"]:
        said += ", which is the policy's whole lead or more"
    else:
        said += f", which is {gain['objective']['mean'] / lead['mean']:.0%} of the policy's lead"
    return f"{said}. That is what the policy loses if it plans with average premia and volatilities in every state."


def _worth(difference: Result) -> str:
    if not difference["money"]:
        return f"{span(difference['objective'])} in the objective's own units"
    today, yearly = money(difference["money"]), _points(difference["basis_points"])
    return f"worth {today} in money today, or {yearly} basis points a year"


def money(interval: Result) -> Number:
    """An interval of money, with no more digits than it can bear."""
    return between(*(interval[end] for end in ("mean", "low", "high")))


def _points(interval: Result) -> Number:
    text = f"{round(interval['mean'], 1) + 0.0:.1f} ± {interval['high'] - interval['mean']:.1f}"
    return Number(text, "0.0", *(interval[end] for end in ("mean", "low", "high")))


def bound(result: Result) -> str:
    """How much better anyone could do than the policy."""
    best, equivalents = result.get("best_possible"), result.get("worth")
    if not best or best["mean"] is None:
        return "There is no dual bound on the best policy: with foresight, some path has no optimum." if best else ""
    said = f"No policy can expect an objective better than {span(best)}."
    if equivalents:
        left = equivalents["left_to_gain"]
        if left["basis_points"] > USELESS_BOUND:
            return _TOO_LOOSE
        return f"{said} So the optimality gap is at most {_at_most(left)}."
    return _TOO_LOOSE if result.get("rule") and not result["rule"]["gives_up_at_most"] else said


def _at_most(equivalent: Result) -> str:
    return f"{roughly(equivalent['money'])} in money today, or {equivalent['basis_points']:.1f} basis points a year"


def comparison_table(result: Result) -> TextTable:
    tested, prices = result["out_of_sample"], result.get("marginal_values")
    header = ["", "objective (95% interval)", "policy's lead in the objective", *(["in money today"] if prices else [])]
    rows = []
    for name, outcome in strategies(tested).items():
        leads = [""] * (len(header) - 2)
        if lead := outcome.get("advantage"):
            leads = [span(lead), *([money({end: lead[end] / prices["money"] for end in lead})] if prices else [])]
        risk = (
            amount(outcome["terminal_wealth"]["p50"]),
            share(outcome["shortfall_probability"]),
            amount(outcome["cvar"]),
        )
        rows.append([title(name).removeprefix("the "), span(outcome), *leads, *risk])
    return [*header, "median wealth", "shortfall", f"CVaR {tested['cvar_level']:.0%}"], rows


def sources_table(result: Result) -> TextTable:
    """Where the policy's gain over the current strategy comes from."""
    gains, level = (
        result["gain_over_current"],
        "funding level" if result["rule"]["level"] == "funding_ratio" else "fund's wealth",
    )
    labels = [source.format(level=level) for source in _SOURCES.values()]
    if not gains["total"]["money"]:
        return ["", "in the objective"], [
            [label, span(gains[key]["objective"])] for key, label in zip(_SOURCES, labels, strict=True)
        ]
    rows = [
        [label, money(gains[key]["money"]), _points(gains[key]["basis_points"])]
        for key, label in zip(_SOURCES, labels, strict=True)
    ]
    return ["", "in money today", "basis points a year"], rows


def fixed_mix(tested: Result) -> str:
    band = tested.get("fixed_mix_band")
    within = f", with a no-trade band of {100 * band:g} points on illiquid assets" if band else ""
    return f"The best fixed mix is {weights(tested['fixed_mix_weights'])}{within}."


def rule_table(rule: Result) -> TextTable:
    """A column for each row of the rule, since it has fewer of those than assets."""
    rows = rule["rows"]
    is_whole = all(round(100 * weight, 6).is_integer() for row in rows for weight in row["mix"].values())
    columns = [to_hundred(row["mix"].values(), 0 if is_whole else 1) for row in rows]

    def place(row: Result) -> str:
        level = f"{100 * row['level']:.4g}%" if "level" in row else ""
        return ", ".join(filter(None, [f"year {row['year']:g}" if "year" in row else "", level])) or "weight"

    corner = _LEVELS[rule["level"]] if "level" in rows[0] else "asset"
    lines = [list(line) for line in zip(rows[0]["mix"], *columns, strict=True)]
    risks = [["yearly volatility of the level", *map(share, rule["volatilities"])]] if "volatilities" in rule else []
    hedges = [
        [f"hedge ratio for {risk}", *(share(of_row[risk], 0) for of_row in rule["hedge_ratios"])]
        for risk, ratio in rule.get("hedge_ratios", [{}])[0].items()
        if ratio is not None
    ]
    return [corner, *map(place, rows)], lines + hedges + risks


def how_to_follow(rule: Result) -> str:
    rows, level = rule["rows"], _LEVELS[rule["level"]]
    if len(rows) == 1:
        said = [f"Rebalance to this mix at each decision date. Responding to the {level} adds next to nothing."]
    else:
        by = " and ".join([level] * ("level" in rows[0]) + ["year"] * ("year" in rows[0]))
        said = [f"At each decision date, hold the mix for the {by}."]
        said.append("Between two columns, blend them in proportion, and beyond the table, use the nearest.")
        if "level" in rows[0] and "level_today" in rule:
            said.append(f"Today's level is {rule['level_today']:.0%}.")
    if rule["one_way"]:
        said.append("The highest level so far counts, so risk is never put back.")
    if rule["band"]:
        assets = listed(rule.get("illiquid") or ["an illiquid asset"], "or")
        said.append(f"Trade {assets} only back to within {100 * rule['band']:g} points of its weight.")
    return " ".join(said)


def caution(rule: Result) -> str:
    """What a trustee would find odd in a pension fund's rule, with its cause."""
    rows, risks = rule["rows"], rule["volatilities"]
    if rule["level"] != "funding_ratio":
        return ""
    asset, weight = max(rule["mix_today"].items(), key=lambda pair: pair[1])
    if weight >= _CONCENTRATED and min(risks) >= _VOLATILE:
        return (
            f"Take care: it holds {weight:.0%} in {asset}, since the preferences mind risk very little and no "
            "limit stops it. If the board minds more, it should set limits or a risk budget before adopting anything."
        )
    latest = [number for number, row in enumerate(rows) if row.get("year") == rows[-1].get("year")]
    safest = min(latest, key=risks.__getitem__)
    if risks[-1] > _RISKIER * risks[safest]:
        return (
            f"Above {rows[safest]['level']:.0%} it takes more risk again, since the preferences value a surplus. "
            "The actuary can ask for a one-way rule, which never does."
        )
    return ""


def given_up(rule: Result) -> str:
    """What the rule gives up, and whether to adopt it."""
    said = f"What the rule gives up against the policy is {_worth(rule['gives_up'])}."
    if rule["is_recommended"]:
        said = f"We recommend the rule, since these paths do not show that the policy does any better. {said}"
    most = rule["gives_up_at_most"]
    return f"{said} Against any strategy at all it gives up at most {_at_most(most)}." if most else said


def recommendation(rule: Result) -> str:
    return f"{given_up(rule)} {caution(rule)}".rstrip()
