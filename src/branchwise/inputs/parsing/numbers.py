"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from branchwise.inputs.parsing.cells import Exact

_MISSING = {"", ".", "..", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nd"}
_MISSING |= {"#n/a n/a", "#na", "nc", "<na>", "...", ":"}
_ERROR = re.compile(r"#[A-Z][A-Z/0-9_ ]*[!?]|#{3,}|Err:\d+")
_SIMPLE = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_ENOUGH_VOTES = 2_000
_CODES = "USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|CNY|HKD|SGD|INR|ZAR|BRL|MXN|PLN|CZK|HUF|KRW|ILS|CLP|ISK"
CURRENCY = re.compile(rf"(?:\b(?:US|C|CA|A|AU|NZ|HK|S|R))?\$|[€£¥₹]|(?<![A-Za-z])(?:{_CODES})(?![A-Za-z])")
_FORMS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+"
        rf"|[1-9]\d?(?:{re.escape(other)}\d\d)+{re.escape(other)}\d{{3}})"
        rf"(?:{re.escape(mark)}\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_error(cell: str) -> bool:
    """What a spreadsheet shows for a formula that failed."""
    return bool(_ERROR.fullmatch(cell))


def parse_number(cell: str, mark: str) -> float | None:
    """The value with `mark` as the decimal mark, or None if it is no number then. 5% is 0.05."""
    mark = "." if isinstance(cell, Exact) else mark
    if mark == "." and len(cell) < 300 and _SIMPLE.fullmatch(cell):
        return float(cell)
    text = CURRENCY.sub("", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-").replace("\u2013", "-")
    scale = 100 if "%" in text else 1
    text = text.replace("%", "", 1).strip()
    if signed := re.fullmatch(r"\((.*)\)|-(.*)|(.*)-", text):
        text, scale = "".join(signed.groups("")), -scale
    text = text.removeprefix("+").strip()
    if not _FORMS[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", ".")) / scale
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that most cells demand, or None if all that have one can be read both ways."""
    votes, doubtful = {".": 0, ",": 0}, set()
    for cell in cells:
        if not isinstance(cell, Exact) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks:
                doubtful.add("." if "." in cell else ",")
            if max(votes.values()) > _ENOUGH_VOTES:
                break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return "." if not doubtful or (doubtful == {"."} and delimiter == ",") else None
