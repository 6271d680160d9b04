"""Does reading a file take time in proportion to its size?

    python benchmarks/reading.py

Each kind of file is read at a large size and at ten times that. One past the limit on cells must be refused at once.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from branchwise import InputError
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.fund.payments import read_payments
from branchwise.inputs.history.files import HistoryFiles, HistoryRequest
from branchwise.inputs.history.returns import read_returns
from branchwise.inputs.market.assumptions import read_assumptions
from branchwise.inputs.market.scenario_set import read_scenarios
from branchwise.inputs.market.yields import read_yields
from branchwise.inputs.reading import Reading

DRAWS = np.random.default_rng(0)


def returns(dates, series):
    days = pd.bdate_range("1900-01-01", periods=dates, name="Date")
    return pd.DataFrame(DRAWS.normal(3e-4, 0.01, (dates, series)), days).add_prefix("Fund - no. ").round(6)


def yields(dates):
    return (returns(dates, 8).cumsum() / 5 + 4).round(2).set_axis([f"{term}y" for term in range(1, 9)], axis=1)


def positions(count):
    lines = ["Class,Security,Value"]
    for group, amounts in enumerate(DRAWS.integers(1, 10**6, (count // 10, 10))):
        lines += [f"Class {group % 9},Bond {group} {i},{amount}" for i, amount in enumerate(amounts)]
        lines.append(f"Class {group % 9},{'Subtotal' * (group % 2)},{amounts.sum()}")
    return "\n".join(lines)


def payments(classes):
    lines = (f"{year},Section {i},{DRAWS.integers(1, 10**6)}" for i in range(classes) for year in range(1, 81))
    return "Year,Class,Amount\n" + "\n".join(lines)


def assumptions(count):
    return "Asset,Compound return,Volatility\n" + "\n".join(f"Class {i},5.5,12" for i in range(count))


def history(path):
    return read_returns(HistoryRequest([path]))


def curve(path):
    return read_yields(HistoryFiles(HistoryRequest([path])))


CASES = {  # the content for a size, the usual large size, and the reader
    "Daily returns, by dates": (lambda size: returns(size, 5).to_csv(), 3_000, history),
    "Daily returns, by series": (lambda size: returns(500, size).to_csv(), 40, history),
    "Returns across the page, by dates": (lambda size: returns(size, 5).T.to_csv(), 1_000, history),
    "A long table, by series": (lambda size: returns(500, size).stack().rename("Figure").to_csv(), 20, history),
    "Daily yields, by dates": (lambda size: yields(size).to_csv(), 3_000, curve),
    "Holdings with subtotals, by positions": (positions, 3_000, lambda path: read_holdings(path, Reading())),
    "Payments, by classes": (payments, 30, lambda path: read_payments(path, Reading(), "liabilities")),
    "Assumptions, by classes": (assumptions, 300, lambda path: read_assumptions(path, {}, {}, Reading())),
    "A scenario set, by scenarios": (
        lambda size: (6 * returns(size, 50) + 0.05).to_csv(header=False, index=False),
        1_000,
        lambda path: read_scenarios(path, "table", 20, True, Reading()),
    ),
}


def seconds(read, path, content):
    path.write_text(content)
    times = []
    for _ in range(2):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def refused(path):
    try:
        history(path)
    except InputError as error:
        assert "more than" in str(error)


if __name__ == "__main__":
    print("| File | Size | Takes | Ten times the size takes |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        for name, (content, size, read) in CASES.items():
            usual, large = (seconds(read, file, content(times * size)) for times in (1, 10))
            print(f"| {name} | {size:,} | {usual:.2f} s | {large / usual:.0f} times as long |", flush=True)
        past = seconds(refused, file, "Date,A,B,C,D,E\n" + "2000-01-31,0.1,0.2,0.3,0.4,0.5\n" * 900_000)
        print(f"\nA file of 5.4 million cells is refused in {past:.2f} s.")
