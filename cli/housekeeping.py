"""The commands that show what is stored, and remove it when asked."""

from dataclasses import asdict

import click

from branchwise.cli.answering import json_option
from branchwise.cli.failures import print_json, reported
from branchwise.errors import InputError


@click.command()
@click.argument("folder", metavar="[DIR]", default="runs")
@click.option("--prune", is_flag=True, help="Remove the old runs. Without it, --keep and --older-than only mark them.")
@click.option(
    "--keep", type=click.IntRange(min=1), metavar="N", help="The newest N finished of each study are not old."
)
@click.option("--older-than", type=click.IntRange(min=0), metavar="DAYS", help="Only runs last written before are old.")
@json_option
def runs(folder: str, prune: bool, keep: int | None, older_than: int | None, as_json: bool) -> None:
    """List the runs in a folder or URL with their sizes, or prune the old ones.

    Never removed are a run that is in use, the newest finished one of each study, and one that holds files of yours.
    """
    from branchwise.cli import printing
    from branchwise.store import inventory
    from branchwise.store.folder import Folder

    with reported(as_json):
        is_asked = keep is not None or older_than is not None
        if prune and not is_asked:
            raise InputError("--prune needs to know which runs are old. Give --keep N, --older-than DAYS, or both.")
        parent = Folder.at(folder)
        stored = inventory.stored_runs(parent)
        old = inventory.old_runs(stored, keep or 1, older_than or 0) if is_asked else []
        removed = [run for run in old if prune and inventory.remove(parent / run.name)]
    rows = [
        asdict(run) | {"written": run.written.isoformat(), "is_old": run in old, "removed": run in removed}
        for run in stored
    ]
    if as_json:
        print_json({"folder": parent.url, "runs": rows})
    else:
        printing.show_runs(parent.url, rows)


@click.command()
@click.option("--prune", is_flag=True, help="Remove the entries whose files are gone or damaged.")
@click.option("--clear", is_flag=True, help="Remove all entries. Run folders are not touched.")
def cache(prune: bool, clear: bool) -> None:
    """Show or prune the cache that runs share."""
    from branchwise.cli import printing
    from branchwise.tasks.caching import shared as cache

    if prune or clear:
        click.echo(f"Removed {cache.prune(everything=clear)} entries.")
    printing.show_cache(
        cache.cache_folder().url, [(entry.step, entry.artifact is not None) for entry in cache.entries()]
    )


COMMANDS = (runs, cache)
