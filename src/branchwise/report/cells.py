"""Numbers as text that remembers its value, so that one table serves the terminal, the page and the workbook."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

_SPOKEN, _LARGE = 1e4, 1e5  # from here on, an amount is said in thousands or more; and has no decimals in full
_UNITS = ((12, 1e12, "tn"), (9, 1e9, "bn"), (6, 1e6, "m"), (3, _SPOKEN, "k"), (0, 0, ""))
_USUAL_DIGITS, _MILLION = 6, 1e6  # a figure with more digits than those is written out
_SIGNS = {"GBP": "£", "USD": "$", "EUR": "€", "JPY": "¥"}
_currency: ContextVar[str | None] = ContextVar("currency", default=None)


class Number(str):
    values: tuple[float, ...]  # one, or an interval's mean, low and high
    style: str  # Excel's number format

    def __new__(cls, text: str, style: str, *values: float) -> Self:
        number = super().__new__(cls, text)
        number.style, number.values = style, values
        return number


class Part(NamedTuple):
    """A table with its title, and the note that stands below it."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str


def figure(value: float | None, digits: int = _USUAL_DIGITS) -> str:
    """A stored result has None for a number that is not finite."""
    if value is None or math.isinf(value):
        return "infinite"
    if math.isnan(value):
        return "undefined"
    if digits <= _USUAL_DIGITS and _MILLION <= abs(value) < 1e15:
        return Number(spoken(value, _place(value, digits)), "General", value)
    size = math.floor(math.log10(abs(value))) if value else 0
    text = f"{value:,.{max(digits - 1 - size, 0)}f}" if -4 <= size < 15 else f"{value:.{digits - 1}e}"
    return Number(text, "General", value)


@contextmanager
def in_currency(code: str | None) -> Iterator[None]:
    """Amounts of money are written in this currency meanwhile."""
    token = _currency.set(code)
    try:
        yield
    finally:
        _currency.reset(token)


def amount(value: float, sign: str = "", beside: float = 0) -> Number:
    """An amount of money as people say it, such as £66.5bn.

    `beside` is the size of the amounts around it. What is too small to matter beside those is zero.
    """
    size = max(abs(value), abs(beside))
    if size < _SPOKEN:
        return _money(value, f"{abs(value):,.2f}" if round(value, 2) else "0.00", sign, "#,##0.00")
    return _money(value, spoken(abs(value), max(_place(value, 3), _place(size, 4))), sign, "#,##0")


def roughly(value: float, sign: str = "", least: float = 0) -> Number:
    """An estimate of money, to two digits, and to no finer a place than the first of `least`."""
    return _money(value, spoken(abs(value), max(_place(value, 2), _place(least, 1))), sign, "#,##0.00")


def between(mean: float, low: float, high: float) -> Number:
    """An estimate of money with its interval, to the place of that interval's first digit."""
    place = max(_place(high - mean, 1), _place(mean, 3))
    shown, reach = (_money(value, spoken(abs(value), place, mean), "", "") for value in (mean, high - mean))
    return Number(f"{shown} ± {reach}", "#,##0" if abs(mean) >= _SPOKEN else "#,##0.000", mean, low, high)


def exact(value: float, sign: str = "") -> Number:
    """An amount in full, for checking against the file that it came from."""
    digits = 2 if abs(value) < _LARGE else 0
    text = f"{round(value, digits) + 0.0:{sign if round(value, digits) else ''},.{digits}f}"
    return Number(text, "#,##0.00" if digits else "#,##0", value)


def spoken(value: float, place: int, like: float = 0) -> str:
    """A number that is rounded to the `place`, a power of ten, in the thousands or millions of a `like` one."""
    rounded = round(value, -place) + 0.0
    power, suffix = next((power, suffix) for power, least, suffix in _UNITS if max(abs(rounded), abs(like)) >= least)
    return f"{rounded / 10**power:,.{max(power - place, 0) if rounded else 0}f}{suffix}"


def with_currency(text: str) -> str:
    code = _currency.get()
    if not code or not text.strip("0."):
        return text
    return f"{_SIGNS.get(code, code + ' ' * code.isalpha())}{text}"


def _money(value: float, text: str, sign: str, style: str) -> Number:
    mark = "" if not text.strip("0.") else "-" if value < 0 else sign
    return Number(mark + with_currency(text), style, value)


def _place(value: float, digits: int) -> int:
    """The power of ten at which the last of so many significant `digits` stands."""
    return math.floor(math.log10(abs(value))) - digits + 1 if 1e-9 < abs(value) < math.inf else -9


def share(value: float | None, digits: int = 1, sign: str = "") -> str:
    if value is None or math.isnan(value):
        return ""
    shown = round(value, digits + 2) + 0.0
    return Number(f"{shown:{sign if shown else ''}.{digits}%}", f"0.{'0' * digits}%" if digits else "0%", value)


def span(interval: Mapping[str, Any]) -> Number:
    """A figure with its interval, in its own units."""
    mean, low, high = (interval[key] for key in ("mean", "low", "high"))
    if max(abs(mean), abs(high)) < _SPOKEN:
        return Number(f"{exact(mean)} ({exact(low)} to {exact(high)})", "#,##0.00", mean, low, high)
    place = max(_place(high - mean, 1), _place(mean, 5))
    return Number(f"{spoken(mean, place)} ± {spoken(high - mean, place, mean)}", "#,##0", mean, low, high)


def chance(interval: Mapping[str, Any]) -> Number:
    values = [interval[key] for key in ("mean", "low", "high")]
    return Number("{:.0%} ({:.0%} to {:.0%})".format(*values), "0%", *values)


def to_hundred(amounts: Iterable[float], digits: int = 1) -> list[str]:
    """Weights that add up to 100% as they are shown: the largest remainders are rounded up."""
    held, whole = [max(part, 0) for part in amounts], 10 ** (digits + 2)
    total = sum(held)
    exact = [whole * part / total if total else 0.0 for part in held]
    units = [math.floor(part) for part in exact]
    for i in sorted(range(len(held)), key=lambda i: units[i] - exact[i])[: whole - sum(units) if total else 0]:
        units[i] += 1
    return [share(unit / whole, digits) for unit in units]


def counted(count: float, noun: str) -> str:
    """A number with its noun, as in 1 year and 2,000 years."""
    return f"{count:,.10g} {noun}" if count == 1 else f"{count:,.10g} {noun}s"


def least_width(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> int:
    """The characters that a table needs across, if only its header and its first column are wrapped."""

    def longest_word(text: str) -> int:
        return max(map(len, text.split()), default=0)

    widths = [[longest_word(row[0]), *map(len, row[1:])] for row in rows]
    if header:
        widths.append(list(map(longest_word, header)))
    return sum(max(column) + 1 for column in zip(*widths, strict=False))
