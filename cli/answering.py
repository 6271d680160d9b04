"""What the commands share: some options, and how a result reaches the user."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import click

from branchwise.cli.failures import print_json, reported
from branchwise.errors import InputError
from branchwise.flows.serving.server import head_start

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
set_option = click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="Override a key of the study.")
no_prefect_option = click.option(
    "--no-prefect", is_flag=True, help="Do the same steps without a server, retries or the shared cache."
)


def answer(work: Callable[[Any], dict[str, Any]], show: str, as_json: bool, prefect: bool = False) -> dict[str, Any]:
    """Do the work under a progress line, then print its result. Nothing else reaches standard output."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")  # logs still reach the UI
    with reported(as_json), head_start(prefect):
        from branchwise.cli import printing

        with (
            reported(as_json, getattr(printing, show)),
            printing.Terminal() as terminal,
            contextlib.redirect_stdout(sys.stderr),
        ):
            result = work(terminal)
    if as_json:
        print_json(result)
    else:
        with printing.in_currency(result.get("currency")):
            getattr(printing, show)(result)
    printing.warn(result["warnings"], briefly="report" in result and not as_json)
    return result


def pairs(flag: str, items: Sequence[str]) -> dict[str, str]:
    """The values of a flag that is given as NAME=VALUE, by name."""
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag} {item} is not NAME=VALUE. Write it with its role or its name first.")
    return {name.strip(): value.strip() for name, _, value in (item.partition("=") for item in items)}
