"""What really happened, month by month, under a market's own names."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from branchwise.contracts import Market, TermStructure
from branchwise.errors import InputError
from branchwise.inputs.history.files import HistoryFiles, HistoryRequest
from branchwise.inputs.history.returns import read_returns
from branchwise.inputs.history.series import at_month_ends
from branchwise.inputs.market.one_curve import ROLES, maturity_column
from branchwise.inputs.market.prices import index_of_prices, read_prices
from branchwise.inputs.market.yields import read_rate, read_yields
from branchwise.inputs.names import plain
from branchwise.inputs.parsing.dates import month_name
from branchwise.models.markets.assumptions.curve import continuous_rates
from branchwise.models.markets.brennan_schwartz.fitting import read_levels
from branchwise.models.markets.risk_factors import RATES, positive_factors, refuse_impossible_levels, risk_factors_today
from branchwise.numerics.arrays import Floats, Ints
from branchwise.sampling.conditioning import StressScenario


@dataclass(frozen=True)
class Track:
    """One series, by the month in which each of its steps ends."""

    name: str
    values: Mapping[int, float]
    spacing: int = 1

    @classmethod
    def of(cls, name: str, months: Ints, values: Floats, spacing: int = 1) -> "Track":
        return cls(name, dict(zip(months.tolist(), values.tolist(), strict=True)), spacing)

    def at(self, months: range) -> Floats:
        for month in months:
            if month not in self.values:
                span = f"{month_name(min(self.values))} to {month_name(max(self.values))}"
                steps = f", in steps of {self.spacing} months" if self.spacing > 1 else ""
                raise InputError(
                    f"The history has no figure for {self.name} in {month_name(month)}. It runs from {span}{steps}. "
                    "Choose other dates, or fill the gap."
                )
        return np.array([[self.values[month] for month in months]])


@dataclass(frozen=True)
class Record:
    growth: Mapping[str, Track] = field(default_factory=dict)  # gross returns
    risk_factors: Mapping[str, Track] = field(default_factory=dict)  # inflation's is the price index

    def __or__(self, other: "Record") -> "Record":
        return Record({**self.growth, **other.growth}, {**self.risk_factors, **other.risk_factors})

    def seen_by(self, market: Market) -> "Record":
        known = {plain(name): track for name, track in self.growth.items()}
        growth = {asset: known[plain(asset)] for asset in market.assets if plain(asset) in known}
        return Record(
            growth, {name: self.risk_factors[name] for name in risk_factors_today(market) if name in self.risk_factors}
        )

    @property
    def last(self) -> int:
        return min(max(track.values) for track in (*self.growth.values(), *self.risk_factors.values()))

    def months_at_once(self, market: Market) -> int:
        """The shortest stretch that is whole steps of both the market and the record."""
        steps = [
            max(round(12 * market.step), 1),
            *(track.spacing for track in (*self.growth.values(), *self.risk_factors.values())),
        ]
        return int(np.lcm.reduce(steps))

    def scenario(self, market: Market, start: int, end: int) -> StressScenario:
        """What happened from the end of the month `start`. A curve starts from today's, and moves as history's did."""
        months, today = self.months_at_once(market), risk_factors_today(market)
        count = (end - start) // months
        if count < 1:
            raise InputError(f"{month_name(start)} to {month_name(end)} is shorter than a step of {months} months.")
        ends, growth, risk_factors = range(start + months, start + count * months + 1, months), {}, {}
        for asset, track in self.growth.items():
            steps = track.at(range(start + track.spacing, ends[-1] + 1, track.spacing))
            growth[asset] = steps.reshape(1, count, -1).prod(axis=2)
        for name, track in self.risk_factors.items():
            risk_factors[name] = track.at(ends)
            if name == "inflation":
                risk_factors[name] = np.log(risk_factors[name] / track.at(range(ends[0] - 12, ends[-1] - 11, months)))
            elif name in positive_factors(market):
                risk_factors[name] *= today[name] / track.at(range(start, start + 1))
            elif isinstance(market, TermStructure):
                risk_factors[name] += today[name] - track.at(range(start, start + 1))
        refuse_impossible_levels(market, risk_factors, "The history")
        return StressScenario(round(months / 12 / market.step), growth, risk_factors)


def read_record(model: str, request: HistoryRequest) -> Record:
    """Read what happened from the files that a market of this `model` is fitted to."""
    return {"brennan-schwartz": _from_levels, "assumptions": _from_yields}.get(model, from_returns)(request)


def from_returns(request: HistoryRequest) -> Record:
    read = read_returns(replace(request, every=None))
    history, count = read.history, len(read.units)
    months, columns = history.months + read.lag, history.values.T
    growth = zip(read.units, 1 + columns[:count], strict=True)
    return Record(
        {name: Track.of(read.sources[name], months, values, history.spacing) for name, values in growth},
        {
            name: Track.of(name, months, columns[count + i], history.spacing)
            for i, name in enumerate(request.predictors)
        },
    )


def from_risk_factors(request: HistoryRequest) -> Record:
    """Read the columns that `request` names as risk factors.

    That of inflation is a price index or its rate of change, and others are rates.
    """
    files, tracks = HistoryFiles(request), {}
    for name in request.columns:
        if name == "date":
            continue
        if name == "inflation":
            series = index_of_prices(files, files.column(name))
        else:
            rate, unit = read_rate(files, name, files.column(name))
            series = at_month_ends(rate)
            files.use(files.column(name), name.replace("_", " "), unit)
        tracks[name] = Track.of(series.source, series.known_months, series.known, round(12 * series.step))
    files.close("not chosen")
    return Record({}, tracks)


def _from_levels(request: HistoryRequest) -> Record:
    history = read_levels(request)[0]
    (price, dividend, short, long), now, h = history.values.T, history.unbroken(1), history.step
    growth = {
        "deposits": 1 + short[now - 1] * h,
        "consols": long[now - 1] / long[now] + long[now - 1] * h,
        "stock": (price[now] + dividend[now] * h) / price[now - 1],
    }
    risk_factors = {"dividend_yield": dividend / price, "short_rate": short, "long_rate": long}
    return Record(
        {name: Track.of(name, history.months[now], values, history.spacing) for name, values in growth.items()},
        {name: Track.of(name, history.months, values, history.spacing) for name, values in risk_factors.items()},
    )


def _from_yields(request: HistoryRequest) -> Record:
    dated = [path for path in request.files if maturity_column(path, request) is None]
    of_one_day = ROLES if len(dated) < len(request.files) else ()
    columns = {role: header for role, header in request.columns.items() if role not in of_one_day}
    files = HistoryFiles(replace(request, columns=columns), dated, request.reading)
    read = read_yields(files)
    yields = {years: Track.of("", series.known_months, series.known) for years, series in read.at_month_ends().items()}
    rates: dict[str, dict[int, float]] = {name: {} for name in RATES}
    for month in {month for track in yields.values() for month in track.values}:
        curve = {years: track.values[month] for years, track in yields.items() if month in track.values}
        dates, [zero] = continuous_rates(np.array(list(curve)), np.array([list(curve.values())]), read.quoted)
        for name, years in RATES.items():
            rates[name][month] = float(np.interp(years, dates, zero))
    risk_factors = {name: Track("the yield curve", values) for name, values in rates.items() if values}
    if prices := read_prices(files):
        risk_factors["inflation"] = Track.of(prices.source, prices.known_months, prices.known)
    files.close("neither a yield of a known maturity nor an index of prices")
    return Record({}, risk_factors)
