"""The board's first page. Each sentence follows from the result, and none names a study key."""

from collections.abc import Mapping

from branchwise.evaluation.baselines.names import baselines_of
from branchwise.evaluation.statistics import is_clear
from branchwise.inputs.names import listed
from branchwise.report import sentences
from branchwise.report.cells import amount, roughly, share
from branchwise.report.sentences import Result, TextTable, spoken
from branchwise.sampling.stopping import SETTLED

RISK_NAMES = {"rates": "interest rates", "other": "other assets"}
_SMALL_TRADE, _MOST_NAMED = 0.01, 2  # a share of the fund
_LITTLE_GAIN = 0.5  # basis points a year
_SAME_RISK, _SAME_RETURN = 0.03, 5e-4


def cautions(result: Result) -> list[str]:
    """What the board must know before it reads on. The actuary's pages have the remedies."""
    said = {
        "This advice rests on default preferences, which mind risk very little.": result.get("has_default_preferences"),
        "The calculation did not settle, so a longer one could give other advice.": result["stop_reason"]
        not in SETTLED,
        "The advice has not been tested on simulated futures.": not result["out_of_sample"],
        "The advice takes more risk than the board's budget allows.": result.get("exceeds_risk_budget"),
    }
    return [words for words, applies in said.items() if applies]


def standing(result: Result) -> str:
    if not (today := result.get("standing")):
        return ""
    assets, owed = today["assets"], today["liability"]
    if not owed:
        return f"The fund holds {amount(assets)}."
    gap = amount(abs(assets - owed), beside=assets)
    outcome = (
        "just fully funded"
        if abs(assets / owed - 1) < 5e-4
        else f"{gap} in {'surplus' if assets > owed else 'deficit'}"
    )
    return (
        f"The scheme holds {amount(assets)}. Its liability, which is today's value of the pensions that it owes, is "
        f"{amount(owed)}. So it is {outcome}, and its funding ratio, the assets over the liability, is "
        f"{share(assets / owed)}."
    )


def bases_table(result: Result) -> TextTable | None:
    today = result.get("standing")
    if not (today and today["bases"]):
        return None
    assets, bases = today["assets"], {"funding (as above)": today["liability"]} | today["bases"]
    rows = [
        [spoken(name), amount(owed), amount(assets - owed, "+", assets), share(assets / owed if owed else None)]
        for name, owed in bases.items()
    ]
    return ["basis", "liability", "surplus", "funding ratio"], rows


def advice(result: Result) -> list[str]:
    """What to do, why, and what it is worth."""
    return list(filter(None, [_action(result), _reason(result), _worth(result)]))


def _weights(result: Result) -> tuple[dict[str, float], dict[str, float]]:
    """Those of today, and the advised ones."""
    held = result["first_stage"]
    before = {asset: amount - result["trades"][asset] for asset, amount in held.items()}
    now, advised = ({a: v / (sum(side.values()) or 1) for a, v in side.items()} for side in (before, held))
    return now, advised


def _action(result: Result) -> str:
    if not result["trades"]:
        return f"Hold {sentences.weights(result['first_stage'])}."
    now, advised = _weights(result)
    changes = {asset: advised[asset] - now[asset] for asset in now}
    moved, fund = sum(map(abs, changes.values())) / 2, sum(result["first_stage"].values())
    if moved < _SMALL_TRADE:
        return "Keep the present mix for now."

    def largest(sign: int, way: str) -> str:
        ranked = sorted((a for a in changes if sign * changes[a] > 0), key=lambda a: -sign * changes[a])
        named = [asset for asset in ranked[:_MOST_NAMED] if sign * changes[asset] >= moved / 10] or ranked[:1]
        is_all = sum(sign * changes[asset] for asset in named) > 0.95 * moved
        words = listed(f"{spoken(a)} (from {share(now[a], 0)} to {share(advised[a], 0)})" for a in named)
        return f"{way} {words}" if is_all else f"mainly {way} {words}"

    ways = f"{largest(1, 'into')}, and {largest(-1, 'out of')}"
    traded = sum(map(abs, result["trades"].values())) / 2
    move = f"{amount(traded, beside=fund)}, or {traded / fund:.0%} of the fund, {ways}"
    if _gains_nothing(result):
        return f"There is no need to trade, though the best mix that was found would move {move}."
    return f"Move {move}."


def _gains_nothing(result: Result) -> bool:
    """Whether the current strategy keeps to the limits, and is as good as the advice."""
    if not (gain := (result.get("gain_over_current") or {}).get("total")) or result.get("is_beyond_limits"):
        return False
    is_little = gain["basis_points"] and gain["basis_points"]["mean"] < _LITTLE_GAIN
    return bool(is_little or not is_clear(gain["objective"]["low"], result["out_of_sample"]["mean"]))


def _reason(result: Result) -> str:
    risk = result.get("risk_today")
    if not (risk and risk["current"]):
        return ""
    now, advised = risk["current"], risk["advised"]
    more_risk, more_return = (
        advised["total"] - now["total"],
        round(advised["expected_return"], 3) - round(now["expected_return"], 3),
    )
    loss = "the loss in the worst year of twenty"
    if abs(more_risk) <= _SAME_RISK * now["total"]:
        of_risk = f"leaves {loss} at about {amount(advised['total'])}"
    else:
        changes = {
            name: advised["parts"][name] - size for name, size in now["parts"].items() if name != "diversification"
        }
        cause = max(changes, key=lambda name: more_risk * changes[name])
        of_risk = (
            f"{'raises' if more_risk > 0 else 'cuts'} {loss} from {amount(now['total'])} to {amount(advised['total'])}"
        )
        if more_risk * changes[cause] > 0:
            of_risk += (
                f", chiefly by taking {'more' if more_risk > 0 else 'less'} risk from {RISK_NAMES.get(cause, cause)}"
            )
    of_return = "leaves the expected return as it is"
    if abs(more_return) >= _SAME_RETURN:
        of_return = (
            f"{'adds' if more_return > 0 else 'gives up'} {100 * abs(more_return):.1f} points of expected return"
        )
    limits = "brings the fund within its limits, " if result.get("is_beyond_limits") else ""
    return f"That {limits}{of_risk}, and {of_return}."


def _worth(result: Result) -> str:
    gain = (result.get("gain_over_current") or {}).get("total")
    if not gain:
        return ""
    if _gains_nothing(result) or not is_clear(gain["objective"]["low"], result["out_of_sample"]["mean"]):
        return "On simulated futures, the advice does no better than the present mix by any amount that matters."
    worth = f"as good as having {roughly(gain['money']['mean'])} more today" if gain["money"] else "better"
    return f"Weighing risk against return over {_horizon(result)}, following the advice now and later is {worth}."


def _horizon(result: Result) -> str:
    return f"{result['times'][-1]:g} years" if result["times"][-1] != 1 else "a year"


def changes_table(result: Result) -> TextTable | None:
    """The current strategy beside the advice."""
    risk, hedge, outlook = (result.get(key) or {} for key in ("risk_today", "hedge", "by_strategy"))
    rows, sides, strategies = [], ("current", "advised"), ("current", "policy")
    if risk.get("current"):
        rows.append(["expected return in the coming year", *(share(risk[side]["expected_return"]) for side in sides)])
        what = "the liability moving too" if (result.get("standing") or {}).get("liability") else ""
        loss = "loss against what is expected, in the worst year of twenty" + (f", with {what}" if what else "")
        rows.append([loss, *(amount(risk[side]["total"]) for side in sides)])
    for name in ("rates", "inflation"):
        if hedge and hedge["current"][name] is not None:
            words = (
                f"hedge ratio: the share of the liability's risk from {RISK_NAMES.get(name, name)} that assets offset"
            )
            rows.append([words, *(share(hedge[side][name], 0) for side in sides)])
    if "current" not in outlook:
        return (["", "current", "advised"], rows) if rows else None
    paid = [outlook[name]["contributions"] for name in strategies]
    if any(paid):
        rows.append(["contributions a year, on average", *map(amount, paid)])
    if highest := _highest_contributions(result):
        rows.append(
            ["highest contributions in a year, in one future of twenty", *(highest[name] for name in strategies)]
        )
    if goal := sentences.chance_of_goal(result):
        rows.append([f"chance of {goal[1]}", *(share(outlook[name]["chance_of_goal"], 0) for name in strategies)])
    if buyout := result.get("buyout"):
        chances = buyout["baselines"]["current"][-1], buyout["chance"][-1]
        rows.append(
            [
                f"chance that an insurer has taken over the pensions in {_horizon(result)}",
                *(share(c, 0) for c in chances),
            ]
        )
    return ["", "current", "advised"], rows


def _highest_contributions(result: Result) -> Mapping[str, str]:
    paid = result.get("contributions") or {}
    if "share_of_payroll" in paid:
        return {name: f"{share(rate, 0)} of pay" for name, rate in paid["share_of_payroll"]["highest"].items()}
    return {name: amount(most) for name, most in paid["money"]["highest"].items()} if paid else {}


def trade_off(result: Result) -> str:
    """A reader will ask why the advice is better, if its chance of the goal is lower."""
    outlook, tested = result.get("by_strategy") or {}, result["out_of_sample"]
    if "current" not in outlook or outlook["policy"]["chance_of_goal"] > outlook["current"]["chance_of_goal"] - 0.02:
        return ""
    is_safer = tested["cvar"] > baselines_of(tested)["current"]["cvar"]
    return "The advice accepts a lower chance of the goal" + (
        ", for a better end in the worst futures."
        if is_safer
        else ", since the stated preferences weigh every year, and not only the last."
    )


def rule_in_brief(result: Result) -> str:
    if not (rule := result.get("rule")):
        return ""
    rows, by = rule["rows"], "funding ratio" if rule["level"] == "funding_ratio" else "fund's wealth"
    named = {spoken(asset): weight for asset, weight in rows[0]["mix"].items()}
    what = (
        f"a fixed mix of {sentences.weights(named)}"
        if len(rows) == 1
        else f"a table of {len(rows)} mixes, chosen by the {by if 'level' in rows[0] else 'year'}"
    )
    cost = rule["gives_up"]["money"]
    if rule["is_recommended"] or not cost:
        against = "On simulated futures it does as well as planning anew each time." if rule["is_recommended"] else ""
    else:
        against = f"It needs no model, and gives up {roughly(cost['mean'])} against planning anew each time."
    return f"For later decisions, adopt {what}. {against}".rstrip()


def risk_table(result: Result) -> TextTable:
    sides = {side: risk for side, risk in result["risk_today"].items() if risk}
    size = max(risk["total"] for risk in sides.values())
    rows = [
        [RISK_NAMES.get(name, name), *(amount(risk["parts"][name], beside=size) for risk in sides.values())]
        for name in shown_risks(result)
    ]
    return ["risk", *sides], [*rows, ["in all", *(amount(risk["total"]) for risk in sides.values())]]


def shown_risks(result: Result) -> list[str]:
    sides = list(filter(None, result["risk_today"].values()))
    return [name for name in sides[0]["parts"] if any(abs(one["parts"][name]) > 0.005 * one["total"] for one in sides)]


def mix_table(result: Result) -> TextTable:
    return with_spoken_names(sentences.allocation_table(result))


def with_spoken_names(table: TextTable) -> TextTable:
    return table[0], [[spoken(row[0]), *row[1:]] for row in table[1]]
