"""The lines of an SMPS file: decoded, split into fields and grouped into sections."""

import codecs
import gzip
import math
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from branchwise.errors import InputError, did_you_mean

MAX_BYTES = 2**31
INFINITY = 1e20  # bounds from here on mean "none"
INFINITE_ENTRY = 1e30  # a cost or a matrix entry is never meant as "none" below this
_HEAD = 100  # the lines in which a comment may state the sense
_HEADINGS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJSENS", "PERIODS", "ENDATA")
_SPELLINGS = {"OBJSENS": "OBJSENSE"}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_FOREIGN_SECTIONS = {
    "QUADOBJ": "a quadratic objective",
    "QMATRIX": "a quadratic objective",
    "QSECTION": "a quadratic objective",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "ICC": "integrated chance constraints",
    "CHANCE": "chance constraints",
    "SIMPLE": "simple recourse",
    "ROBUST": "quadratic recourse",
    "PLINQUAD": "piecewise quadratic recourse",
    "NODES": "a node-by-node tree",
    "DISTRIB": "named distributions",
}


class Line(NamedTuple):
    file: str
    number: int
    fields: list[str]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}, line {self.number}: {message}")

    def expect(self, counts: Collection[int], form: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {form}, but found '{' '.join(self.fields)[:80]}'.")

    def value(self, index: int) -> float:
        number = to_number(self.fields[index])
        if number is None:
            raise self.error(f"'{self.fields[index][:40]}' is not a number.")
        return number

    def pairs(self, first: int) -> Iterator[tuple[str, float]]:
        """The one or two (row, value) pairs from field `first` on."""
        self.expect((first + 2, first + 4), "a name, then one or two pairs of row and value")
        for i in range(first, len(self.fields), 2):
            yield self.fields[i], self.value(i + 1)


def to_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        try:
            number = float(text.upper().replace("D", "E"))  # Fortran's exponent
        except ValueError:
            return None
    if math.isnan(number) or "_" in text:
        return None
    return number


@dataclass
class Section:
    header: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        word = self.header.fields[0].upper()
        return _SPELLINGS.get(word, word)

    @property
    def options(self) -> list[str]:
        return [word.upper() for word in self.header.fields[1:]]


@dataclass(frozen=True)
class Source:
    """A parsed file. `end` is its last line, and `closed` says whether that is ENDATA."""

    sections: list[Section]
    end: Line
    closed: bool
    ends_in_newline: bool
    comments: list[Line]  # those near the top

    def cut_short(self) -> InputError:
        return self.end.error("the file ends without ENDATA, so it may have been cut short. Restore it.")


class Names:
    """Names in order. A name matches exactly or, if that leaves no doubt, in another case."""

    def __init__(self, kind: str, where: str, names: Iterable[str] = ()) -> None:
        self._kind, self._where = kind, where
        self.index: dict[str, int] = {}
        self._folded: dict[str, int | None] = {}
        for name in names:
            self.add(name)

    def add(self, name: str) -> int:
        self.index[name] = position = len(self.index)
        self._folded[name.upper()] = None if name.upper() in self._folded else position
        return position

    def get(self, name: str) -> int | None:
        position = self.index.get(name)
        return self._folded.get(name.upper()) if position is None else position

    def find(self, name: str, line: Line) -> int:
        position = self.get(name)
        if position is None:
            hint = did_you_mean(name, self.index) if len(self.index) < 50_000 else ""
            raise line.error(f"{self._kind} {name[:40]} is not in {self._where}.{hint}")
        return position


def read_source(path: Path, sections: Collection[str], fixed: bool, known: Iterable[str] = ()) -> Source:
    """Split a file into the `sections` that it may have. With `fixed`, fields are cut by column.

    A remark starts with `$`. So may a name, if it is `known` from the core file or declared in this one.
    """
    text = _decode(path)
    numbered = list(enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1))
    raw = [
        (n, line)
        for n, line in numbered
        if line.strip(" \t\x1a") and line[0] != "*" and line.lstrip()[:2].strip() != "$"
    ]
    comments = [Line(path.name, n, line.split()) for n, line in numbered[:_HEAD] if line.startswith("*")]
    names = {name for name in known if name.startswith("$")}
    if not raw:
        raise InputError(f"{path.name}, line 1: the file is empty.")
    margin = len(raw[0][1]) - len(raw[0][1].lstrip())  # some files indent every line, headers too
    read: list[Section] = []
    name = path.name
    for position, (number, content) in enumerate(raw):
        if "$" in content:
            content = _without_remark(content, read[-1].name if read else "", names)
        fields = content.split()
        line, word = Line(name, number, fields), fields[0].upper()
        word = _SPELLINGS.get(word, word)
        if word.startswith("*") and (margin or len(word) == 1):
            continue
        outdented = not content[: margin + 1].isspace()
        if outdented and word == "ENDATA":
            if position + 1 < len(raw):
                raise Line(name, raw[position + 1][0], []).error("there is more after ENDATA. Remove one of them.")
            return Source(read, line, True, True, comments)
        if outdented and word in _FOREIGN_SECTIONS and word not in sections:
            raise line.error(f"the {word} section ({_FOREIGN_SECTIONS[word]}) is not supported.")
        if outdented and word in sections and not (word in ("RHS", "RANGES", "BOUNDS") and len(fields) > 2):
            read.append(Section(line))
        elif not read or (outdented and len(fields) == 1 and read[-1].name != "OBJSENSE"):
            raise line.error(f"{fields[0][:40]!r} is not a section of this file.{did_you_mean(word, sections)}")
        else:
            read[-1].lines.append(Line(name, number, _cut(content)) if fixed and _is_fixed(content) else line)
    return Source(read, line, False, text.endswith(("\n", "\r")), comments)


def _without_remark(content: str, section: str, names: set[str]) -> str:
    """The first two fields are names whatever they start with, except in a heading or a one-word section."""
    words = list(re.finditer(r"\S+", content))
    is_heading = not content[0].isspace() and words[0][0].upper() in _HEADINGS
    first = 1 if is_heading or section == "OBJSENSE" else 2
    if section in ("ROWS", "COLUMNS") and not is_heading:
        names.update(word[0] for word in words[:2] if word[0].startswith("$") and len(word[0]) > 1)
    for position, word in enumerate(words):
        if word[0] == "$" or (position >= first and word[0].startswith("$") and word[0] not in names):
            return content[: word.start()]
    return content


def _decode(path: Path) -> str:
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            stream, pieces, size = gzip.GzipFile(fileobj=file) if zipped else file, [], 0
            while size <= MAX_BYTES and (piece := stream.read(2**24)):
                pieces.append(piece)
                size += len(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} cannot be read: {error}.") from error
    if size > MAX_BYTES:
        raise InputError(f"{path.name} holds more than {MAX_BYTES // 2**30} GiB, the most that can be read.")
    data = b"".join(pieces)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _is_fixed(content: str) -> bool:
    return "\t" not in content and not any(content[a:b].strip() for a, b in _FIXED_GAPS)


def _cut(content: str) -> list[str]:
    return [text for a, b in _FIXED_FIELDS if (text := content[a:b].strip())]
