"""Headers and labels, as they are compared."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

from branchwise.errors import InputError

TOTAL = re.compile(r"\b(?:(?:sub|grand)? ?totals?|sum|summe|gesamt|insgesamt|totaal|totale)\b")
_SHOWN = 8  # names in a message


@lru_cache(maxsize=2**14)
def plain(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def words(*texts: str) -> str:
    """In lower case, and parted wherever a reader would part them, as in adjClose and log_return."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", " ".join(texts)).casefold()


def without_unit(title: str) -> str:
    return re.sub(r"[(\[].*", "", title)


def slug(title: str) -> str:
    return re.sub(r"\W+", "_", title.lower()).strip("_")


def asset_names(titles: Sequence[str]) -> list[str]:
    """What stands in brackets is no part of an asset's name, unless it tells two apart."""
    short = Counter(plain(without_unit(title)) for title in titles)
    return [
        slug(without_unit(title) if short[plain(without_unit(title))] == 1 else title) or slug(title)
        for title in titles
    ]


def is_total(label: str) -> bool:
    """Whether it says no more than that. Total Return Fund says more."""
    return bool(TOTAL.fullmatch(re.sub(r"\W+", " ", words(without_unit(label))).strip()))


def listed(names: Iterable[str], joint: str = "and") -> str:
    *others, last = names
    if len(others) > _SHOWN:
        others, last = others[:_SHOWN], f"{len(others) + 1 - _SHOWN} more"
    return f"{', '.join(others)} {joint} {last}" if others else last


def numbered(place: str, numbers: Sequence[int]) -> str:
    if len(numbers) > 3 and list(numbers) == list(range(numbers[0], numbers[-1] + 1)):
        return f"{place}s {numbers[0]} to {numbers[-1]}"
    return f"{place}{'s' * (len(numbers) > 1)} {listed(map(str, numbers))}"


def matching(name: str, titles: Sequence[str]) -> list[int]:
    """The titles that are most nearly `name`. With #2 after it, only the second of those."""
    for same in (
        lambda title: title.strip() == name.strip(),
        lambda title: plain(title) == plain(name),
        lambda title: plain(without_unit(title)) == plain(name),
    ):
        if found := [i for i, title in enumerate(titles) if same(title)]:
            return found
    counted = re.fullmatch(r"(.+?) *#([1-9]\d*)", name)
    return matching(counted[1], titles)[int(counted[2]) - 1 :][:1] if counted else []


def twice(file: str, name: str) -> InputError:
    return InputError(f"{file} has two columns called {name}. Rename one, or choose the first as '{name} #1'.")


def told_by_words(name: str, titles: Sequence[str]) -> str | None:
    """The title that is this `name`, or else the only one that has its words in a row. A header may be a sentence."""

    def spaced(text: str) -> str:
        return " ".join(["", *re.findall(r"\w+", words(text)), ""])

    same = [title for title in titles if plain(title) == plain(name)]
    found = same or [title for title in titles if plain(name) and spaced(name) in spaced(title)]
    return found[0] if same or len(found) == 1 else None
