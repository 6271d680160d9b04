"""Whether a column of a table is real, as its header, its titles or its file's name say."""

import re

from branchwise.errors import InputError
from branchwise.inputs.names import words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.qualifiers import says_nominal, says_real, title_says_real
from branchwise.inputs.tables.table import Table

_REAL_CODE = re.compile(r"\b(?:d?fii\d+|dltiit|\w*_?xii\w*)\b")
_LINKED = re.compile(r"\b(?:tips|linkers?|(?:inflation|index).(?:indexed|linked|protected))\b")


def is_real(table: Table, column: int, key: str = "", is_yield: bool = False) -> bool:
    """A title speaks of all columns, unless it says that some are nominal. A `key` names some rows of a long table.

    The yield of an index-linked bond is real, though its return is not.
    """
    title, said = table.header[column], f"{words(key)} {table.said(column)}"
    if stated := table.stated("basis", key, title):
        return bool(stated == "real")
    if says_nominal(said):
        return False
    others = [words(other) for other in table.header if other != title]
    is_a_class = words(title) == "real return" and len(others) > 1 and not any(map(says_nominal, others))  # in America
    if (says_real(said) and not is_a_class) or (is_yield and (_REAL_CODE.search(said) or _LINKED.search(said))):
        return True
    titles = [*table.title_words, words(table.name).replace("-", " ")]
    is_titled = any(title_says_real(text) or (is_yield and _LINKED.search(text)) for text in titles)
    return is_titled and not (any(map(says_real, others)) and any(map(says_nominal, titles)))


def real_error(sources: str, of: str) -> InputError:
    advice = setting("basis", "nominal").removesuffix(".")
    return InputError(
        f"The figures of {sources} are real, and {of} must be nominal. Give nominal ones. {advice} if these are, or if "
        "the whole study is in real terms."
    )
