"""Who is told how a run is going."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from branchwise.sampling.stopping import Iteration


class Listener:
    def doing(self, what: str) -> None:
        """The step that has started, or how far it has come."""

    def reached(self, done: int, total: int, what: str) -> None:
        """A part of a question has been answered."""

    def reused(self, what: str) -> None:
        """An earlier attempt had finished this, so it is not done again."""

    def finished(self, run: str, history: Sequence[Iteration], is_reused: bool) -> None:
        """The last iteration of `history` has ended, in the folder `run`, which may be a replication's."""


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
