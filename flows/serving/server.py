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

from branchwise.errors import RunError
from branchwise.flows import children
from branchwise.flows.serving.surroundings import loopback_without_proxy, prefect_home

HEARTBEAT_SECONDS = 30  # the automation that notices dead runs allows three times this
_START_SECONDS = 300  # the first start after an install compiles bytecode and creates the database
_temporary: ContextVar[bool] = ContextVar("temporary", default=False)


def is_temporary() -> bool:
    return _temporary.get()


@contextlib.contextmanager
def own_server(port: int, temporary: bool, meanwhile: Callable[[], None] = lambda: None) -> Iterator[str | None]:
    """Start a server and direct Prefect to it. Gives its API's address, or None if it was not needed."""
    log = prefect_home() / f"branchwise-{'temporary-' * temporary}server.log"
    command = ["-m", "branchwise.flows.serving.server_process", str(port), *["temporary"] * temporary]
    with contextlib.ExitStack() as stack:
        stack.enter_context(loopback_without_proxy())
        with filelock.FileLock(log.with_suffix(".lock")):  # two first starts must not both create the database
            errors = stack.enter_context(log.open("wb"))
            process = children.start(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
            stack.callback(process.communicate)  # which closes its input, and waits
            meanwhile()
            assert process.stdout is not None
            announced = process.stdout.readline().strip()
            address = None if announced == b"0" else f"http://127.0.0.1:{announced.decode()}/api"
            if address:
                _wait_until_healthy(process, address if announced else None, log)
        if address:
            from prefect.settings import PREFECT_API_URL, temporary_settings

            stack.enter_context(temporary_settings({PREFECT_API_URL: address}))
            stack.callback(_temporary.reset, _temporary.set(temporary))
            stack.callback(_flush)
        yield address


def _wait_until_healthy(process: subprocess.Popen[bytes], address: str | None, log: Path) -> None:
    import httpx

    deadline = time.monotonic() + _START_SECONDS
    while address and process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(httpx.HTTPError):
            if httpx.get(f"{address}/health", timeout=5, trust_env=False).is_success:
                return
        time.sleep(0.2)
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(2)
    last = "".join(log.read_text("utf-8", errors="replace").strip().splitlines()[-1:])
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
    with loopback_without_proxy(), start as address:
        from prefect.settings import PREFECT_FLOWS_HEARTBEAT_FREQUENCY, temporary_settings

        if address is None:
            _check_configured()
        with temporary_settings({PREFECT_FLOWS_HEARTBEAT_FREQUENCY: HEARTBEAT_SECONDS}):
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
