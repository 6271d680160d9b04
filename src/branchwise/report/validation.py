"""A market's validation in words and tables: the same for `branchwise check` and the report."""

from collections.abc import Iterator, Sequence

from branchwise.inputs.names import listed
from branchwise.report import baselines
from branchwise.report.cells import Number, Part, counted, figure, share
from branchwise.report.sentences import Result

_NO_MARTINGALE_TEST = "This market does not say how it prices risk, so its bonds have no martingale test."
_RATES = (
    "rate",
    "inflation",
    "yield",
    "spread",
    "loss",
    "growth",
    "crisis",
    "longevity",
)  # words for what is shown in percent


def parts(validation: Result) -> Iterator[Part]:
    if any(of_asset["simulated"] for of_asset in validation["assets"].values()):
        yield _returns(validation)
    if any(factor["horizons"] for factor in validation["factors"].values()):
        yield _risk_factors(validation["factors"], validation["inflation_risk_premium"])
    if rates := {name: factor for name, factor in validation["factors"].items() if _has_chances(factor)}:
        yield _negative_rates(rates)
    if validation["martingale"]:
        yield _martingale(validation["martingale"])
    if validation["premia"] and validation["premia"]["assets"]:
        yield _premia(validation["premia"])


def verdict(validation: Result, result: Result | None = None) -> str:
    """What the martingale test and the range of premia come to. A run's `result` adds what timing is worth."""
    test = validation["martingale"]
    if test and test["passes"]:
        prices = "The market passes the martingale test: it gives back today's prices of bonds."
    elif test:
        prices = "The market FAILS the martingale test: its returns do not agree with its prices of bonds."
    else:
        prices = _NO_MARTINGALE_TEST if "long_rate" in validation["factors"] and not validation["failure"] else ""
    return " ".join(filter(None, [validation["failure"], prices, _timing(validation["premia"], result)]))


def is_rate(name: str) -> bool:
    return name.rpartition("_")[2] in _RATES


def _timing(premia: Result | None, result: Result | None) -> str:
    if not (premia and premia["assets"]):
        return ""
    timed, risks = (
        [a for a, of in premia["assets"].items() if of[key]] for key in ("premium_moves", "volatility_moves")
    )
    if timed:
        said = f"This market can be timed: its state changes the expected return over cash of {listed(timed)}"
        said += f", and the volatility of {listed(risks)}." if risks else "."
    elif risks:
        said = (
            "No premium can be timed: each asset expects much the same return over cash in every state. But risk can, "
            f"since the state changes the volatility of {listed(risks)}."
        )
    else:
        return "This market cannot be timed: each asset has much the same premium and risk in every state."
    if result is None:
        return f"{said} A run measures how much of the policy's lead comes from that."
    return f"{said} {baselines.timing(result) or 'This run could not measure what the policy gains by that.'}"


def _returns(validation: Result) -> Part:
    horizons = [_years(horizon) for horizon in next(iter(validation["assets"].values()))["simulated"]]
    rows = []
    for asset, of_asset in validation["assets"].items():
        figures = [of_asset["stated"], *of_asset["simulated"]]
        means, volatilities = ([moments.get(key) for moments in figures] for key in ("mean", "volatility"))
        rows.append([asset, *(share(mean, 2) for mean in means), *map(share, volatilities)])
    note = (
        f"The figures are of a year's log return, on {validation['paths']:,} paths, and are averaged over the years up "
        "to each horizon."
    )
    if years := validation["returns_horizon"]:
        note += (
            f" The stated means hold over {counted(years, 'year')}, and over other horizons they move with the rate on "
            "cash. A stated volatility is that of a year's surprise, to which the spread of rates adds in later years. "
            "The figures of deposits and bonds follow from the curve."
        )
    return Part(
        "Returns, stated and simulated", ["asset", "stated mean", *horizons, "stated volatility", *horizons], rows, note
    )


def _risk_factors(factors: Result, inflation_premium: float | None) -> Part:
    rows = []
    for name, factor in factors.items():
        bands = dict(zip(factor["fan"]["years"], factor["fan"]["values"], strict=True))
        for horizon in factor["horizons"]:
            stated, simulated, band = horizon["stated"], horizon["simulated"], bands[horizon["years"]]
            moments = [side.get(key) for key in ("mean", "volatility") for side in (stated, simulated)]
            figures = _levels(name, [factor["today"], *moments, band[0], band[-1]])
            rows.append([f"{name.replace('_', ' ')} in {_years(horizon)}", *figures])
    header = ["risk factor", "today", "stated mean", "simulated", "stated deviation", "simulated", "5th", "95th"]
    note = (
        "The stated figures follow from the study's keys by formula. The last two columns are percentiles. Inflation "
        "is that of the year just ended, as a logarithm."
    )
    if "crisis" in factors:
        note += " A crisis's figure is its depth, which is 0% in a calm market and 100% at the worst."
    if inflation_premium is not None:
        note += (
            " Implied inflation is the 20-year rate. The study's view of inflation makes a risk premium of "
            f"{inflation_premium:.2%} a year, which long index-linked bonds give up."
            if inflation_premium
            else " Implied inflation is the 20-year rate, and the study takes no view against it."
        )
    return Part("Risk factors, stated and simulated", header, rows, note)


def _has_chances(factor: Result) -> bool:
    return any("negative" in horizon for horizon in factor["horizons"])


def _negative_rates(rates: Result) -> Part:
    horizons = [_years(horizon) for horizon in next(iter(rates.values()))["horizons"]]
    rows = [
        [
            name.replace("_", " "),
            *(share(h["negative"][when]) for when in ("then", "by_then") for h in rate["horizons"]),
        ]
        for name, rate in rates.items()
    ]
    header = ["rate", *(f"{word} {years}" for word in ("in", "within") for years in horizons)]
    return Part("The chance of negative rates", header, rows, "Rates are looked at only at the end of each year.")


def _martingale(test: Result) -> Part:
    horizons = [_years(horizon) for horizon in next(iter(test["ratios"].values()))]
    rows = [[name, *map(_ratio, ratios)] for name, ratios in test["ratios"].items()]
    note = (
        "The market is simulated without its risk premia. Each figure is a bond's mean value at the horizon, "
        "discounted by deposits, over its price today. A curve is tested by its bond that matures then. A figure "
        f"should be 1, and passes within {test['standard_errors']} of the standard errors beside it."
    )
    return Part("The martingale test", ["bond", *horizons], rows, note)


def _ratio(test: Result) -> str:
    ratio, error = test["ratio"], test["standard_error"]
    return "undefined" if ratio is None or error is None else Number(f"{ratio:.5f} ± {error:.5f}", "0.00000", ratio)


def _premia(premia: Result) -> Part:
    rows = []
    for asset, of_asset in premia["assets"].items():
        timed = [word for word in ("premium", "volatility") if of_asset[f"{word}_moves"]]
        figures = [*(share(premium, 2) for premium in of_asset["premium"]), *map(share, of_asset["volatility"])]
        rows.append([asset, *figures, " and ".join(timed) or "no"])
    header = ["asset", "premium: 5th", "median", "95th", "volatility: 5th", "median", "95th", "can be timed"]
    note = (
        f"A premium is the next year's expected return over {premia['cash']}, which is above the difference of their "
        f"mean log returns. The percentiles are across the market's states in year {premia['year']:g}."
    )
    return Part("Premia across states", header, rows, note)


def _levels(name: str, values: Sequence[float | None]) -> list[str]:
    return [share(value, 2) if is_rate(name) or value is None else figure(value, 3) for value in values]


def _years(horizon: Result) -> str:
    return counted(horizon["years"], "year")
