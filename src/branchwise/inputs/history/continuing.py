"""Series that go on from one file to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.series import Series
from branchwise.inputs.names import listed

_OTHER_UNIT = 20  # times the size of the values on the other side of the join
_NEAR = 5  # values on each side


def continued(pieces: Sequence[Series]) -> Series:
    """One series of them all. They must agree on the dates that they share, and have one unit."""
    whole, *later = sorted((one for one in pieces if len(one.known)), key=lambda one: one.known_dates[0]) or pieces[:1]
    for piece in later:
        _refuse_disagreement(whole, piece)
        dates, first = np.unique(np.concatenate([whole.known_dates, piece.known_dates]), return_index=True)
        whole = replace(whole, dates=dates, values=np.concatenate([whole.known, piece.known])[first], file=piece.file)
    files = list(dict.fromkeys(one.file for one in pieces))
    return replace(whole, file=files[0] if len(files) == 1 else listed(sorted(files)))


def _refuse_disagreement(whole: Series, piece: Series) -> None:
    shared, mine, theirs = np.intersect1d(whole.known_dates, piece.known_dates, return_indices=True)
    if len(differing := np.flatnonzero(~np.isclose(whole.known[mine], piece.known[theirs], rtol=1e-9, atol=0))):
        row = differing[0]
        raise InputError(
            f"On {shared[row]}, {whole.source} is {whole.known[mine[row]]:.6g} but {piece.source} is "
            f"{piece.known[theirs[row]]:.6g}. Keep that date in one file."
        )
    sizes = sorted(float(np.abs(values).max()) for values in (whole.known[-_NEAR:], piece.known[:_NEAR]))
    is_next = piece.known_months[0] - whole.known_months[-1] <= whole.spacing
    is_apart = max(np.abs(whole.known).max(), np.abs(piece.known).max()) > _OTHER_UNIT * min(
        np.abs(whole.known).max(), np.abs(piece.known).max()
    )
    is_jump = is_next and is_apart and sizes[1] > _OTHER_UNIT * sizes[0] > 0
    if not len(shared) and (is_jump or whole.percent_signs != piece.percent_signs):
        raise InputError(f"{piece.source} goes on from {whole.file}, but in another unit. Give both the same.")
