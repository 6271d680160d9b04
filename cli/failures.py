"""How a command ends when it cannot finish: a message, an exit code, and with --json one object."""

import contextlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import click

from branchwise.errors import BranchwiseError, InputError, SolveError, out_of_time

_GRACE_SECONDS = 3  # for a solver to stop by itself, and hand over its best solution


def print_json(value: Any) -> None:
    from branchwise.store.folder import to_json

    click.echo(to_json(value))


def _interrupted() -> NoReturn:
    click.echo("Interrupted.", err=True)
    sys.stderr.flush()
    os._exit(130)  # a solver's thread may still be winding down


def heed_lost_interrupts() -> None:
    """Python drops a Ctrl-C that lands in a callback from compiled code, as when kernels are being loaded."""

    def hook(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            _interrupted()
        sys.__unraisablehook__(lost)

    sys.unraisablehook = hook


@contextlib.contextmanager
def reported(as_json: bool, show: Callable[[dict[str, Any]], None] = lambda result: None) -> Iterator[None]:
    """Turn the errors that are not bugs into a message and an exit code. `show` prints a partial result."""
    try:
        yield
    except KeyboardInterrupt:
        _interrupted()
    except (BranchwiseError, OSError, MemoryError) as error:
        if isinstance(error, OSError):
            message = f"{error}. Nothing is lost: put that right and run the same command again."
        else:
            message = str(error) if isinstance(error, BranchwiseError) else "Out of memory. Use fewer scenarios."
        status = "bad_input" if isinstance(error, InputError) else "failed"
        partial = getattr(error, "result", {})
        if as_json:
            print_json(
                partial | {"status": error.status if isinstance(error, SolveError) else status, "error": message}
            )
        elif partial:
            show(partial)
        click.echo(message, err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


@contextlib.contextmanager
def ended_after(seconds: float | None, as_json: bool) -> Iterator[Callable[[], None]]:
    """End the process soon after a time limit, even while it reads or compiles. Gives a way to call that off."""
    output = sys.__stdout__

    def end() -> None:
        error = out_of_time(seconds or 0)
        if as_json:
            print(json.dumps({"status": error.status, "error": str(error)}, indent=1), file=output, flush=True)
        print(error, file=sys.__stderr__, flush=True)
        os._exit(1)

    timer = threading.Timer(min((seconds or 0) + _GRACE_SECONDS, threading.TIMEOUT_MAX), end)
    timer.daemon = True
    if seconds:
        timer.start()
    try:
        yield timer.cancel
    finally:
        timer.cancel()
