"""One reading of a user's files: the options that it follows, its ledger, its warnings, and the pins of its guesses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

from branchwise.errors import InputError
from branchwise.inputs.ledger import TableAccount
from branchwise.inputs.names import listed, plain
from branchwise.inputs.options import FileKeys, FileOptions, setting_for
from branchwise.inputs.parsing.grid import Grid, read_grid


class Gravity(IntEnum):
    """Why a warning needs the user, with the gravest first."""

    IMPLAUSIBLE = 0  # a figure that is used looks wrong
    LEFT_OUT = 1  # figures that the user may have meant to count do not
    THIN = 2  # the figures say less than the user may think


@dataclass(frozen=True)
class Reading:
    options: FileOptions = field(default_factory=FileOptions)
    accounts: list[TableAccount] = field(default_factory=list)
    gravities: dict[str, Gravity] = field(default_factory=dict)  # of each warning
    pins: dict[str, dict[str, Any]] = field(default_factory=dict)  # by file, the keys that would fix what was guessed
    selected: set[str] = field(default_factory=set)  # the headers of `options.select` that some table had
    _grids: dict[tuple[str, str | None], Grid] = field(default_factory=dict)

    def own_options(self, file: str) -> FileKeys:
        return setting_for(self.options.by_file, file, Path(file).stem) or FileKeys()

    def stated(self, file: str, key: str, *names: str) -> Any:
        """What the user set a key to, for this file or else for all. In a table of values, the first of `names`."""
        given = (getattr(options, key) for options in (self.own_options(file), self.options))
        return next(filter(None, (setting_for(value, *names) for value in given)), None)

    def stated_table(self, file: str, key: str) -> dict[str, Any]:
        return (getattr(self.options, key) or {}) | (getattr(self.own_options(file), key) or {})

    def grid(self, path: str | Path, subject: str) -> Grid:
        name = Path(path).name
        place = (str(path), self.stated(name, "sheet", subject))
        if place not in self._grids:
            self._grids[place] = read_grid(Path(path), self.stated(name, "encoding"), place[1])
        return self._grids[place]

    def open_account(self, file: str, sheet: str | None, subject: str, reason: str = "") -> TableAccount:
        self.accounts.append(TableAccount(file, sheet, subject, reason))
        return self.accounts[-1]

    def warn(self, warning: str, gravity: Gravity = Gravity.LEFT_OUT) -> None:
        self.gravities.setdefault(warning, gravity)

    @property
    def warnings(self) -> list[str]:
        return sorted(self.gravities, key=self.gravities.__getitem__)

    def pin(self, file: str, key: str, value: Any, name: str | None = None) -> None:
        """Record the setting under which a guess would be no guess. With a `name`, it is an entry of a table."""
        keys = self.pins.setdefault(file, {})
        keys[key] = value if name is None else keys.get(key, {}) | {name: value}

    def absorb(self, other: "Reading") -> None:
        self.accounts.extend(other.accounts)
        self.selected.update(other.selected)
        for warning, gravity in other.gravities.items():
            self.warn(warning, gravity)
        for file, keys in other.pins.items():
            self.pins[file] = _merged(self.pins.get(file, {}), keys)

    def ledger(self) -> list[dict[str, Any]]:
        """Every account, as JSON values. A sheet is listed as left out only if nothing used it."""
        read = {(account.file, account.sheet) for account in self.accounts if not account.reason}
        entries = []
        for account in self.accounts:
            account.balance()
            if not (account.reason and (account.file, account.sheet) in read):
                entries.append(account.plain())
                read |= {(account.file, account.sheet)}
        return entries

    def pinned(self) -> dict[str, dict[str, Any]]:
        """The value of `files.by_file` that fixes this reading, with whatever the user has set there."""
        own = {file: self.own_options(file).model_dump(exclude_none=True) for file in self.pins}
        return {file: _merged(own[file], keys) for file, keys in self.pins.items()}

    def finish(self) -> None:
        """Refuse options that found nothing to apply to."""
        if missing := sorted(set(self.options.select or ()) - self.selected):
            raise InputError(f"files.select names the column {missing[0]}, which no file has. Correct or remove it.")

    def refuse_options_of_other_files(self) -> None:
        """A file that was renamed would otherwise escape its pins."""
        files = list(dict.fromkeys(account.file for account in self.accounts))
        known = {plain(name) for file in files for name in (file, Path(file).stem)}
        if unknown := [name for name in self.options.by_file or () if plain(name) not in known]:
            found = f"the files are {listed(files)}" if files else "no file is read"
            raise InputError(f"files.by_file names {unknown[0]}, but {found}. Correct or remove it.")


def _merged(keys: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(keys)
    for key, value in later.items():
        are_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if are_tables else value
    return merged
