"""How flows and tasks are run: by Prefect, as plain functions, or only to recall what a folder already holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto


class Mode(Enum):
    PREFECT = auto()
    PLAIN = auto()  # --no-prefect, which never imports it
    RECALL = auto()  # a task gives its stored result, or raises `Unfinished`


class Unfinished(Exception):
    """A flow that was being recalled has work left to do."""


_mode = ContextVar("mode", default=Mode.PREFECT)


def mode() -> Mode:
    return _mode.get()


@contextmanager
def in_mode(new: Mode) -> Iterator[None]:
    token = _mode.set(new)
    try:
        yield
    finally:
        _mode.reset(token)
