"""Dates as people and spreadsheets write them."""

import datetime
import re
import unicodedata
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from branchwise.numerics.arrays import Ints

Dates = NDArray[np.datetime64]  # in days

_NAMES = (  # English, German, French, Spanish, Italian and Dutch, by how they begin
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez dic",
)
_ZONE = r"\s*(?:[a-z]{1,5})?\s*(?:[-+]\d\d?(?::?\d\d)?)?\s*(?:\[?[a-z_]+/[a-z_/]+\]?)?$"
_TIME = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?" + _ZONE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


@lru_cache(maxsize=2**16)
def parse_date(cell: str, day_first: bool = True) -> datetime.date | None:
    """The date as written, in its own time zone, or None. A month, a quarter or a year stands for its first day."""
    text = unicodedata.normalize("NFKD", cell).lower().strip()
    text = _WEEKDAY.sub("", _TIME.sub("", "".join(c for c in text if not unicodedata.combining(c))))
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, packed.groups()))
    text = re.sub(r"^(\d{4})\.1$", r"\1-10", text)  # Shiller's October, once it has been a number
    words = [word for word in re.findall(r"[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of", "de", "m")]
    parts = re.findall(r"\d+", text)
    if len(words) > 1 or not parts:
        return None
    if words == ["q"] and len(parts) == 2:
        quarter, year = sorted(parts, key=len)
        return _date(year, 3 * int(quarter) - 2, 1)
    if words:
        months = [m for m, names in enumerate(_NAMES, 1) if words[0].startswith(tuple(names.split()))]
        year, *day = parts if len(parts[0]) == 4 else parts[::-1]
        return _date(year, months[0], int(day[0]) if day else 1) if months and len(day) < 2 else None
    if len(parts) > 3 or (len(parts) < 3 and all(len(part) != 4 for part in parts)):
        return None
    if len(parts[0]) != 4:
        parts = parts[::-1] if day_first or len(parts) == 2 else [parts[2], parts[0], parts[1]]
    month, day_of_month = [*map(int, parts[1:]), 1, 1][:2]
    return _date(parts[0], month, day_of_month)


def is_date(cell: str) -> bool:
    """With the day first or the month first."""
    return bool(parse_date(cell) or parse_date(cell, False))


def _date(year: str, month: int, day: int) -> datetime.date | None:
    """A two-digit year is the latest such year that is not in the future."""
    now = datetime.date.today().year
    if len(year) not in (2, 4):
        return None
    try:
        return datetime.date(int(year) if len(year) == 4 else now - (now - int(year)) % 100, month, day)
    except (ValueError, OverflowError):
        return None


def month_number(date: datetime.date) -> int:
    return 12 * date.year + date.month - 1


def months_of(dates: Dates) -> Ints:
    return dates.astype("datetime64[M]").astype(np.int64) + 12 * 1970


def first_days(months: Ints) -> Dates:
    return (months - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]")


def is_month_name(cell: str) -> bool:
    """Of Jan and January, but not of Janus Fund or Market."""
    name = cell.lower().rstrip(".")
    is_english = any(f"{datetime.date(2000, month, 1):%B}".lower() == name for month in range(1, 13))
    return name.isalpha() and (len(name) < 5 or is_english) and parse_date(f"{name} 2000") is not None


def month_name(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"
