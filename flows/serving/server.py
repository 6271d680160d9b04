"""Reach the configured Prefect server, or start one. Prefect is imported only once its server is starting."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path

import filelock

from branchwise.errors import InputError, RunError
from branchwise.flows import children
from branchwise.flows.serving.environment import log_path, loopback_without_proxy, open_log, prefect_home

HEARTBEAT_SECONDS = 30  # the automation that notices dead runs allows three times this
_START_SECONDS = 300  # the first start after an install compiles bytecode and creates the database
_temporary: ContextVar[bool] = ContextVar("temporary", default=False)


def is_temporary() -> bool:
    return _temporary.get()


class Server:
    """A server's process, which loads its code and then waits to be told to serve. It ends with `stack`."""

    def __init__(self, port: int, temporary: bool, stack: contextlib.ExitStack) -> None:
        self._port, self._temporary = port, temporary
        self._name = "temporary-server" if temporary else "server"
        self.log, self.address = log_path(self._name), ""
        self._start()
        stack.callback(lambda: self._process.communicate())  # which closes its input, and waits

    def _start(self) -> None:
        command = ["-m", "branchwise.flows.serving.server_process", str(self._port), *["temporary"] * self._temporary]
        with open_log(self._name) as errors, loopback_without_proxy():
            self._process = children.start(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)

    def serve(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """The `address` of its API stays empty if Prefect is configured with another server."""
        assert self._process.stdin is not None and self._process.stdout is not None
        with filelock.FileLock(self.log.with_suffix(".lock")):  # two first starts must not both create the database
            with contextlib.suppress(OSError):  # it has ended, and the reason is given below
                os.write(self._process.stdin.fileno(), b"!")
            meanwhile()
            announced = self._process.stdout.readline().strip()
            if announced != b"0":
                address = f"http://127.0.0.1:{announced.decode()}/api"
                _wait_until_healthy(self._process, address if announced else None, self.log)
                self.address, self._port = address, int(announced)

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def answers(self) -> bool:
        return _is_healthy(self.address)

    def restart(self) -> None:
        """Serve again, on the same port."""
        self._process.kill()
        self._process.communicate()
        self._start()
        self.serve()


_early: ContextVar[list[Server] | None] = ContextVar("early", default=None)


@contextlib.contextmanager
def head_start(wanted: bool = True) -> Iterator[None]:
    """Let the temporary server load while this process does. It is ended if nothing comes to use it."""
    with contextlib.ExitStack() as stack:
        if wanted and not os.environ.get("PREFECT_API_URL"):
            stack.callback(_early.reset, _early.set([Server(0, True, stack)]))
        yield


@contextlib.contextmanager
def own_server(port: int, temporary: bool, meanwhile: Callable[[], None] = lambda: None) -> Iterator[Server]:
    """Start a server and direct Prefect to it, unless a temporary one turns out not to be needed."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(loopback_without_proxy())
        server = early.pop() if temporary and (early := _early.get()) else Server(port, temporary, stack)
        server.serve(meanwhile)
        if server.address:
            from prefect.settings import PREFECT_API_URL, temporary_settings

            stack.enter_context(temporary_settings({PREFECT_API_URL: server.address}))
            stack.callback(_temporary.reset, _temporary.set(temporary))
            stack.callback(_flush)
        yield server


def _is_healthy(address: str) -> bool:
    import httpx

    try:
        return httpx.get(f"{address}/health", timeout=5, trust_env=False).is_success
    except httpx.HTTPError:
        return False


def _wait_until_healthy(process: subprocess.Popen[bytes], address: str | None, log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while address and process.poll() is None and time.monotonic() < deadline:
        if _is_healthy(address):
            return
        time.sleep(0.05)
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(2)
    since_its_start = log.read_text("utf-8", errors="replace").rpartition("--- started")[2]
    last = "".join(since_its_start.strip().splitlines()[1:][-1:])
    raise RunError(f"Prefect's server did not start: {last or 'it gave no reason'}. Its log is {log}.")


def _flush() -> None:
    """Send the last events and logs while there is still a server to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # Inside a running event loop, as in a notebook, `drain_all` would only give something to await.
    with ThreadPoolExecutor(1) as elsewhere:
        for worker in (EventsWorker, APILogWorker):
            elsewhere.submit(worker.drain_all, timeout=10).result()


@contextlib.contextmanager
def any_server(meanwhile: Callable[[], None]) -> Iterator[None]:
    """The server that Prefect is configured with, or else its temporary one."""
    start = contextlib.nullcontext() if os.environ.get("PREFECT_API_URL") else own_server(0, True, meanwhile)
    prefect_home()
    with loopback_without_proxy(), start as server:
        from prefect.settings import PREFECT_FLOWS_HEARTBEAT_FREQUENCY, temporary_settings

        if server is None or not server.address:
            _check_configured()
        with temporary_settings({PREFECT_FLOWS_HEARTBEAT_FREQUENCY: HEARTBEAT_SECONDS}):
            yield


@contextlib.contextmanager
def configured_server() -> Iterator[None]:
    """The server that Prefect is configured with. There must be one."""
    prefect_home()
    with loopback_without_proxy():
        from prefect.settings import get_current_settings

        if not get_current_settings().api.url:
            raise InputError("No Prefect server is configured. Set PREFECT_API_URL, or use `branchwise up`.")
        _check_configured()
        yield


def _check_configured() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        try:
            client.read_flows(limit=1)
        except Exception as error:
            raise RunError(
                f"The Prefect server at {client.api_url} cannot be used: {str(error).splitlines()[0]}. "
                "Start it, check PREFECT_API_AUTH_STRING, or unset PREFECT_API_URL to use a temporary one."
            ) from error
