"""What the commands share: two options, and how a result reaches the user."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

import click

from branchwise.cli.failures import print_json, reported

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
set_option = click.option("--set", "settings", metavar="KEY=VALUE", multiple=True, help="Override a key of the study.")


def answer(work: Callable[[Any], dict[str, Any]], show: str, as_json: bool) -> dict[str, Any]:
    """Do the work under a progress line, then print its result. Nothing else reaches standard output."""
    from branchwise.cli import printing

    with (
        reported(as_json, getattr(printing, show)),
        printing.Terminal(as_json) as terminal,
        contextlib.redirect_stdout(sys.stderr),
    ):
        result = work(terminal)
    if as_json:
        print_json(result)
    else:
        getattr(printing, show)(result)
    printing.warn(result["warnings"])
    return result
