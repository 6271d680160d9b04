"""What Prefect must be told about this machine: where it may write, and that loopback needs no proxy."""

import atexit
import contextlib
import os
import shutil
import socket
import tempfile
import urllib.request
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from branchwise.errors import InputError

WORKDIR = "BRANCHWISE_WORKDIR"
LOOPBACK = ("127.0.0.1", "localhost", "::1")
_LARGEST_LOG = 20_000_000  # bytes


def prefect_home() -> Path:
    """Prefect's home folder. Where none can be written, as in a container, it lasts as long as this process."""
    try:
        home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
        home.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=home).close()
    except (OSError, RuntimeError):
        home = Path(tempfile.mkdtemp(prefix="branchwise-"))
        os.environ["PREFECT_HOME"] = str(home)
        atexit.register(shutil.rmtree, home, ignore_errors=True)
    return home


def log_path(name: str) -> Path:
    return prefect_home() / f"branchwise-{name}.log"


def open_log(name: str) -> BinaryIO:
    """A process's log, to be added to. One that has grown large is set aside, in place of the last that was."""
    path = log_path(name)
    with contextlib.suppress(OSError):
        if path.stat().st_size > _LARGEST_LOG:
            path.replace(path.with_suffix(".old.log"))
    log = path.open("ab", buffering=0)
    log.write(f"--- started {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC\n".encode())
    return log


def listening_on(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used: {reason}. Choose another with --port.") from None


@contextlib.contextmanager
def loopback_without_proxy() -> Iterator[None]:
    """Prefect's clients take their proxies from the environment alone. Every other address keeps its own."""
    proxies, before = urllib.request.getproxies(), dict(os.environ)
    exempt = ",".join(filter(None, [proxies.pop("no", ""), *LOOPBACK]))
    # Once the environment names any, Python no longer reads those of macOS or Windows. So they are copied.
    wanted = {f"{scheme}_proxy": url for scheme, url in proxies.items()} | {"no_proxy": exempt, "NO_PROXY": exempt}
    if not proxies or exempt.startswith("*,"):
        wanted = {}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name in wanted:
            os.environ.pop(name, None)
        os.environ.update({name: before[name] for name in wanted if name in before})
