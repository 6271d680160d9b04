"""Who is told how a run is going."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from branchwise.sampling.stopping import Iteration


class Listener:
    def doing(self, what: str) -> None:
        """The step that has started, or how far it has come."""

    def reached(self, what: str) -> None:
        """A part of a question has been answered."""

    def finished(self, run: str, iteration: Iteration) -> None:
        """An iteration has ended, in the folder `run`, which may be a replication's."""


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def listener() -> Listener:
    return _listener.get() or Listener()


@contextmanager
def listening(new: Listener) -> Iterator[None]:
    token = _listener.set(new)
    try:
        yield
    finally:
        _listener.reset(token)
