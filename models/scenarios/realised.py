"""The history that a study can be taken through."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from branchwise.contracts import Market
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.names import listed, plain
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.reading import Reading
from branchwise.models.markets.risk_factors import risk_factors_today
from branchwise.models.scenarios.record import Record, from_returns, from_risk_factors, read_record
from branchwise.models.study.reading import history_request
from branchwise.models.study.settings import Study

RETURNS = "Name files of returns with --returns, and their headers with --column ASSET=HEADER."


def realised_history(
    study: Study, market: Market, returns: Sequence[str], columns: Mapping[str, str], until: int | None
) -> tuple[Record, Reading]:
    """The study's own history, then that in `returns`, up to the month `until`. Also the reading of the latter."""
    if not (study.market.history or returns):
        raise InputError(f"The study has no market.history, so nothing says what happened. {RETURNS}")
    record, last = Record(), None if until is None else month_name(until)
    if study.market.history:
        record = read_record(study.market.model, replace(history_request(study, until), last=last))
    request = HistoryRequest(returns, columns, None, last, study.files, known_until=until)
    if returns:
        for name in columns:
            if plain(name) not in map(plain, [*market.assets, "date"]):
                raise InputError(
                    f"--column names {name}, but the assets are {listed(market.assets)}."
                    f"{did_you_mean(name, market.assets)}"
                )
        more = from_returns(request)
        if not more.seen_by(market).growth:
            raise InputError(
                f"The returns are of {listed(more.growth)}, and of none of {listed(market.assets)}. {RETURNS}"
            )
        record |= more
    record = record.seen_by(market)
    if not (record.growth or record.risk_factors):
        raise InputError(f"The history says nothing of this market. {RETURNS}")
    return record, request.reading


def history_to_repeat(
    study: Study, market: Market, files: Sequence[str], columns: Mapping[str, str], until: int | None
) -> tuple[Record, Reading]:
    """The `realised_history` of a stress, whose `columns` may name the market's risk factors as well as its assets.

    A backtest cannot take those, since a market that is not fitted starts from the same state at every date.
    """
    known = {plain(name): name for name in risk_factors_today(market)}
    of_factors = {known[plain(name)]: header for name, header in columns.items() if plain(name) in known}
    if not of_factors:
        return realised_history(study, market, files, columns, until)
    others = {name: header for name, header in columns.items() if plain(name) not in known}
    dates = {name: header for name, header in others.items() if name == "date"}
    record, reading = Record(), Reading(study.files)
    if others != dates or study.market.history:
        record, reading = realised_history(study, market, files if others != dates else (), others, until)
    last = None if until is None else month_name(until)
    request = HistoryRequest(files, of_factors | dates, None, last, study.files, known_until=until)
    record |= from_risk_factors(request)
    reading.absorb(request.reading)
    return record, reading


def unrecorded(market: Market, returns: Collection[str], risk_factors: Collection[str]) -> list[str]:
    """The assets that have no recorded `returns`, and are not priced from the recorded `risk_factors` either."""
    priced = [asset for asset, needed in getattr(market, "priced_from", {}).items() if set(needed) <= set(risk_factors)]
    return [asset for asset in market.assets if asset not in returns and asset not in priced]
