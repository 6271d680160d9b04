"""Among a security's open, high, low, close and volume, the one price to use."""

import re
from collections import defaultdict
from dataclasses import dataclass

from branchwise.inputs.names import words
from branchwise.inputs.tables.table import Table

_PRICES = (r"adj(?:usted)?\W*close|close\W*adj(?:usted)?|adjusted", r"close\W+last|close|px last|last", r"price")
_RANGE = r"(?:adj(?:usted)?\W*|px )?(?:open|high|low|volume|vol\b\.?)"
_EXTRA = r"dividends?(?: amount)?|div cash|stock splits|split (?:factor|coefficient)|capital gains|change ?%?|open ?int"
_FIELDS = [re.compile(rf"^(?:{field})(?!\w)|(?<!\w)(?:{field})$") for field in (_RANGE, _EXTRA, *_PRICES)]
_IS_RANGE, _IS_ADJUSTED, _IS_PLAIN = 0, 2, 4


@dataclass(frozen=True)
class Quotes:
    prices: dict[int, str]  # by column: the security's name, if the header gives it
    others: set[int]


def find_quotes(table: Table, columns: list[int]) -> Quotes:
    """A name counts as a field only beside that security's closing price, so High Yield stays an asset."""
    securities: dict[str, dict[int, int]] = defaultdict(dict)
    for column in columns:
        if found := _field(table.labels[column] or (table.header[column],)):
            securities[found[0]][column] = found[1]
    prices, others = {}, set[int]()
    for name, fields in securities.items():
        closes = sorted((column for column in fields if fields[column] >= _IS_ADJUSTED), key=fields.__getitem__)
        if not closes or (fields[closes[0]] == _IS_PLAIN and _IS_RANGE not in fields.values()):
            continue
        if len(closes) == 1 or fields[closes[0]] != fields[closes[1]]:
            prices[closes[0]] = name
            others |= set(fields) - {closes[0]}
    return Quotes(prices, others)


def _field(labels: tuple[str, ...]) -> tuple[str, int] | None:
    """The security and the kind of field. The field has a row of the header to itself, or begins or ends a name."""
    for whole in (True, False):
        for label in labels:
            text = words(label)
            for kind, pattern in enumerate(_FIELDS):
                if (found := pattern.search(text)) and (found[0] == text) == whole:
                    rest = text.replace(found[0], "", 1).strip(" .-:*/()")
                    return " ".join(filter(None, (rest if one is label else one for one in labels))), kind
    return None
