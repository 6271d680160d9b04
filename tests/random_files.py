"""Known tables in random layouts, units and wordings, with stray rows and columns.

python tests/random_files.py 2000     # how often each kind is read, refused and misread
"""

import csv
import random
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from branchwise import InputError
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.fund.payments import read_payments
from branchwise.inputs.history.files import HistoryFiles, HistoryRequest
from branchwise.inputs.history.returns import read_returns
from branchwise.inputs.market.assumptions import read_assumptions
from branchwise.inputs.market.prices import read_prices
from branchwise.inputs.market.yields import read_yields
from branchwise.inputs.options import FileOptions
from branchwise.inputs.reading import Reading


@dataclass
class Case:
    rows: list
    expected: dict
    causes: list = field(default_factory=list)  # a refusal is right only if it names one of these


def with_text(chance, rows, titles=()):
    """Titles above the table, and notes below it."""
    above = [[title] for title in [*chance.choice([[], ["Made-up figures, draft"]]), *titles]]
    below = chance.choice([[], [[], ["Source: invented for a test"]], [["Note: figures are not audited"]]])
    return [*above, *([[]] if above and chance.random() < 0.7 else []), *rows, *below]


def across(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def dated(chance, dates):
    form = chance.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m", "%b %Y", "%YM%m", "%Y %b"])
    return [f"{date:{form}}" for date in dates]


def by_date(chance, dates, columns, titles=()):
    """A table of series: wide, long, across the page, or under a block of notes."""
    header, rows = ["Date", *columns], across([dated(chance, dates), *columns.values()])
    layout = chance.choice(["wide", "wide", "across", "two rows", "notes", "stacked", "remarks"])
    if layout == "across":
        return with_text(chance, across([header, *rows]), titles)
    if layout == "two rows":
        years = ["", *(date.year if date.month == 1 or date == dates[0] else "" for date in dates)]
        months = ["", *(f"{date:%b}" for date in dates)]
        return with_text(chance, [years, months, *across([header, *rows])[1:]], titles)
    top, rows = [header], rows[:: chance.choice([1, -1])]
    if layout == "notes":
        notes = {"Frequency": "Monthly", "Source": "Made up", "Publication date": "2-Jan-25", "No. Obs": len(rows)}
        top = [["Title", *columns], *([key, *[value] * len(columns)] for key, value in notes.items())]
    elif layout == "stacked":
        rows = [[year, *rows[0][1:]] for year in sorted({date.year for date in dates})] + rows
    elif layout == "remarks":
        top, rows = [[*header, "Status"]], [[*row, chance.choice(["final", "", "revised"])] for row in rows]
        rows += [[], ["Average", *rows[0][1:-1]]]
    return with_text(chance, top + rows, titles)


def returns(chance, draws):
    dates, titles, causes = pd.date_range("2001-01-31", periods=chance.choice([36, 90]), freq="ME"), [], []
    known = {"Bonds": draws.normal(0.003, 0.015, len(dates)), "Equities": draws.normal(0.006, 0.045, len(dates))}
    form = chance.choice(["fraction", "percent", "marked", "titled", "log", "levels", "real", "annualised", "excess"])
    columns = {name: values * (100 if form in ("percent", "marked", "titled") else 1) for name, values in known.items()}
    if form == "marked":
        columns = {f"{name} (%)": values for name, values in columns.items()}
    elif form == "titled":
        titles = ["Monthly total returns in percent"]
    elif form == "log":
        columns = {f"{name} (log)": np.log1p(values) for name, values in known.items()}
    elif form == "levels":
        columns = {name: 100 * np.cumprod(1 + values) for name, values in known.items()}
        known = {name: values[1:] for name, values in known.items()}
    elif form in ("real", "excess"):
        columns, causes = {name: values - 0.002 for name, values in known.items()}, [form]
        titles = [chance.choice([f"Monthly {form} returns", f"{form.title()} returns of two funds"])]
    elif form == "annualised":
        columns, causes = {f"{name} return (annualised)": 12 * values for name, values in known.items()}, ["files.step"]
    if chance.random() < 0.3:
        columns["10y yield (%)"] = (4 + draws.normal(0, 0.1, len(dates)).cumsum()).round(2)
    return Case(by_date(chance, dates, columns, titles), {name.lower(): one for name, one in known.items()}, causes)


def read_returns_of(path, options):
    request = HistoryRequest([path], options=options)
    found = read_returns(request)
    return dict(zip(found.units, found.history.values.T, strict=True)), request.reading


def yields(chance, draws):
    dates, years = pd.date_range("2001-01-31", periods=30, freq="ME"), [0.5, 1, 2, 5, 10, 30]
    level = chance.choice([0.004, 0.04]) + draws.normal(0, 0.0006, len(dates)).cumsum()
    known = {term: (level + 0.004 * np.log1p(term) + draws.normal(0, 1e-4, len(dates))).round(5) for term in years}
    name = chance.choice(
        [
            lambda term: f"{term:g}y",
            lambda term: f"{term * 12:g} Mo" if term < 1 else f"{term:g} Yr",
            lambda term: f"Government bond, {term:g} years",
            lambda term: f"{term:g}",
            lambda term: f"{term * 12:g} months",
            lambda term: "DGS6MO" if term < 1 else f"DGS{term:g}",
        ]
    )
    quoted = chance.choice(["par", "par", "zero", "continuous", "forward", "real"])
    titles = {"par": chance.choice([[], ["Par yields"]]), "zero": [chance.choice(["Spot rates", "Zero-coupon curve"])]}
    titles |= {
        "continuous": ["Zero rates, continuously compounded"],
        "forward": ["Forward rates"],
        "real": ["Real yields"],
    }
    scale = chance.choice([1, 100])
    columns = {name(term): scale * (np.log1p(one) if quoted == "continuous" else one) for term, one in known.items()}
    for stray in chance.sample(
        ["DFII20", "10y-2y spread", "7-year breakeven", "Real 15y", "Volume"], chance.randint(0, 2)
    ):
        columns[stray] = scale * (level / 2).round(5)
    expected = {(term, "par" if quoted == "par" else "zero"): one for term, one in known.items()}
    causes = [quoted] if quoted in ("forward", "real") else []
    return Case(by_date(chance, dates, columns, titles[quoted]), {} if causes else expected, causes)


def read_yields_of(path, options):
    files = HistoryFiles(HistoryRequest([path], options=options))
    found = read_yields(files)
    files.close("no yield")
    return {(term, found.quoted): one.known for term, one in found.at_month_ends().items()}, files.reading


def inflation(chance, draws):
    dates = pd.date_range("2001-01-31", periods=132, freq="ME")
    index = 80 * np.exp((0.002 + draws.normal(0, 0.002, len(dates))).cumsum())
    yearly, monthly = index[12:] / index[:-12] - 1, index[12:] / index[11:-1] - 1
    form, scale = chance.choice(["index", "yearly", "monthly", "unsaid"]), chance.choice([1, 100])
    name, values = {
        "index": (chance.choice(["CPI", "RPI all items", "Consumer price index", "HICP (2015=100)"]), index[12:]),
        "yearly": (chance.choice(["CPI 12-month rate", "Inflation", "HICP annual rate of change"]), scale * yearly),
        "monthly": (chance.choice(["CPI monthly change", "Inflation", "CPI m/m"]), scale * monthly),
        "unsaid": ("CPI", scale * chance.choice([yearly, monthly])),
    }[form]
    causes = ["files.kinds"] if form == "unsaid" else []
    return Case(by_date(chance, dates[12:], {name: values}), {"yearly": yearly[-60:]}, causes)


def read_inflation_of(path, options):
    files = HistoryFiles(HistoryRequest([path], options=options))
    index = read_prices(files).known
    files.close("no prices")
    return {"yearly": (index[12:] / index[:-12] - 1)[-60:]}, files.reading


def payments(chance, draws):
    years = np.arange(1, chance.choice([9, 31]))
    known = {"Pensioners": 12_000 * (900 * 0.93**years * draws.uniform(0.9, 1.1)).round()}
    known["Deferreds"] = 12_000 * (30 * years * 0.95**years * draws.uniform(0.9, 1.1)).round()
    scale, unit = chance.choice([(1, ""), (1e3, "£000"), (1e6, "in millions"), (1, "EUR")])
    timing = chance.choice(["years", "calendar", "dates", "Quarter", "Month", "Period"])
    parts = {"Quarter": 4, "Month": 12, "Period": 4}.get(timing, 1)
    keys = {"calendar": 2030 + years, "dates": [f"31/12/{2030 + year}" for year in years]}
    keys = keys.get(timing, range(1, parts * len(years) + 1))
    in_header, titles, causes = chance.random() < 0.5, [], []
    columns = {name: np.repeat(values / parts / scale, parts) for name, values in known.items()}
    whole = sum(columns.values())
    strays = {"Total": whole, "Present value": whole * 0.7, "Contributions": whole / 5, "of which lump sums": whole / 9}
    strays |= {"Cumulative": whole.cumsum(), "Funded ratio": np.full(len(whole), 0.9), "Normal cost": whole / 7}
    columns |= {name: strays[name] for name in chance.sample(sorted(strays), chance.randint(0, 2))}
    if chance.random() < 0.1:
        columns["Pensioners (buy-out)"], causes = 1.2 * columns["Pensioners"], ["files.payment_columns"]
    if unit and in_header:
        columns = {f"{name} ({unit})": values for name, values in columns.items()}
    elif unit:
        titles.append(f"Amounts {'in ' * (unit != 'in millions')}{unit}")
    if timing == "Period":
        titles, causes = [*titles, "Quarterly cash flows"], [*causes, "files.step"]
    key = {"years": "Year", "calendar": "Year", "dates": "Date"}.get(timing, timing)
    rows = [[key, *columns], *across([keys, *columns.values()])]
    if chance.random() < 0.3:
        rows.append(["Total", *(values.sum() for values in columns.values())])
    return Case(with_text(chance, across(rows) if chance.random() < 0.3 else rows, titles), known, causes)


def read_payments_of(path, options):
    reading = Reading(options)
    return read_payments(path, reading, "liabilities").by_class, reading


def holdings(chance, draws):
    classes = ["Bonds"] * 2 + ["Equities"] * 3
    positions = [[name, f"Fund {'ABCDE'[i]}", int(draws.integers(200, 900)) * 1000] for i, name in enumerate(classes)]
    known = {name: sum(amount for own, _, amount in positions if own == name) for name in classes}
    total, causes, rows = sum(known.values()), [], []
    has_subtotals = chance.random() < 0.4
    for name, amount in known.items():
        rows += [row for row in positions if row[0] == name]
        if chance.random() < 0.2:
            rows.append([name, "of which abroad", amount // 4])
        if has_subtotals:
            rows.append(chance.choice([[f"{name} total", "", amount], [name, "Subtotal", amount]]))
    is_short = chance.random() < 0.1
    if is_short or chance.random() < 0.5:
        rows.append([chance.choice(["Total", "Grand total", "Total fund"]), "", total + is_short * 150_000])
        causes = ["add up"] * is_short
    scale, unit = chance.choice([(1, ""), (1e3, " (£000)"), (1e6, " ($m)")])
    header = [chance.choice(["Asset class", "Category"]), "Security", chance.choice(["Market value", "Amount"]) + unit]
    table = [[*row[:2], row[2] / scale] for row in rows]
    for stray, share in chance.sample([("Book cost", 0.8), ("Units", 0.01), ("Weight (%)", 100 / total)], 2):
        header, table = [*header, stray], [[*cells, share * row[2]] for cells, row in zip(table, rows, strict=True)]
    if chance.random() < 0.2:
        table[2:2] = [["Page 2"], header]
    return Case(with_text(chance, [header, *table]), {} if is_short else known, causes)


def read_holdings_of(path, options):
    reading = Reading(options)
    return read_holdings(path, reading, ["bonds", "equities"]).by_asset, reading


def assumptions(chance, draws):
    names, rise = ["Cash", "Bonds", "Equities", "Real estate"], 0.024
    compound = np.array([0.03, 0.04, 0.07, 0.055]) + draws.normal(0, 0.002, 4)
    volatility, scale = np.array([0.01, 0.06, 0.16, 0.12]), chance.choice([1, 100])
    form, titles, causes = chance.choice(["plain", "plain", "real", "real title", "log", "excess"]), [], []
    header = {"real": "Real geometric return", "log": "Mean log return", "excess": "Compound excess return"}
    stated = {"log": np.log1p(compound), "excess": compound - 0.03}.get(form, compound)
    has_inflation = chance.random() < 0.8
    if form.startswith("real"):
        stated, titles = (1 + compound) / (1 + rise) - 1, ["Expected returns in real terms"] * (form != "real")
    if form == "excess" or (form.startswith("real") and not has_inflation):
        causes = [form.split()[0]]
    rows = across([names, scale * stated, scale * volatility])
    if has_inflation:
        rows.insert(
            chance.randint(0, 4), ["Inflation", scale * (np.log1p(rise) if form == "log" else rise), scale / 100]
        )
        rows[:0] = chance.choice([[], [["Wage inflation", scale * 0.035, scale / 100]]])
    top = [["Asset class", header.get(form, "Compound return"), chance.choice(["Volatility", "Standard deviation"])]]
    if chance.random() < 0.4:
        top, rows = [[*top[0], "Sharpe ratio"]], [["Listed"], *([*row, 0.3] for row in rows)]
    expected = {name.lower().replace(" ", "_"): pair for name, *pair in zip(names, compound, volatility, strict=True)}
    return Case(with_text(chance, top + rows, titles), expected, causes)


def read_assumptions_of(path, options):
    reading = Reading(options)
    found = read_assumptions(path, {}, {}, reading)
    assert found.is_compound
    return {name: [row.expected, row.volatility] for name, row in found.assets.items()}, reading


KINDS = {
    "returns": (returns, read_returns_of),
    "yields": (yields, read_yields_of),
    "inflation": (inflation, read_inflation_of),
    "payments": (payments, read_payments_of),
    "holdings": (holdings, read_holdings_of),
    "assumptions": (assumptions, read_assumptions_of),
}


def written(kind, seed, folder):
    """A case, and its file."""
    chance = random.Random(f"{kind} {seed}")
    case, delimiter = KINDS[kind][0](chance, np.random.default_rng(seed)), chance.choice(",,;\t")

    def text(cell):
        number = isinstance(cell, float) and np.format_float_positional(cell, 11, trim="-")
        return number.replace(".", "," if delimiter == ";" else ".") if number else cell

    with (path := Path(folder) / "table.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(map(text, row) for row in case.rows)
    return case, path


def is_right(found, expected):
    return found.keys() == expected.keys() and all(
        np.shape(found[key]) == np.shape(values) and np.allclose(found[key], values, rtol=1e-7, atol=1e-8)
        for key, values in expected.items()
    )


def outcome(kind, seed, folder):
    case, path = written(kind, seed, folder)
    try:
        found, _ = KINDS[kind][1](path, FileOptions())
    except InputError as error:
        if any(cause in str(error) for cause in case.causes):
            return "refused, as the file leaves it open"
        return "refused, with a key that settles it" if "files." in str(error) else "refused otherwise"
    return "read" if is_right(found, case.expected) else "misread"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in KINDS:
            print(name, dict(Counter(outcome(name, seed, scratch) for seed in range(int(sys.argv[1])))))
