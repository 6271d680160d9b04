"""A folder on any fsspec file system, in which files appear whole or not at all."""

import contextlib
import hashlib
import json
import math
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from branchwise.errors import InputError

PARTIAL = ".partial"  # ends the name of a file that is still being written


@dataclass(frozen=True)
class Folder:
    url: str  # an absolute path, or a URL

    @classmethod
    def at(cls, location: str | Path, base: Path | None = None) -> "Folder":
        text = str(location).removeprefix("file://")
        if "://" not in text:
            return cls(str(((base or Path.cwd()) / Path(text).expanduser()).resolve()))
        try:
            fsspec.core.url_to_fs(text)
        except (ImportError, ValueError) as error:
            raise InputError(f"{text} cannot be opened: {error}. For s3://, install the s3 extra.") from error
        return cls(text.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.locate(name))

    def locate(self, name: str) -> str:
        return f"{self.url}/{name}" if name else self.url

    def _open(self, name: str) -> tuple[Any, str]:
        system, path = fsspec.core.url_to_fs(self.locate(name))
        system.invalidate_cache()  # other machines write here too
        return system, path

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        system, path = self._open(name)
        try:
            return bytes(system.cat_file(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        system, path = self._open(name)
        if "s3" in system.protocol or "gs" in system.protocol or "abfs" in system.protocol:
            system.pipe_file(path, content)  # an object store shows an object only once it is complete
            return
        partial = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
        system.makedirs(path.rpartition("/")[0], exist_ok=True)
        try:
            system.pipe_file(partial, content)
            (os.replace if self.is_local else system.mv)(partial, path)
        except BaseException:
            with contextlib.suppress(OSError):
                system.rm_file(partial)
            raise

    def names(self) -> list[str]:
        """What the folder holds directly."""
        system, path = self._open("")
        if system.isfile(path):
            raise InputError(f"{self.url} is a file. Name a folder.")
        entries = system.ls(path, detail=False) if system.exists(path) else []
        return sorted(entry.rstrip("/").rpartition("/")[2] for entry in entries)

    def remove(self, name: str) -> None:
        system, path = self._open(name)
        if system.exists(path):
            system.rm(path, recursive=True)

    def remove_partial_files(self) -> None:
        """What a killed run was writing."""
        system, path = self._open("")
        for file in system.find(path):
            if file.endswith(PARTIAL):
                system.rm_file(file)

    def read_json(self, name: str) -> Any:
        """None if the file is missing or damaged."""
        try:
            return json.loads(self.read(name) or b"")
        except ValueError:
            return None

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, to_json(value).encode())


def to_json(value: Any) -> str:
    """Strict JSON, which has no infinity: a number that is not finite becomes null."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [strict(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=1, allow_nan=False)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
