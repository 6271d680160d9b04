"""Threads for work that releases the GIL: HiGHS, the Numba kernels and large NumPy operations."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import Context, ContextVar, copy_context
from threading import Event
from typing import NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Share(NamedTuple):
    """What a thread has from the maps that it works for: its part of the cores, and their signals to stop."""

    cores: int
    stops: tuple[Event, ...]


_share: ContextVar[_Share | None] = ContextVar("share", default=None)


def thread_count() -> int:
    """The cores that this process may use. No result depends on it."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are small, and we run threads of our own, which BLAS's would hinder. The user's choice stands."""
    return nullcontext() if "OPENBLAS_NUM_THREADS" in os.environ else threadpool_limits(1, "blas")


def map_threads(work: Callable[[Item], Result], items: Iterable[Item], most: int | None = None) -> list[Result]:
    """Do as `map` does, on all cores, or on `most` of them. A map within a map uses only its own thread's share.

    An error or Ctrl-C drops the items that have not started, and ends the others at their next `stop_if_dropped`.
    """
    stop_if_dropped()
    items, (cores, stops) = list(items), _share.get() or _Share(thread_count(), ())
    threads = min(cores, len(items), most or cores)
    if threads < 2:
        return [work(item) for item in items]
    pool, stop = ThreadPoolExecutor(threads), Event()

    def in_context(context: Context, item: Item) -> Result:
        context.run(_share.set, _Share(cores // threads, (*stops, stop)))
        return context.run(work, item)

    try:
        return list(pool.map(in_context, [copy_context() for _ in items], items))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do `work` in another thread while the block runs, or with only one core, before it.

    The work is finished even if the block fails. Only Ctrl-C ends it, at its next `stop_if_dropped`.
    """
    cores, stops = _share.get() or _Share(thread_count(), ())
    if cores < 2:
        work()
        yield
        return
    context, stop = copy_context(), Event()
    context.run(_share.set, _Share(1, (*stops, stop)))
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(context.run, work)
        try:
            try:
                yield
            except Exception:
                wait([outcome])
                raise
            outcome.result()
        finally:
            stop.set()


@contextmanager
def dropped_when(stop: Event) -> Iterator[None]:
    """The work of the block ends at its next `stop_if_dropped`, once `stop` is set."""
    cores, stops = _share.get() or _Share(thread_count(), ())
    token = _share.set(_Share(cores, (*stops, stop)))
    try:
        yield
    finally:
        _share.reset(token)


def stop_if_dropped() -> None:
    """Raise `CancelledError` in a thread whose result nobody waits for any more."""
    share = _share.get()
    if share and any(stop.is_set() for stop in share.stops):
        raise CancelledError
