"""The commands for a trustee's questions."""

from collections.abc import Sequence
from typing import Any

import click

from branchwise.cli.answering import answer, json_option, no_prefect_option, pairs, set_option
from branchwise.errors import InputError

_out_option = click.option(
    "--out", metavar="DIR", help="The folder, or an fsspec URL. The same question there continues."
)
_returns_option = click.option(
    "--returns", multiple=True, metavar="FILE", help="What happened, where the study's own history does not say."
)


def _shared(command: Any) -> Any:
    return click.command()(_out_option(set_option(no_prefect_option(json_option(command)))))


def _ask(
    kind: str, *arguments: Any, settings: Sequence[str], no_prefect: bool, as_json: bool, **arguments_given: Any
) -> None:
    def work(terminal: Any) -> dict[str, Any]:
        from branchwise.models.study.loading import parse_override

        options = {key: _PARSERS[key](value) if key in _PARSERS else value for key, value in arguments_given.items()}
        overrides = dict(map(parse_override, settings))
        from branchwise.flows.questions import asking
        from branchwise.tasks.progress import listening

        terminal.shows_iterations = False
        with listening(terminal):
            return dict(
                getattr(asking, kind)(*arguments, overrides=overrides, prefect=not no_prefect, **options).result
            )

    answer(work, "show_answer", as_json, prefect=not no_prefect and kind != "compare")


def _number(text: str, option: str) -> float:
    try:
        return float(text.rstrip("%")) / 100 if text.endswith("%") else int(text) if text.isdigit() else float(text)
    except ValueError:
        raise InputError(f"{option} has {text!r}, which is no number.") from None


def _weights(items: Sequence[str]) -> dict[str, float]:
    weights = pairs("--benchmark", [part for item in items for part in item.split(",")])
    return {name: _number(value, "--benchmark") for name, value in weights.items()}


def _values(text: str | None) -> list[float] | None:
    return None if text is None else [_number(part.strip(), "--values") for part in text.strip("[]").split(",")]


_PARSERS: dict[str, Any] = {"columns": lambda items: pairs("--column", items), "benchmark": _weights, "values": _values}


@_shared
@click.argument("study")
@click.option("--from", "first", required=True, metavar="DATE", help="The month of the first decision, as 2010-12.")
@click.option("--to", "last", required=True, metavar="DATE", help="The month at whose end the backtest stops.")
@click.option("--every", type=click.IntRange(1), metavar="MONTHS", help="By default, the study's first period.")
@click.option("--benchmark", multiple=True, metavar="ASSET=WEIGHT,...", help="By default, the opening weights.")
@_returns_option
@click.option("--column", "columns", multiple=True, metavar="ASSET=HEADER", help="In the files of --returns.")
def backtest(study: str, **options: Any) -> None:
    """Would it have worked? Walk a study through real history."""
    _ask("backtest", study, **options)


@_shared
@click.argument("study")
@click.option("--vary", "key", metavar="KEY", help="A numeric key of the study. By default its aversion to risk.")
@click.option("--values", metavar="A,B,...", help="The values of that key.")
def frontier(study: str, **options: Any) -> None:
    """What does safety cost? Plot reward against risk as one key varies."""
    _ask("frontier", study, **options)


@_shared
@click.argument("run")
@click.option(
    "--shock",
    "shocks",
    multiple=True,
    metavar="NAME[=CHANGE],...",
    help="equities (-40%), rates (-2%), inflation (+5%), or any asset or kind of asset. Each --shock is a case.",
)
@click.option("--from", "first", metavar="DATE", help="Live through history again, from the end of this month.")
@click.option("--to", "last", metavar="DATE", help="The last month of that stretch.")
@_returns_option
@click.option("--market", metavar="STUDY", help="A study whose market takes the place of the run's.")
@click.option("--scenarios", multiple=True, metavar="[NAME=]FILE", help="A scenario set: a sheet or file per variable.")
@click.option(
    "--column", "columns", multiple=True, metavar="NAME=HEADER", help="An asset's or a risk factor's header or sheet."
)
def stress(run: str, **options: Any) -> None:
    """What if? Simulate a run's policy and its baselines in other futures.

    With no option, the cases are the usual shocks. --set changes the market, or evaluation.paths.
    """
    _ask("stress", run, **options)


@_shared
@click.argument("before", metavar="RUN")
@click.argument("after", metavar="RUN")
def compare(before: str, after: str, **options: Any) -> None:
    """What changed? Compare two runs' inputs, advice and outlook.

    To measure sampling noise the second may be repeated, as often as --set evaluation.replications says.
    """
    _ask("compare", before, after, **options)


@_shared
@click.argument("run")
@click.option("--loss", type=float, metavar="AMOUNT", help="That the fund may lose within each weight's range.")
def explain(run: str, **options: Any) -> None:
    """Why this? Say what each limit costs, why an asset is not held, and which trades and assumptions matter.

    --set evaluation.doubt gives the errors by which the expected returns are moved.
    """
    _ask("explain", run, **options)


COMMANDS = (backtest, frontier, stress, compare, explain)
