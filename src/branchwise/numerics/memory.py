"""How much memory there is, so that what cannot fit is refused before it is tried."""

import contextlib
from pathlib import Path

import psutil

from branchwise.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_FEWER = "Use fewer scenarios. For an SMPS problem, `branchwise solve --sample` draws them."
_ALWAYS_FITS = 2e8  # bytes


def memory_limit() -> float:
    """The machine's bytes, or fewer where a container or the process itself is limited."""
    limits = [psutil.virtual_memory().total]
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text("ascii")))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return float(min(limit for limit in limits if limit > 0))


def fits(need: float) -> bool:
    return need <= _ALWAYS_FITS or need <= memory_limit()


def refuse_beyond_memory(need: float, what: str, remedy: str = _FEWER) -> None:
    if not fits(need):
        raise InputError(
            f"{what} would need about {need / 1e9:,.1f} GB of memory, and there are {memory_limit() / 1e9:,.1f} GB. "
            f"{remedy}"
        )
