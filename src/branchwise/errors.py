"""The errors that Branchwise raises. Each message says where, what, and what to do."""

import difflib
from collections.abc import Iterable
from typing import Literal

Failure = Literal["infeasible", "unbounded", "numerical", "time_limit"]


class BranchwiseError(Exception):
    """Any error with a message meant for the user."""


class InputError(BranchwiseError):
    """A study, a file or a model is wrong. Trying again cannot help."""


class PassingTrouble(InputError):
    """A plug-in could not use a file or a device. That may pass, so a task tries again."""


class RunError(BranchwiseError):
    """A run could not go on, through no fault of the study. Running it again continues it."""


class SolveError(BranchwiseError):
    """A program has no optimum, or none was found. `status` says which."""

    def __init__(self, status: Failure, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return self.message

    def at(self, place: str) -> "SolveError":
        return SolveError(self.status, f"{place}: {self.message}")


def out_of_time(seconds: float) -> SolveError:
    message = f"The time limit of {seconds:g} s passed before an optimum was found. Raise it, or use a smaller tree."
    return SolveError("time_limit", message)


def damaged(location: str) -> RunError:
    return RunError(f"{location} is missing or damaged. To rebuild it, repeat the command that made its folder.")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""
