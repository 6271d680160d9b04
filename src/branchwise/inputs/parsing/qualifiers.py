"""Words in a header or a title that change what a figure means. Each function takes text from `names.words`."""

import re
from typing import Literal

Step = Literal["month", "quarter", "half-year", "year"]
Quoted = Literal["par", "zero", "continuous", "forward"]
A_YEAR: dict[Step, int] = {"month": 12, "quarter": 4, "half-year": 2, "year": 1}
EVERY: dict[Step, str] = {"month": "monthly", "quarter": "quarterly", "half-year": "half-yearly", "year": "yearly"}

_NEGATED = re.compile(r"\b(?:not|non|no|rather than|before)[ -](?:in )?[\w-]+(?: (?:terms|for inflation|adjusted))?")
_REAL = r"\breal\b(?![ -]*(?:est|assets?\b|property|time|economy|world|money|return (?:fund|bond|asset)))"
_DEFLATED = (
    r"inflation.adjusted|adjusted for inflation|\b(?:after|net of|above|over) (?:inflation|cpi|rpi)\b|\bdeflated\b"
    r"|\b(?:constant|today.?s|in (?:19|20)\d\d) (?:\d{4} )?(?:prices|dollars|euros|pounds|money|terms)\b"
)
_REAL_HEADER = re.compile(rf"{_REAL}|{_DEFLATED}")
_REAL_TITLE = re.compile(
    rf"{_REAL}[ -](?:[\w-]+ ){{0,3}}(?:returns|terms|yields?|rates|curves?|prices|cash ?flows|payments|benefits)\b"
    rf"|\b(?:are|is) {_REAL}|[(,] ?real ?(?:[,)]|$)|{_DEFLATED}"
)
_OVER_CASH = (
    r"\b(?:over|above|in excess of|less|minus|vs\.?|versus|relative to) (?:cash|(?:the )?risk.free|t?.?bills)\b"
)
_EXCESS_HEADER = re.compile(rf"\bexcess\b|{_OVER_CASH}")
_EXCESS_TITLE = re.compile(rf"\bexcess (?:\w+ )?returns\b|\breturns? (?:are )?{_OVER_CASH}")
_STEPS: dict[Step, re.Pattern[str]] = {
    "half-year": re.compile(r"\b(?:half.?year(?:ly|s)?|semi.?annual(?:ly)?|six.monthly)\b"),
    "year": re.compile(r"\b(?:annual(?:ly|i[sz]ed)?|ann|yearly|p\.? ?a)\b|\b(?:per|a) (?:year|annum)\b"),
    "month": re.compile(r"\b(?:monthly|monatlich\w*|p\.m)\b|\b(?:per|a|by) month\b|/ ?month\b"),
    "quarter": re.compile(r"\bquarterly\b|\b(?:per|a|by) quarter\b|/ ?quarter\b"),
}
_PAR = re.compile(r"\bpar\b|\bconstant.maturity|\bswap rates?\b|\bredemption\b")
_ZERO = re.compile(r"\b(?:spot|zeros?|strips?|zc\w*|sveny\d+|sr \d+[ym]\w*)\b")
_FORWARD = re.compile(r"\b(?:forwards?|fwd|svenf\d+)\b(?![ -](?:looking|filled))")
_CONTINUOUS = re.compile(
    r"\bcontinuous(?:ly)?\b|\bcont\.? comp|\bsveny\d|\bsr \d+[ym]"
)  # the Federal Reserve and the ECB
_PART = re.compile(
    r"^\W*(?:of which|o/w|thereof|whereof|davon|dont|waarvan|including|incl|memo(?:randum)?)\b|\bof which\b"
)
_DISCOUNTED = re.compile(r"\b(?:n?pv|present values?|discounted|cumul\w*|running total)\b")
_DISCOUNTED_TITLE = re.compile(
    r"\b(?:discounted|cumulative) (?:\w+ )?(?:cash ?flows|payments|benefits)\b|^present values? of\b[^\d]*$"
)


def _affirmed(text: str) -> str:
    """Without what is denied, as in "not discounted"."""
    return _NEGATED.sub(" ", text)


def says_real(header: str) -> bool:
    return bool(_REAL_HEADER.search(_affirmed(header)))


def title_says_real(title: str) -> bool:
    """A title needs a whole phrase, since it may speak of anything."""
    return bool(_REAL_TITLE.search(_affirmed(title)))


def says_nominal(text: str) -> bool:
    return bool(re.search(r"\bnominal\b", _affirmed(text)))


def says_excess(header: str) -> bool:
    return bool(_EXCESS_HEADER.search(_affirmed(header)))


def title_says_excess(title: str) -> bool:
    return bool(_EXCESS_TITLE.search(_affirmed(title)))


def step_in(text: str) -> Step | None:
    """The time that a figure is for. A year comes before a month, as in "annualised from monthly data"."""
    return next((step for step, pattern in _STEPS.items() if pattern.search(text)), None)


def quotings_in(text: str) -> set[Quoted]:
    """The ways of quoting a curve that the text names. Zero rates that compound continuously are one way."""
    patterns: dict[Quoted, re.Pattern[str]] = {"par": _PAR, "forward": _FORWARD}
    patterns["continuous" if says_continuous(text) else "zero"] = _ZERO
    return {quoted for quoted, pattern in patterns.items() if pattern.search(_affirmed(text))}


def says_continuous(text: str) -> bool:
    return bool(_CONTINUOUS.search(_affirmed(text)))


def says_part(label: str) -> bool:
    """Whether the figure is already counted in another."""
    return bool(_PART.search(label))


def says_discounted_or_cumulative(header: str) -> bool:
    return bool(_DISCOUNTED.search(_affirmed(header)))


def title_says_discounted_or_cumulative(title: str) -> bool:
    return bool(_DISCOUNTED_TITLE.search(_affirmed(title)))
