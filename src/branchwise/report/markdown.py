"""How a run or a question stands, as one page of Markdown for the Prefect UI. Users' names stay text in it."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from branchwise.report import answers, baselines, board, scheme, sentences
from branchwise.report.cells import figure, in_currency, share
from branchwise.sampling.settings import Sampling
from branchwise.sampling.stopping import Iteration, Move, moves, steady_advice

_MARKUP = re.compile(r"[\\`*_\[\]<>|~&#!$]")
_LIST_MARKER = re.compile(r"^(\d*)([-+=.)])(?= |$)")
_ADDRESS = re.compile(r"(?<=://)|(?<=www)(?=\.)|(?<=@)", re.IGNORECASE)  # these make a link however they are escaped


def text(words: str) -> str:
    """Markdown that shows `words` as they are."""
    escaped = _MARKUP.sub(r"\\\g<0>", " ".join(str(words).split()))
    return _ADDRESS.sub("<!-- -->", _LIST_MARKER.sub(r"\1\\\2", escaped))


def code(words: str) -> str:
    """A location, which can be copied as it stands."""
    fence = "`" * (max(map(len, re.findall("`+", words)), default=0) + 1)
    return f"{fence} {' '.join(words.splitlines())} {fence}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [map(text, header), [":--", *["--:"] * (len(header) - 1)], *(map(text, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def iterations(history: Sequence[Iteration], reused: Sequence[bool], sampling: Sampling) -> list[str]:
    """The figure that decides the stop, its last move against what is allowed, and a row for each iteration."""
    changes, last = moves(history, sampling), history[-1]
    watched = "root EVPI" if last.first_period_evpi is None else "the EVPI of the first period"
    lead = f"The stop is decided by {watched}, which is **{figure(last.watched, 4)}**."
    if changes:
        size, allowed = _as_shares(changes[-1], history[-2])
        lead += f" It last moved by **{size}**, where {allowed} is allowed: the tolerance of {sampling.tolerance:.1%}"
        lead += f", or its sampling error. Today's advice moved by {last.advice_moved:.1%}, where "
        lead += f"{steady_advice(sampling):.1%} is allowed. "
        lead += f"Stable moves in a row: {changes[-1].stable}, and it needs {sampling.patience}."
    rows = []
    for number, (iteration, is_reused) in enumerate(zip(history, reused, strict=True)):
        move = changes[number - 1] if number else None
        judged = [*_as_shares(move, history[number - 1]), _verdict(move)] if move else ["", "", ""]
        figures = [
            f"{iteration.scenarios:,}",
            figure(iteration.objective),
            figure(iteration.evpi, 4),
            figure(iteration.watched, 4),
        ]
        rows.append([f"{iteration.number} (reused)" if is_reused else str(iteration.number), *figures, *judged])
    header = ["Iteration", "Scenarios", "Objective", "Root EVPI", "Deciding EVPI", "Move", "Allowed", "Stable"]
    return ["### Iterations", lead, table(header, rows)]


def _as_shares(move: Move, before: Iteration) -> tuple[str, str]:
    if not 0 < abs(before.watched) < float("inf"):
        return figure(move.size, 2), figure(move.allowed, 2)
    return share(move.size / abs(before.watched), sign="+"), share(move.allowed / abs(before.watched))


def _verdict(move: Move) -> str:
    if not move.is_within:
        return "no"
    return "yes" if move.is_evidence else "too little changed to tell"


def advice(result: dict[str, Any]) -> list[str]:
    """A finished run's allocation, and how it fared out of sample."""
    with in_currency(result.get("currency")):
        return _advice(result)


def _advice(result: dict[str, Any]) -> list[str]:
    tested, is_fund = result["out_of_sample"], sentences.is_fund(result)
    verdict = "" if not tested else baselines.headline(result) if is_fund else sentences.tested_alone(tested)
    outlook = " ".join(
        filter(None, [sentences.outside_money(result), verdict, baselines.timing(result), sentences.outlook(result)])
    )
    today = table(*sentences.allocation_table(result)) if result["first_stage"] else sentences.NOTHING_TODAY
    later = table(*sentences.decisions_table(result)) if result.get("decisions") else ""
    caution = f"{scheme.preferences(result)} {sentences.unsettled(result)}"
    said = text(" ".join(board.advice(result))) if is_fund else ""
    parts = ["### Hold today" if is_fund else "### Decide today", text(caution), said, today, later]
    parts.append(text(outlook))
    if rule := result.get("rule"):
        words = f"{baselines.how_to_follow(rule)} {baselines.recommendation(rule)}"
        parts += ["### A rule to adopt", table(*baselines.rule_table(rule)), text(words)]
    return list(filter(None, parts))


def answer(kind: str, result: dict[str, Any]) -> list[str]:
    with in_currency(result.get("currency")):
        lead, tables = answers.summary(kind, result)
    return [text(lead), *(f"### {text(title)}\n\n{table(*content)}" for title, content in tables.items())]


def warnings(messages: Sequence[str]) -> list[str]:
    return ["### Warnings", "\n".join(f"- {text(message)}" for message in messages)] if messages else []
