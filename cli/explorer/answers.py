"""What the page is told: how to start, each strategy's outlook in words, and what is wrong with a rule."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from branchwise.errors import InputError
from branchwise.evaluation.baselines.names import RESERVED
from branchwise.evaluation.baselines.rule_terms import illiquid, trading_terms
from branchwise.evaluation.baselines.rule_text import as_toml
from branchwise.evaluation.baselines.settings import HIGHEST_LEVEL, OwnRule
from branchwise.report import board, sentences
from branchwise.report.cells import amount, in_currency, share, to_hundred, with_currency
from branchwise.tasks.questions.what_if import WhatIf

_MOST_ROWS, _ROUNDING, _WIDEST_BAND = 12, 0.15, 50  # the last two are in percent
_OF_AN_ASSET = re.compile(r"^(?:min|max)_weight\.(.*) = ")


class TypedRow(BaseModel):
    level: str = ""
    year: str = ""
    mix: list[str]


class Typed(BaseModel):
    """The form as it stands, in percent. It has only numbers, a name to print, and the number of a case."""

    model_config = ConfigDict(extra="forbid", str_max_length=80)

    rows: list[TypedRow] = Field(min_length=1, max_length=_MOST_ROWS)
    band: str = "0"
    one_way: bool = False
    case: int = Field(0, ge=0)
    name: str = "variant"


class BadFields(InputError):
    def __init__(self, messages: Mapping[str, str]) -> None:
        super().__init__(" ".join(messages.values()))
        self.messages = dict(messages)  # by the field's id on the page


def opening(what_if: WhatIf) -> dict[str, Any]:
    problem, result = what_if.instance.problem, what_if.run.result

    def typed(mix: Mapping[str, float]) -> list[str]:
        return [f"{float(weight[:-1]):g}" for weight in to_hundred(mix[asset] for asset in problem.assets)]

    starts = {"the advised mix": {"rows": [{"mix": typed(result["first_stage"])}]}}
    if problem.opening:
        starts["the current mix"] = {"rows": [{"mix": typed(problem.opening)}]}
    if rule := result.get("rule"):
        rows = [
            {"mix": typed(row["mix"])}
            | {key: f"{row[key] * unit:.6g}" for key, unit in (("level", 100), ("year", 1)) if key in row}
            for row in rule["rows"]
        ]
        starts = {
            "the rule to adopt": {"rows": rows, "band": f"{100 * rule['band']:g}", "one_way": rule["one_way"]}
        } | starts
    terms, count = trading_terms(problem, 0), len(problem.assets)
    with in_currency(what_if.run.currency):
        sign = with_currency("1").removesuffix("1")
    return {
        "name": what_if.instance.study.name,
        "assets": [sentences.spoken(asset) for asset in problem.assets],
        "least": (100 * terms.least[:count]).round(3).tolist() if terms else [0] * count,
        "most": (100 * terms.most[:count].clip(max=1)).round(3).tolist() if terms else [100] * count,
        "has_illiquid": bool(illiquid(problem).any()),
        "level": "funding ratio"
        if problem.has_liability
        else "wealth over its target"
        if problem.target
        else "wealth over today's",
        "starts": starts,
        "cases": [{"name": name, "description": description} for name, (description, _) in what_if.cases.items()],
        "times": problem.times,
        "paths": what_if.paths,
        "sign": sign,
    }


def answer(what_if: WhatIf, typed: Typed) -> dict[str, Any]:
    keys, cases = rule_keys(what_if, typed), list(what_if.cases)
    if typed.case >= len(cases):
        raise BadFields({"case": "There is no such scenario."})
    outlooks = what_if.standing(cases[typed.case]) | {"variant": what_if.of_rule(keys, cases[typed.case])}
    with in_currency(what_if.run.currency):
        return {name: outlook | {"figures": _figures(what_if, outlook)} for name, outlook in outlooks.items()}


def saved(what_if: WhatIf, typed: Typed) -> str:
    """The rule as a section that a study can take."""
    name, taken = typed.name.strip(), what_if.instance.study.evaluation.baselines
    if not name or name in RESERVED or name in taken or not name.isprintable():
        raise BadFields({"name": "Choose a name that the study does not use already."})
    keys = rule_keys(what_if, typed)
    rows = [{key: value for key, value in row.items() if value is not None} for row in keys["rows"]]
    return as_toml(keys | {"rows": rows}, name)


def rule_keys(what_if: WhatIf, typed: Typed) -> dict[str, Any]:
    assets, faults, rows = what_if.instance.problem.assets, dict[str, str](), list[dict[str, Any]]()

    def number(field: str, text: str, most: float) -> float:
        try:
            value = float(text.strip().removesuffix("%").replace(",", ".") or 0)
        except ValueError:
            value = -1
        if not 0 <= value <= most:
            faults[field] = f"Give a number from 0 to {most:g}."
        return value

    for r, row in enumerate(typed.rows):
        if len(row.mix) != len(assets):
            raise BadFields({f"row-{r}": "Give a weight for each asset."})
        before, weights = len(faults), [number(f"weight-{r}-{a}", text, 100) for a, text in enumerate(row.mix)]
        if len(faults) == before and abs(sum(weights) - 100) > _ROUNDING:
            faults[f"row-{r}"] = f"The weights add up to {sum(weights):g}%. Make that 100%."
        rows.append({"mix": {asset: weight / 100 for asset, weight in zip(assets, weights, strict=True)}})
        if len(typed.rows) > 1 and any(other.year.strip() for other in typed.rows):
            rows[-1]["year"] = number(f"year-{r}", row.year, 200)
        if len(typed.rows) > 1 and ("year" not in rows[-1] or any(other.level.strip() for other in typed.rows)):
            rows[-1]["level"] = number(f"level-{r}", row.level or "none", 100 * HIGHEST_LEVEL) / 100
        if r and any(_place(other) == _place(rows[-1]) for other in rows[:-1]):
            faults.setdefault(f"level-{r}", "Another row is for this level. Give each its own.")
    band = number("band", typed.band, _WIDEST_BAND) / 100
    if not faults:
        faults = {
            field: words for r, row in enumerate(rows) for field, words in _broken(what_if, r, row["mix"]).items()
        }
    if faults:
        raise BadFields(faults)
    return what_if.checked(OwnRule(rows=rows, band=band, one_way=typed.one_way and "level" in rows[0]))


def _place(row: Mapping[str, Any]) -> tuple[float | None, float | None]:
    return row.get("year"), row.get("level")


def _broken(what_if: WhatIf, r: int, mix: Mapping[str, float]) -> dict[str, str]:
    """A limit on one asset goes beside its field, and any other below the row."""
    assets, faults = list(mix), dict[str, str]()
    for key in what_if.broken_limits(mix):
        limit = key.removeprefix("portfolio.")
        if (match := _OF_AN_ASSET.match(limit)) and match[1] in assets:
            bound = "at least" if limit.startswith("min") else "at most"
            faults[f"weight-{r}-{assets.index(match[1])}"] = (
                f"The limit is {bound} {100 * float(key.rpartition('= ')[2]):g}%."
            )
        else:
            faults[f"row-{r}"] = f"{faults.get(f'row-{r}', '')} This breaks the limit {limit}.".strip()
    return faults


def _figures(what_if: WhatIf, outlook: Mapping[str, Any]) -> list[list[str]]:
    goal, shown = sentences.chance_of_goal(what_if.run.result), share if outlook["is_ratio"] else amount
    level, (worst, _, median, *_) = "funding ratio" if outlook["is_ratio"] else "wealth", outlook["fan"]
    rows = [[f"Chance of {goal[1]}", share(outlook["chance_of_goal"], 0)]] if goal else []
    rows += [[f"Final {level}: median", shown(median[-1])], [f"Final {level}: worst of twenty", shown(worst[-1])]]
    if what_if.instance.problem.valuation:
        rows.append(["Contributions a year, on average", amount(outlook["contributions"])])
        rows.append(["Highest contributions, in one future of twenty", amount(outlook["highest"])])
    if risk := outlook["risk"]:
        rows.append(["Expected return in the coming year", share(risk["expected_return"])])
        rows.append(["Loss in the worst year of twenty", amount(risk["total"])])
        names = board.shown_risks(what_if.run.result) if what_if.run.result.get("risk_today") else []
        for name in (name for name in names if name != "diversification"):
            rows.append(
                [f"… from {board.RISK_NAMES.get(name, name)} alone", amount(risk["parts"][name], beside=risk["total"])]
            )
    return [*rows, ["Futures in which a limit is broken", share(outlook["breached"], 0)]]
