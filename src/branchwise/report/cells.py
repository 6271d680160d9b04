"""Numbers as text that remembers its value, so that one table serves the terminal, the page and the workbook."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

_LARGE = 1e5  # from here on, an amount has no decimals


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


def figure(value: float | None, digits: int = 6) -> str:
    """A stored result has None for a number that is not finite."""
    if value is None or math.isinf(value):
        return "infinite"
    if math.isnan(value):
        return "undefined"
    size = math.floor(math.log10(abs(value))) if value else 0
    text = f"{value:,.{max(digits - 1 - size, 0)}f}" if -4 <= size < 15 else f"{value:.{digits - 1}e}"
    return Number(text, "General", value)


def amount(value: float, sign: str = "", beside: float = 0) -> Number:
    """An amount of money as text.

    `beside` is the size of the amounts around it, which then all have the same decimals.
    """
    digits = 2 if max(abs(value), abs(beside)) < _LARGE else 0
    text = f"{round(value, digits) + 0.0:{sign if round(value, digits) else ''},.{digits}f}"
    return Number(text, "#,##0.00" if digits else "#,##0", value)


def share(value: float | None, digits: int = 1, sign: str = "") -> str:
    if value is None or math.isnan(value):
        return ""
    shown = round(value, digits + 2) + 0.0
    return Number(f"{shown:{sign if shown else ''}.{digits}%}", f"0.{'0' * digits}%" if digits else "0%", value)


def span(interval: Mapping[str, Any]) -> Number:
    values = [interval[key] for key in ("mean", "low", "high")]
    mean, low, high = (amount(value, beside=values[0]) for value in values)
    is_long = abs(values[0]) >= _LARGE
    text = f"{mean} ± {amount(values[2] - values[0], beside=values[0])}" if is_long else f"{mean} ({low} to {high})"
    return Number(text, mean.style, *values)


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
