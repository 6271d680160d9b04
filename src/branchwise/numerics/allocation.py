"""How a process of Branchwise's own manages its memory. A program that only imports Branchwise keeps its own way."""

import atexit
import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options
_KEPT, _LARGEST_KEPT = 128 * 2**20, 32 * 2**20  # bytes: in all, and of one array
_OBJECTS = 50_000  # new ones, after which Python looks for cycles


def tune_for_runs() -> None:
    """Keep freed arrays for the next ones, in place of fresh pages from the system, and collect garbage less often."""
    gc.set_threshold(_OBJECTS)
    atexit.register(gc.freeze)  # or Python would search all its objects once more as it ends
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_TRIM_THRESHOLD, _KEPT)
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT)
