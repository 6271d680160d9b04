"""Periods that the stoch file names otherwise than the time file does, as PySP writes them."""

import re
from collections.abc import Mapping

from branchwise.smps.time_file import Periods


def settled_by_rows(earliest: Mapping[str, int], periods: Periods) -> dict[str, int]:
    """The period of each name, from the `earliest` whose numbers change under it; or nothing, if that is in doubt.

    An outcome may be revealed before its numbers are used. That is ruled out where the names' own numbers agree with
    the rows, or where every period before has a name of its own.
    """
    digits = {name: re.search(r"\d+$", name) for name in earliest}
    counted = {name: int(found[0]) - 1 for name, found in digits.items() if found}
    is_counted_so = len(set(counted.values())) == len(earliest)
    if is_counted_so and all(
        counted[name] >= 0 and max(counted[name], 1) == max(earliest[name], 1) for name in earliest
    ):
        return counted
    is_in_a_row = sorted(earliest.values()) == list(range(1, len(earliest) + 1))
    return dict(earliest) if is_in_a_row and len(earliest) < len(periods) else {}
