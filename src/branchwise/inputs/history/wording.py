"""What a header or a title says of a series that its values cannot show: that it is over cash, or annualised."""

import re

from branchwise.errors import InputError
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.series import Series
from branchwise.inputs.names import words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing import qualifiers

_LONGER = re.compile(r"\b(?:rolling|trailing|y/?o?y|year.on.year|ytd|cumulative|since \w+|12.?m(?:onths?)? return)\b")
_ANNUALISED = re.compile(r"\bannuali[sz]ed\b")
_ANNUALISED_TITLE = re.compile(
    r"^(?:\w+ ){0,2}annuali[sz]ed (?:\w+ ){0,2}returns\b|returns,? \(?(?:are )?annuali[sz]ed"
)


def refuse_other_steps(column: Column, returns: Series) -> None:
    """A return is for the step from the row before, and in full, unless its header or a title says otherwise."""
    if column.stated("step"):
        return
    said, titles = column.words, column.table.title_words
    step = qualifiers.step_in(said) if re.search(r"\b(?:returns?|ret)\b", said) else None
    is_other = bool(step and qualifiers.EVERY[step] != returns.frequency)
    is_longer = _LONGER.search(said) or _ANNUALISED.search(said) or any(map(_ANNUALISED_TITLE.search, titles))
    if (is_longer and returns.step < 1) or is_other:
        raise InputError(
            f"{returns.source} has {returns.frequency} rows, but the file says that its returns are for another "
            f"length of time. Give each row's own return. If they are that: {setting('step', 'the time between rows')}"
        )
    is_excess = any(map(qualifiers.title_says_excess, titles)) and not column.stated("kinds")
    if is_excess and not any(re.search(r"excess|-\s*rf\b", words(title)) for title in column.table.header):
        raise InputError(
            f"A title of {returns.file} speaks of excess returns, so {returns.title} may lack the return on cash. "
            f"Add that back. If it is there: {setting('kinds', 'return')}"
        )
