"""What Prefect must be told about this machine: where it may write, and that loopback needs no proxy."""

import atexit
import contextlib
import os
import shutil
import tempfile
import urllib.request
from collections.abc import Iterator
from pathlib import Path

LOOPBACK = ("127.0.0.1", "localhost", "::1")


def prefect_home() -> Path:
    """Without a home that can be written, as in a container, it lasts as long as this process."""
    try:
        home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
        home.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=home).close()
    except (OSError, RuntimeError):
        home = Path(tempfile.mkdtemp(prefix="branchwise-"))
        os.environ["PREFECT_HOME"] = str(home)
        atexit.register(shutil.rmtree, home, ignore_errors=True)
    return home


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
