"""Maturities as people and publishers write them."""

import re

_NUMBER = r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ -]?"
_YEARS, _MONTHS = r"(?:y|yrs?|years?|j|jahre?|ans?|jaar)\b", r"(?:m|mos?|mths?|months?|monate?|mois)\b"
_TERMS = (  # a pattern, and the years in one of its units
    (rf"\b(?:dgs|d?tb)(\d+)(?:mo|ms)\b|\bdtb(3|6)\b|{_NUMBER}{_MONTHS}", 1 / 12),
    (rf"\b(?:d?gs|d?fii)(\d+)\b|{_NUMBER}{_YEARS}", 1.0),
    (rf"{_NUMBER}(?:w|wks?|weeks?)\b", 1 / 52),
    (rf"{_NUMBER}days?\b", 1 / 365),
    (r"^(?:y|yr|year|sveny|svenpy|svenf) ?(\d\d?)\b", 1.0),
    (r"^(?:month ?|m(?=\d\d|[369]))(\d{1,3})\b", 1 / 12),
)
_SPELT = {"one": 1, "two": 2, "three": 3, "five": 5, "six": 6, "seven": 7, "ten": 10, "twenty": 20, "thirty": 30}
_SPELT_TERM = re.compile(rf"(?<![\w-])(?<!ty )({'|'.join(_SPELT)})(?=[ -](?:year|month))")
_YEARS_AND_MONTHS = re.compile(rf"(?<![\d.,])(\d+) ?(?:y|yrs?|years?) ?(\d+) ?{_MONTHS}")
_SHORT = re.compile(r"\b(?:overnight|sofr|sonia|estr|eonia|fedfunds|dff|tbl|t?.?bills?|deposits?|cash|short)\b")
_ALONE = re.compile(rf"{_NUMBER}(?:{_YEARS}|{_MONTHS}|(?:w|wks?|weeks?)\b)|{_YEARS_AND_MONTHS.pattern}")


def maturity_in(words: str) -> float | None:
    """In years, from a header such as 10y, DGS10 or "1.5 Month"."""
    words = _SPELT_TERM.sub(lambda found: str(_SPELT[found[1]]), re.sub(r"(?<=\d) ?½", ".5", words))
    if both := _YEARS_AND_MONTHS.search(words):
        return int(both[1]) + int(both[2]) / 12
    for pattern, years in _TERMS:
        if found := re.search(pattern, words):
            return float("".join(found.groups("")).replace(",", ".")) * years
    return 1 / 12 if _SHORT.search(words) else None


def bare_number(label: str) -> float | None:
    """A maturity that names no unit."""
    return float(label.replace(",", ".")) if re.fullmatch(r"\d{1,3}(?:[.,]\d+)?", label) else None


def is_term(cell: str) -> bool:
    """Whether a cell is a maturity with its unit, and nothing more."""
    return bool(_ALONE.fullmatch(cell.lower()))
