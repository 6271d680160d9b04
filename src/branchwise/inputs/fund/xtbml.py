"""XTbML, in which the Society of Actuaries publishes its tables."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.ledger import Use
from branchwise.inputs.options import Subject
from branchwise.inputs.reading import Reading
from branchwise.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Xtbml:
    is_scale: bool  # of improvements
    ages: list[int]
    years: list[int]  # empty in a table by age alone
    values: Floats  # (ages, years), or with one column


def is_xtbml(path: str | Path) -> bool:
    return Path(path).suffix.lower() in (".xml", ".xtbml")


def read_xtbml(path: str | Path, reading: Reading, subject: Subject) -> Xtbml:
    name = Path(path).name
    try:
        root = ElementTree.parse(path).getroot()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid XML: {error}.") from None
    tables, kind = root.findall("Table"), root.findtext("ContentClassification/ContentType", "")
    if root.tag != "XTbML" or len(tables) != 1:
        raise InputError(f"{name} must be XTbML with one table. Of a select and ultimate one, give the ultimate rates.")
    axes = [axis.get("id", "").lower() for axis in tables[0].findall("MetaData/AxisDef")]
    if axes not in (["age"], ["age", "year"]):
        raise InputError(f"{name} has rates by {' and '.join(axes)}. They must be by age, or by age and year.")
    try:
        if float(tables[0].findtext("MetaData/ScalingFactor") or 0):
            raise InputError(f"{name} has a scaling factor. Give its rates as fractions, in a table of Age and qx.")
        rows = {
            int(axis.get("t", 0)): {int(cell.attrib["t"]): float(cell.text) for cell in axis.iter("Y") if cell.text}
            for axis in tables[0].findall("Values/Axis")
        }
        if axes == ["age"]:
            [by_age] = rows.values()
            rows = {age: {0: rate} for age, rate in by_age.items()}
        years = list(next(iter(rows.values())))
        values = np.array([[row[year] for year in years] for row in rows.values()])
    except (KeyError, ValueError, StopIteration):
        raise InputError(f"{name} has a rate that is missing, or is not a number. Fetch the table again.") from None
    account = reading.open_account(name, None, subject)
    account.enter("columns", [1], Use(f"rates by {' and '.join(axes)}", "fraction"), "Values")
    account.note(
        f"It is {root.findtext('ContentClassification/TableName')} ({kind}), for ages {min(rows)} to {max(rows)}."
    )
    return Xtbml("scale" in kind.lower(), list(rows), years if len(axes) > 1 else [], values)
