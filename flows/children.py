"""Child processes that neither take their parent's Ctrl-C nor outlive it, on any system."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any


def start(
    arguments: Sequence[str], environment: Mapping[str, str] | None = None, **streams: Any
) -> subprocess.Popen[bytes]:
    """Python, in a process group of its own. -P keeps the user's modules in the current folder from hiding any."""
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    environment = {**os.environ, "PYTHONIOENCODING": "utf-8", **(environment or {})}
    return subprocess.Popen([sys.executable, "-P", *arguments], env=environment, **apart, **streams)


def stop_group(child: subprocess.Popen[bytes], force: bool) -> None:
    with contextlib.suppress(OSError):  # it has ended; macOS then says that permission is denied
        if sys.platform == "win32":
            child.kill() if force else child.send_signal(signal.CTRL_BREAK_EVENT)
        else:
            os.killpg(child.pid, signal.SIGKILL if force else signal.SIGTERM)


def wait_for_parent() -> bool:
    """Block a child until its standard input has a byte or closes, and say whether it had a byte."""
    if sys.platform == "win32":  # where a pending read of a pipe can block the loading of libraries
        import _winapi
        import msvcrt

        with contextlib.suppress(OSError):
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0), 0)[0]:
                time.sleep(0.1)
    return bool(os.read(0, 1))
