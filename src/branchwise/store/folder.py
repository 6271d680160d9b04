"""A folder on any fsspec file system, in which files appear whole or not at all."""

import contextlib
import functools
import hashlib
import json
import math
import os
import re
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import fsspec

from branchwise.errors import BranchwiseError, InputError

_OWN_NAME = r"""
    (?: (?: run | study | result | datagen | scengen | smps | solve | evpi | pilot | values? | check | fixed_mix
          | timing | validation | explanation
          | (?: regrets | starts | policy_paths | fresh_paths | past | holdings | stressed ) (?: -\d{3,} )? ) \.json
      | (?: tree | paths | template | coefficients | decisions | duals | evpi | value | policy | story | wealth
          | frontier | inputs | advice | outlook | horizon_growth | limits | ranges | assumptions
          | (?: regrets | starts | policy_paths | fresh_paths | holdings | stressed ) (?: -\d{3,} )? ) \.parquet
      | problem\.(?: cor | tim | sto ) | report\.(?: html | xlsx ) | \.lock )"""
_OWN = re.compile(_OWN_NAME, re.VERBOSE)
_PARTIAL = re.compile(r".+\.branchwise-[0-9a-f]{8}\.partial")
# Up to 0.2.0 such a file had no mark of ours, so it is known by the name that it was to have.
_UNMARKED_PARTIAL = re.compile(_OWN_NAME + r"\.[0-9a-f]{8,32}\.partial", re.VERBOSE)
GUARDS: dict[str, Callable[[str], None]] = {}  # by folder: called with a file's name before it is changed
_FIRST_CONTACT_SECONDS = 20
_SHARING_SECONDS = 5.0 if os.name == "nt" else 0.0  # Windows cannot replace a file that someone is reading
_OBJECT_STORES = {"s3", "gs", "abfs"}
_CHUNK_BYTES = 2**23

Content = bytes | Iterable[bytes]  # a large file comes in chunks, so that it is never in memory whole


@dataclass(frozen=True)
class Folder:
    """Every name is taken as it is written, never as a pattern. A store's trouble is always an `OSError`."""

    url: str  # an absolute path with forward slashes, or a URL

    @classmethod
    def at(cls, location: str | Path, base: Path | None = None) -> "Folder":
        text = str(location).removeprefix("file://")
        if "://" not in text:
            return cls(((base or Path.cwd()) / Path(text).expanduser()).resolve().as_posix())
        try:
            fsspec.core.url_to_fs(text)
        except (ImportError, ValueError) as error:
            raise InputError(f"{text} cannot be opened: {error}. For s3://, install the s3 extra.") from error
        _make_contact(text.rstrip("/"))
        return cls(text.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.locate(name))

    def locate(self, name: str) -> str:
        return f"{self.url}/{name}" if name else self.url

    @contextlib.contextmanager
    def _open(self, name: str) -> Iterator[tuple[Any, str]]:
        if self.is_local:
            yield fsspec.filesystem("file"), self.locate(name)
            return
        try:
            system, path = fsspec.core.url_to_fs(self.locate(name))
            system.invalidate_cache()  # other machines write here too
            yield system, path
        except BranchwiseError:
            raise
        except Exception as error:  # each store's library has kinds of its own
            kind = PermissionError if isinstance(error, PermissionError) else ConnectionError
            reason = "".join(str(error).splitlines()[:1]).rstrip(".") or type(error).__name__
            raise kind(f"The store at {self.url} cannot be used: {reason}") from error

    def _guard(self, name: str) -> None:
        for url, guard in list(GUARDS.items()):
            if self.locate(name).startswith(f"{url}/"):
                guard(self.locate(name).removeprefix(f"{url}/"))

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with self._open(name) as (system, path):
            try:
                return bytes(system.cat_file(path))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def chunks(self, name: str) -> Iterator[bytes]:
        """Read a file of any size, a piece at a time."""
        with self._open(name) as (system, path), system.open(path, "rb", cache_type="none") as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk

    def digest_of(self, name: str) -> str | None:
        """The SHA-256 of a file, or None if there is no such file."""
        with self._open(name) as (system, path):
            if not system.isfile(path):
                return None
        sha = hashlib.sha256()
        for chunk in self.chunks(name):
            sha.update(chunk)
        return sha.hexdigest()

    def has(self, name: str) -> bool:
        with self._open(name) as (system, path):
            return bool(system.exists(path))

    def write(self, name: str, content: Content) -> None:
        if isinstance(content, bytes):
            self._put(name, lambda system, path: system.pipe_file(path, content))
        elif self.is_local:
            self._put(name, lambda system, path: _write_chunks(path, content))
        else:  # a remote file that is written in pieces would be kept even if the pieces stopped coming
            with tempfile.TemporaryDirectory(prefix="branchwise-") as scratch:
                _write_chunks(spooled := f"{scratch}/content", content)
                self._put(name, lambda system, path: system.put_file(spooled, path))

    def _put(self, name: str, put: Callable[[Any, str], None]) -> None:
        self._guard(name)
        with self._open(name) as (system, path):
            if _OBJECT_STORES.intersection(system.protocol):
                put(system, path)  # an object store shows an object only once it is complete
                return
            partial = f"{path}.branchwise-{uuid.uuid4().hex[:8]}.partial"
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
            try:
                put(system, partial)
                _replace(partial, path) if self.is_local else _move(system, partial, path)
            except BaseException:
                with contextlib.suppress(OSError):
                    system.rm_file(partial)
                raise

    def names(self) -> list[str]:
        """What the folder holds directly."""
        with self._open("") as (system, path):
            if system.isfile(path):
                raise InputError(f"{self.url} is a file. Name a folder.")
            try:
                entries = system.ls(path, detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return []
        inside = (entry.rstrip("/") for entry in entries)  # S3's console marks a folder by an object of its own name
        return sorted({entry.rpartition("/")[2] for entry in inside if entry != path.rstrip("/")})

    def files(self) -> dict[str, tuple[int, datetime]]:
        """Each file at any depth, by its path in the folder, with its bytes and when it was written."""
        with self._open("") as (system, path):
            files = system.find(path, detail=True)
            return {
                name.removeprefix(f"{path}/"): (int(facts["size"]), _when_written(system, name, facts))
                for name, facts in files.items()
                if not name.endswith("/")
            }

    def remove(self, name: str) -> None:
        """Remove one file."""
        self._guard(name)
        with self._open(name) as (system, path):
            if system.isfile(path):
                system.rm_file(path)

    def remove_if_empty(self, at_any_depth: bool = False) -> None:
        if self.is_local:
            for folder in [inner for inner, _, _ in os.walk(self.url, topdown=False)] if at_any_depth else [self.url]:
                with contextlib.suppress(OSError):
                    os.rmdir(folder)

    def remove_partial_files(self) -> None:
        """What a killed run was writing."""
        with self._open("") as (system, path):
            for file in filter(is_partial, system.find(path)):
                with contextlib.suppress(FileNotFoundError):
                    system.rm_file(file)

    def read_json(self, name: str) -> Any:
        """A file's JSON value, or None if the file is missing or damaged."""
        try:
            return json.loads(self.read(name) or b"")
        except ValueError:
            return None

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, to_json(value).encode())


def _when_written(system: Any, path: str, facts: dict[str, Any]) -> datetime:
    """Each kind of store has its own word for it. One that does not say has only new files, which are never pruned."""
    when = next((facts[key] for key in ("mtime", "LastModified", "last_modified", "modify") if facts.get(key)), None)
    if isinstance(when, int | float):
        return datetime.fromtimestamp(when, UTC)
    if isinstance(when, str) and when[:14].isdigit():  # FTP's
        return datetime.strptime(when[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    try:
        when = when if isinstance(when, datetime) else system.modified(path)
    except NotImplementedError:
        return datetime.now(UTC)
    return when.astimezone(UTC) if when.tzinfo else when.replace(tzinfo=UTC)


def is_own_file(path: str) -> bool:
    """Whether a file has a name that Branchwise gives to those in a run folder."""
    return bool(_OWN.fullmatch(path.rpartition("/")[2])) or is_partial(path)


def is_partial(path: str) -> bool:
    """Whether a file is one that Branchwise is writing, or was writing when it was killed."""
    name = path.rpartition("/")[2]
    return bool(_PARTIAL.fullmatch(name) or _UNMARKED_PARTIAL.fullmatch(name))


@functools.cache
def _make_contact(url: str) -> None:
    """A store's library may go on trying for minutes. That suits an outage in a run, but not a wrong address."""
    errors: list[OSError] = []

    def read() -> None:
        try:
            Folder(url).read(".contact")
        except OSError as error:
            errors.append(error)

    attempt = threading.Thread(target=read, daemon=True)
    attempt.start()
    attempt.join(_FIRST_CONTACT_SECONDS)
    if attempt.is_alive():
        raise ConnectionError(f"The store at {url} did not answer within {_FIRST_CONTACT_SECONDS} s")
    if errors:
        raise errors[0]


def _write_chunks(path: str, chunks: Iterable[bytes]) -> None:
    with open(path, "wb") as file:
        file.writelines(chunks)


def _replace(source: str, target: str) -> None:
    deadline = time.monotonic() + _SHARING_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.05)
    return os.replace(source, target)


def _move(system: Any, source: str, target: str) -> None:
    if type(system).mv is fsspec.AbstractFileSystem.mv:  # which would take brackets for a pattern
        system.cp_file(source, target)
        system.rm_file(source)
    else:
        system.mv(source, target)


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
