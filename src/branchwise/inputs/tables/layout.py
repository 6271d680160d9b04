"""The description of a kind of file, which is all that the search for its table needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from branchwise.inputs.options import Subject


@dataclass(frozen=True)
class FileLayout:
    """A table's records are known by a key such as a date, by their shape, or else by standing below the header."""

    subject: Subject
    names: Sequence[str] = ()  # headers that show which row is the header, with the likeliest of the key's first
    is_key: Callable[[str], bool] | None = None  # such a table may also run across the page
    is_record: Callable[[list[str]], bool] | None = None  # such a table needs no header
    needs_every_row: bool = True  # a payment that is left out makes the result wrong, where history is only shorter
    pins_headers: bool = True  # whether a new column could change what is read
