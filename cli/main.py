"""The commands. Each imports what it needs when it runs, so that help and bad arguments answer at once."""

import io
import os
import sys
from pathlib import Path
from typing import Any

import click

from branchwise.cli import housekeeping, questions, serving
from branchwise.cli.answering import answer, json_option, no_prefect_option, set_option
from branchwise.cli.calibrating import calibrate
from branchwise.cli.failures import heed_lost_interrupts, reported
from branchwise.cli.solving import solve
from branchwise.errors import InputError
from branchwise.numerics.allocation import tune_for_runs
from branchwise.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="branchwise")
def branchwise() -> None:
    """What a long-term investor should hold today, by stochastic programming and EVPI sampling."""


for command in (calibrate, solve, *questions.COMMANDS, *serving.COMMANDS, *housekeeping.COMMANDS):
    branchwise.add_command(command)


def main() -> None:
    """Exit 0 on success, 2 for bad input, and 1 for a solve or a run that failed."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and we run threads of our own
    tune_for_runs()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to fail
    heed_lost_interrupts()
    with reported(as_json=False):
        branchwise()


@branchwise.command()
@click.argument("study", default="frc")
@click.option("--out", metavar="DIR", help="The run folder, or an fsspec URL. A run of the same study there continues.")
@set_option
@no_prefect_option
@json_option
def run(study: str, out: str | None, settings: tuple[str, ...], no_prefect: bool, as_json: bool) -> None:
    """Run a study and say what to hold today.

    STUDY is a TOML file, or the built-in frc (the default), watson, pension, uk_closed or us_public.
    """

    def work(terminal: Any) -> dict[str, Any]:
        from branchwise.models.study.loading import load_study, parse_override

        overrides = dict(map(parse_override, settings))
        load_study(study, overrides)  # a mistake is reported before the slow imports
        from branchwise.flows.launch import run
        from branchwise.tasks.progress import listening

        with listening(terminal):
            return run(study, out, overrides=overrides, prefect=not no_prefect).result

    answer(work, "show_run", as_json, prefect=not no_prefect)


@branchwise.command()
@click.argument("study", default="frc")
@set_option
@click.option("--pin", is_flag=True, help="Print only the lines that fix how the files are read, to add to the study.")
@click.option(
    "--page", type=click.Path(dir_okay=False, path_type=Path), help="Write the market's validation to this HTML file."
)
@json_option
def check(study: str, settings: tuple[str, ...], pin: bool, page: Path | None, as_json: bool) -> None:
    """Read a study and its files, show what was understood, and validate its market, without running it."""

    def work(terminal: Any) -> dict[str, Any]:
        from branchwise.flows.checking import check
        from branchwise.models.study.loading import parse_override

        return check(study, overrides=dict(map(parse_override, settings)), page=page)

    answer(work, "show_pins" if pin else "show_check", as_json)


@branchwise.command()
@click.argument("name", type=click.Choice(["frc", "watson", "pension", "uk_closed", "us_public"]), default="frc")
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="The file to write.  [default: study.toml]"
)
def init(name: str, out: Path | None) -> None:
    """Write a commented study file to edit.

    uk_closed is a closed UK scheme on its way to a buy-out, and us_public an open US public plan.
    """
    from branchwise.models.study.loading import built_in_text

    out = out or Path("study.toml")
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(built_in_text(name))
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Name another file with --out.") from None
    click.echo(f"Wrote {out}. Edit it, then: branchwise run {out}")


@branchwise.command()
@click.argument("folder", metavar="RUN")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default, any that is free.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
def explore(folder: str, port: int, no_browser: bool) -> None:
    """Open a page on which to try other mixes and glide paths, on a run's own paths.

    It listens on this machine only, and changes no file. Ctrl-C stops it.
    """
    from branchwise.cli.explorer.server import serve

    serve(folder, port, opens_browser=not no_browser)


@branchwise.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Rebuild the report in a folder, and its Excel workbook."""
    from branchwise.runs import write_report

    click.echo(write_report(folder))
