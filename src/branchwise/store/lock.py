"""One writer per run folder. The lock of a run that has died does not block its resume."""

import contextlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import filelock

from branchwise.errors import InputError
from branchwise.store.folder import Folder

LOCK = ".lock"
LEASE_SECONDS = 60
_held: ContextVar[frozenset[str]] = ContextVar("held", default=frozenset())


@contextlib.contextmanager
def locked(folder: Folder) -> Iterator[None]:
    """Whoever holds the lock may take it again."""
    if folder.url in _held.get():
        yield
        return
    with _file_lock(folder) if folder.is_local else _lease(folder):
        token = _held.set(_held.get() | {folder.url})
        try:
            yield
        finally:
            _held.reset(token)


def _in_use(folder: Folder, more: str = "") -> InputError:
    return InputError(f"Another run is writing to {folder.url}. Wait for it, or choose another folder.{more}")


@contextlib.contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    """The operating system releases it when its process ends, however that happens."""
    try:
        Path(folder.url).mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder.locate(LOCK)).acquire(timeout=0)
    except filelock.Timeout:
        raise _in_use(folder) from None
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"{folder.url} cannot be written to: {error.strerror}. Choose another folder.") from None
    with held:
        yield


@contextlib.contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    """Remote stores have no locks, so the holder keeps renewing a claim, and an old claim is void."""
    mine = {"id": uuid.uuid4().hex, "host": socket.gethostname(), "process": os.getpid()}
    if (claim := folder.read_json(LOCK)) and _is_alive(claim):
        raise _in_use(folder, f" If it has died, its lock lapses within {LEASE_SECONDS} s.")
    folder.write_json(LOCK, mine | {"renewed": time.time()})
    time.sleep(1)  # of two runs that claimed at once, the later write stands
    if (folder.read_json(LOCK) or {}).get("id") != mine["id"]:
        raise _in_use(folder)
    done = threading.Event()

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(OSError):
                folder.write_json(LOCK, mine | {"renewed": time.time()})

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        folder.remove(LOCK)


def _is_alive(claim: dict[str, Any]) -> bool:
    if claim["host"] == socket.gethostname() and os.name == "posix":
        try:
            os.kill(claim["process"], 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return bool(time.time() - claim["renewed"] < LEASE_SECONDS)
