"""How the kernels are compiled. Nothing in them allocates, so they go without reference counts."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

from branchwise.numerics.compiling import compiled

_COMPILED = ("batched", "access", "compiling", "kernels", "lanes", "layout", "links", "rules", "tables")
_SOURCES = hashlib.sha256(b"".join(Path(__file__).with_stem(name).read_bytes() for name in _COMPILED))

# Without inlining, each call would copy every array's description.
inlined = njit(
    nogil=True, _nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


def kernel(function: Callable[..., None]) -> Any:
    """Cached on disk. Numba watches only a function's own file, so the name carries a digest of the rest."""
    function.__qualname__ += f"_{_SOURCES.hexdigest()[:8]}"
    return compiled(function, _nrt=False, no_cfunc_wrapper=True)
