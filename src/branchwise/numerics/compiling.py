"""Numba's cache on disk, where there is a folder for it."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

# For what a kernel calls, if none of it allocates. There is no `fastmath`: a helper is compiled once by itself and once
# within its kernel, and a fresh kernel and a cached one would then round differently.
helper = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = njit(  # without inlining, each call copies every array's description
    nogil=True, _nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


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


def kernel_of(file: str, *modules: str) -> Callable[[Callable[..., Any]], Any]:
    """A decorator for a kernel that allocates nothing, and whose helpers stand in these `modules` beside `file`.

    Numba's cache watches only a function's own file, so the kernel's name carries a digest of the rest.
    """
    digest = hashlib.sha256(b"".join(Path(file).with_stem(name).read_bytes() for name in modules)).hexdigest()

    def compile_kernel(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{digest[:8]}"
        return compiled(function, _nrt=False, no_cfunc_wrapper=True)

    return compile_kernel
