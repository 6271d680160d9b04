"""Numba's cache on disk, where there is a folder for it."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _MendingCache(FunctionCache):
    """Numba raises on a cache file that a full disk or a power cut has damaged. This one compiles it again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, kernel: Any) -> None:
        with contextlib.suppress(Exception):  # the kernel is compiled, and only the next start is slower
            super().save_overload(signature, kernel)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function with Numba, and cache it.

    Where neither the package's folder nor a home folder can be written, each process compiles for itself.
    """
    kernel = njit(nogil=True, error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError):
        kernel._cache = _MendingCache(function)  # what `cache=True` does, with Numba's own class
    return kernel
