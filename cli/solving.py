"""`branchwise solve`."""

from typing import Any

import click

from branchwise.cli.answering import answer, json_option
from branchwise.cli.failures import ended_after
from branchwise.errors import InputError

_OF_A_SAMPLE = ("tolerance", "seed")
_OF_A_WHOLE_TREE = {"evpi": False, "evpi_paths": None, "formulation": "compact"}  # with their defaults


@click.command()
@click.argument("path")
@click.option("--method", type=click.Choice(["auto", "highs", "benders", "tree"]), default="auto", show_default=True)
@click.option("--sample", is_flag=True, help="Draw scenarios, and bound the optimum. For trees of any size.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0),
    metavar="FRACTION",
    help="The gap at which --sample stops.  [default: 0.001]",
)
@click.option("--seed", type=click.IntRange(0), help="Of --sample.  [default: 0]")
@click.option("--evpi", is_flag=True, help="Also measure EVPI at every node, and VSS.")
@click.option("--evpi-paths", type=click.IntRange(2), metavar="N", help="Estimate each node's EVPI from N paths.")
@click.option(
    "--formulation",
    type=click.Choice(["compact", "split"]),
    default="compact",
    help="split has a copy of each decision per scenario.",
)
@click.option(
    "--sense", type=click.Choice(["min", "max"]), help="In place of the file's. One that states none is minimised."
)
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Stop after this long in all. With --sample, 480 by default.",
)
@click.option(
    "--max-nodes",
    type=click.IntRange(1),
    default=2_000_000,
    metavar="N",
    help="Refuse a larger tree.  [default: 2000000]",
)
@click.option("--out", metavar="DIR", help="Store decisions, duals and EVPI as Parquet, with a report.")
@json_option
def solve(path: str, sample: bool, as_json: bool, **options: Any) -> None:
    """Solve a stochastic program in SMPS format.

    PATH is a folder that holds the core, time and stoch files, or any one of them.
    """

    def work(terminal: Any) -> dict[str, Any]:
        of_sample = {name: value for name in _OF_A_SAMPLE if (value := options.pop(name)) is not None}
        with ended_after(options["time_limit"], as_json) as call_off:
            from branchwise.analysis.solving import BOUNDED, STORING, solve_smps

            def progress(line: str) -> None:
                if line.startswith((STORING, BOUNDED)):  # an answer that was found in time is not thrown away
                    call_off()
                (terminal.say if line.startswith(BOUNDED) else terminal.doing)(line)

            if sample:
                return _sampled(path, options | of_sample | {"progress": progress})
            if of_sample:
                raise InputError(f"--{next(iter(of_sample))} is for sampling. Add --sample, or leave it out.")
            return solve_smps(path, progress=progress, **options).result

    answer(work, "show_sample" if sample else "show_solve", as_json)


def _sampled(path: str, options: dict[str, Any]) -> dict[str, Any]:
    from branchwise.analysis.sampled.sampling import sample_smps

    for name, default in _OF_A_WHOLE_TREE.items():
        if options.pop(name) != default:
            raise InputError(f"--{name.replace('_', '-')} needs the whole tree. Leave out either it or --sample.")
    del options["max_nodes"]  # nothing is expanded
    return sample_smps(path, **options)
