"""The scale and the currency of amounts, as headers, titles and cells give them."""

import re
from collections.abc import Iterable

from branchwise.errors import InputError
from branchwise.inputs.names import listed
from branchwise.inputs.parsing.numbers import CURRENCY

_SHORT = {"k": 1e3, "tsd": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "mln": 1e6, "mio": 1e6, "mil": 1e6, "b": 1e9, "bn": 1e9}
_SHORT |= {"mrd": 1e9, "mld": 1e9, "bln": 1e9}
_WORDS = {"thousand": 1e3, "tausend": 1e3, "millier": 1e3, "duizend": 1e3, "million": 1e6, "miljoen": 1e6}
_WORDS |= {"billion": 1e9, "milliard": 1e9, "trillion": 1e12, "lakh": 1e5, "crore": 1e7}
_ANY_SHORT, _ANY_WORD, _MONEY = "|".join(_SHORT), rf"({'|'.join(_WORDS)})(?:s|en)?", "¤"
_ZEROS = re.compile(
    r"(?<![\d,.])(?:(?:x ?|in |in ¤ ?|[(\[]¤? ?)1[,. ]?|['\u2019])?(000(?:[,. ]?000)*)(?:['\u2019]?s)?(?![\d,.]?\d)"
)
_WORDED = re.compile(rf"(?<!\d)(?<!\d )(?<!nearest )\b{_ANY_WORD}\b")
_ABBREVIATED = re.compile(
    rf"{_MONEY} ?['\u2019]?({_ANY_SHORT})\b|(?<![\d.])(?<!\d )\b({_ANY_SHORT}|t)\.? ?{_MONEY}|\bin (k|m|mm|mn|mio|bn)\b"
    r"|[(\[](k|m|mm|mn|mio|bn)[)\]]|(?<!\d )\b(tsd|mln|mio|mn|bn|mrd)\b"
)
_JOINED = re.compile(r"\b([kKmMT])(EUR|USD|GBP|CHF|SEK|NOK|DKK)\b|\b(EUR|USD|GBP|CHF|SEK|NOK|DKK)(k|m|mn|bn)\b")
_SUFFIX = re.compile(rf"(?<=\d) ?(?:({_ANY_SHORT})\.?|{_ANY_WORD})(?![a-z])", re.IGNORECASE)
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD"}
_SIGNS |= {"NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "R$": "BRL"}
_SHARED_SIGNS = {"$": {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN", "CLP"}, "¥": {"JPY", "CNY"}}


def _spaced(text: str) -> str:
    """With kEUR as k EUR, and value_gbp as value GBP."""
    text = _JOINED.sub(lambda found: " ".join(filter(None, found.groups())), text.replace("_", " "))
    return re.sub(r"\b(?:usd|eur|gbp|chf|jpy)\b", lambda code: code[0].upper(), text)


def _marked(text: str) -> str:
    return CURRENCY.sub(_MONEY, _spaced(text)).lower()


def scales_in(text: str) -> set[float]:
    """Those that a header or a title states. "A fund of 2 billion" states none."""
    marked = _marked(text)
    found = {10.0 ** zeros.count("0") for zeros in _ZEROS.findall(marked)}
    found |= {_WORDS[word] for word in _WORDED.findall(marked)}
    return found | {_SHORT.get("".join(groups), 1e3) for groups in _ABBREVIATED.findall(marked)}


def without_money_unit(text: str) -> str:
    """What is left of a header, in lower case."""
    marked = _marked(text)
    for pattern in (_ABBREVIATED, _ZEROS, _WORDED):
        marked = pattern.sub(" ", marked)
    return re.sub(rf"{_MONEY}|\bin\s*(?:of\s*)?{_MONEY}?\s*$", " ", marked).strip()


def is_money_unit(cell: str) -> bool:
    return bool(cell) and not re.search(r"\w", without_money_unit(cell)) and bool(scales_in(cell) or currencies(cell))


def split_suffix(cell: str) -> tuple[str, float | None]:
    """1.2m is 1.2, and a million."""
    found = _SUFFIX.search(cell)
    if not found:
        return cell, None
    return cell.replace(found[0], "", 1), _SHORT[found[1].lower()] if found[1] else _WORDS[found[2].lower()]


def currencies(*texts: str) -> set[str]:
    return {_SIGNS.get(mark, mark) for text in texts for mark in CURRENCY.findall(_spaced(text))}


def one_currency(found: Iterable[str | None], where: str, advice: str) -> str | None:
    """A dollar sign goes with any dollar."""
    codes = {code for code in found if code}
    codes -= {sign for sign, meant in _SHARED_SIGNS.items() if meant & codes}
    if len(codes) > 1:
        signs = {code: f"{code} ({sign})" for sign, code in _SIGNS.items() if len(sign) == 1}
        names = listed(signs.get(code, code) for code in sorted(codes))
        raise InputError(f"{where} are in different currencies, {names}, which cannot be added. {advice}")
    return next(iter(codes), None)
