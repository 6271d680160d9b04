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

from branchwise.errors import InputError, RunError
from branchwise.store.folder import GUARDS, Folder

LOCK = ".lock"
LEASE_SECONDS = 60
_held: ContextVar[frozenset[str]] = ContextVar("held", default=frozenset())


class InUse(InputError):
    """Another run holds the folder."""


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


def is_in_use(folder: Folder) -> bool:
    """Whether a run holds the folder at this moment. Nothing is written to find out."""
    if not folder.is_local:
        return _is_live_claim(folder.read_json(LOCK))
    try:
        with (
            filelock.FileLock(folder.locate(LOCK)).acquire(timeout=0) if folder.has(LOCK) else contextlib.nullcontext()
        ):
            return False
    except filelock.Timeout:
        return True
    except OSError:  # this user may not write there
        return False


def _in_use(folder: Folder, more: str = "") -> InUse:
    return InUse(f"Another run is writing to {folder.url}. Wait for it, or choose another folder.{more}")


@contextlib.contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    """The operating system releases it when its process ends, however that happens."""
    try:
        Path(folder.url).mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder.locate(LOCK)).acquire(timeout=0.2)  # `is_in_use` holds it for a moment
    except filelock.Timeout:
        raise _in_use(folder) from None
    except OSError as error:
        raise InputError(f"{folder.url} cannot be written to: {error.strerror}. Choose another folder.") from None
    with held:
        yield


class _Lease:
    """Remote stores have no locks, so the holder keeps renewing a claim, and an old claim is void."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._renewed, self._turn = folder, 0.0, threading.RLock()
        self._claim = {"id": uuid.uuid4().hex, "host": socket.gethostname(), "process": os.getpid()}

    def take(self) -> None:
        if is_in_use(self._folder):
            raise _in_use(self._folder, f" If it has died, its lock lapses within {LEASE_SECONDS} s.")
        self._write()
        time.sleep(1)  # of two runs that claimed at once, the later write stands
        if not self._is_mine():
            raise _in_use(self._folder)

    def renew(self) -> None:
        with self._turn:
            if not self._is_mine():
                self._renewed = 0.0
                raise RunError(
                    f"This run has lost its lock on {self._folder.url}, and has stopped writing there. Another run "
                    "took it while this one slept or could not reach the store. Run it again when that has ended."
                )
            self._write()

    def guard(self, name: str) -> None:
        """Check that the lock is still held.

        After an outage or a laptop's sleep, nothing is written until the claim has been confirmed.
        """
        if name != LOCK and time.time() - self._renewed > LEASE_SECONDS / 2:
            self.renew()

    def release(self) -> None:
        with self._turn, contextlib.suppress(OSError):  # the claim then lapses
            if self._is_mine():
                self._folder.remove(LOCK)

    def _is_mine(self) -> bool:
        claim = self._folder.read_json(LOCK)
        return isinstance(claim, dict) and claim.get("id") == self._claim["id"]

    def _write(self) -> None:
        now = time.time()
        self._folder.write_json(LOCK, self._claim | {"renewed": now})
        self._renewed = now


@contextlib.contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    lease, done = _Lease(folder), threading.Event()
    lease.take()

    def keep() -> None:
        while not done.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(OSError, RunError):  # the next write finds out for itself
                lease.renew()

    GUARDS[folder.url] = lease.guard
    threading.Thread(target=keep, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        del GUARDS[folder.url]
        lease.release()


def _is_live_claim(claim: Any) -> bool:
    if not (isinstance(claim, dict) and claim.keys() >= {"id", "host", "process", "renewed"}):
        return False
    if claim["host"] == socket.gethostname() and os.name == "posix":
        try:
            os.kill(claim["process"], 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return bool(time.time() - claim["renewed"] < LEASE_SECONDS)
