"""The command `calibrate`."""

from typing import Any

import click

from branchwise.cli.answering import answer, json_option, pairs
from branchwise.errors import InputError


@click.command()
@click.argument("market")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--column", "columns", metavar="ROLE=HEADER", multiple=True, help="Name the column of a role or an asset."
)
@click.option("--from", "first", metavar="DATE", help="The first month, such as 1972-01.")
@click.option("--to", "last", metavar="DATE", help="The last month.")
@click.option("--order", type=click.IntRange(0, 60), metavar="N", help="The lags of var.  [default: 1]")
@click.option(
    "--predictor", "predictors", metavar="NAME=FORMULA", multiple=True, help="For var, as 'dy=log(D12 / Index)'."
)
@click.option("--every", type=click.Choice(["quarter", "year"]), help="A longer step to compound returns to.")
@click.option("--shrink", is_flag=True, help="Pull the means towards one Sharpe ratio, and correlations to their mean.")
@click.option("--asset", "assets", metavar="NAME=ROW", multiple=True, help="Choose a row of the assumptions.")
@click.option("--units", metavar="[ROLE=]UNIT", multiple=True, help="percent or fraction, for all columns or one.")
@click.option(
    "--kinds",
    metavar="[NAME=]KIND",
    multiple=True,
    help="return, log-return, gross-return, level, yield, spread, inflation or other.",
)
@click.option("--basis", metavar="[HEADER=]BASIS", multiple=True, help="nominal or real, for all columns or one.")
@click.option(
    "--step",
    type=click.Choice(["month", "quarter", "half-year", "year"]),
    help="What one return is for, or one unit of a bare maturity.",
)
@click.option("--quoted", type=click.Choice(["par", "zero", "continuous", "forward"]), help="What the yields are.")
@click.option("--maturities", metavar="NAME=YEARS", multiple=True, help="Of an asset that is given by its yield.")
@click.option("--select", metavar="HEADER=VALUE", multiple=True, help="Read only the rows that have this value.")
@click.option("--block", metavar="N", help="Of a file that has several tables, or all.  [default: 1]")
@click.option("--date-order", type=click.Choice(["day-first", "month-first"]), help="How to read 01/02/2024.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--encoding", help="Of text that is not Unicode.  [default: cp1252]")
@click.option("--sheet", help="Of a workbook that has several.")
@json_option
def calibrate(
    market: str,
    files: tuple[str, ...],
    columns: tuple[str, ...],
    first: str | None,
    last: str | None,
    order: int | None,
    predictors: tuple[str, ...],
    every: Any,
    assets: tuple[str, ...],
    shrink: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit a market to history files, which are joined on date.

    MARKET is brennan-schwartz, whose roles are date, price, dividend, short_rate and long_rate; or var or
    lognormal, for which each column holds an asset's returns or prices; or curve, for yields by maturity and
    perhaps inflation. For assumptions, the files are a table of returns and volatilities, whose roles are asset,
    compound, arithmetic and volatility, and then a correlation matrix.
    """

    def work(terminal: Any) -> dict[str, Any]:
        from dataclasses import asdict

        from branchwise.inputs.history.files import HistoryRequest
        from branchwise.inputs.options import FileOptions
        from branchwise.inputs.settings import validated
        from branchwise.models.markets.catalogue import fit_market

        stated = {key: _one_or_pairs(f"--{key}", options[key]) for key in ("units", "kinds", "basis")}
        stated |= {key: pairs(f"--{key}", options[key]) or None for key in ("maturities", "select")}
        reading, named = validated(FileOptions, options | stated), pairs("--column", columns)
        request = HistoryRequest(files, named, first, last, reading, pairs("--predictor", predictors), every)
        fit = fit_market(market, request, order, pairs("--asset", assets), shrink)
        return asdict(fit) | {"usable": not fit.problems}

    if problems := answer(work, "show_fit", as_json)["problems"]:
        raise InputError(f"This fit is not usable. {' '.join(problems)}")


def _one_or_pairs(flag: str, items: tuple[str, ...]) -> str | dict[str, str] | None:
    return items[0] if len(items) == 1 and "=" not in items[0] else pairs(flag, items) or None
