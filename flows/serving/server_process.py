"""Prefect's server on loopback, as a child process: python -m branchwise.flows.serving.server_process PORT [temporary]

It prints its port, or 0 if it is not needed. It touches no database until a byte comes on its standard input, and stops
when that closes, so it cannot outlive its parent.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
from typing import Any

from branchwise.flows.children import wait_for_parent

_REPLAYS = 40


def replaying_busy_requests(app: Any) -> Any:
    """Replay a request that finds SQLite busy, in place of answering 503.

    Creating a sub-flow reads and then writes in one transaction. If the events of the tasks just before it
    are being recorded, SQLite refuses at once, and the client then sleeps two seconds before it tries again.
    """

    async def serve(scope: dict[str, Any], receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            await app(scope, receive, send)
            return
        request = [await receive()]
        while request[-1].get("more_body"):
            request.append(await receive())
        for attempt in range(_REPLAYS):
            if await _attempt(app, scope, list(request), receive, send, last=attempt == _REPLAYS - 1):
                return
            await asyncio.sleep(0.03)

    return serve


async def _attempt(app: Any, scope: dict[str, Any], unread: list[Any], receive: Any, send: Any, last: bool) -> bool:
    busy = False

    async def read() -> Any:
        return unread.pop(0) if unread else await receive()

    async def answer(message: dict[str, Any]) -> None:
        nonlocal busy
        busy = busy or (message.get("status") == 503 and not last)
        if not busy:
            await send(message)

    try:
        await app(dict(scope), read, answer)
    except Exception:  # the application raises the error again after it has answered
        if not busy:
            raise
    return not busy


def _with_reports(app: Any, api: str) -> Any:
    from branchwise.flows.serving.reports import reports_app

    reports = reports_app(api)

    async def serve(scope: dict[str, Any], receive: Any, send: Any) -> None:
        await (reports if scope.get("path", "").startswith("/reports/") else app)(scope, receive, send)

    return serve


def main(port: int, temporary: bool) -> None:
    gc.disable()  # starting up creates millions of objects, and no garbage to speak of
    running, allowed = list[Any](), threading.Event()

    def stop_with_parent() -> None:
        while wait_for_parent():
            allowed.set()
        for server in running:
            server.should_exit = True
            threading.Event().wait(10)
        os._exit(1)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or most answers wait 40 ms for an acknowledgement
    port = listener.getsockname()[1]
    if not temporary:
        os.environ.update(PREFECT_SERVER_API_PORT=str(port), PREFECT_UI_API_URL=f"http://127.0.0.1:{port}/api")
        os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    import uvicorn
    from prefect.settings import get_current_settings

    needed = not (temporary and get_current_settings().api.url)
    print(port if needed else 0, flush=True)
    os.dup2(2, 1)
    if not needed:
        return
    from prefect.server.api.server import create_app

    app = replaying_busy_requests(create_app(ephemeral=temporary, final=True))
    if not temporary:
        from branchwise.flows.serving.liveness import spare_live_runs

        spare_live_runs()
        app = _with_reports(app, f"http://127.0.0.1:{port}/api")
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2))

    allowed.wait()
    running.append(server)
    gc.freeze()
    gc.enable()
    server.run(sockets=[listener])
    os._exit(0)  # taking those objects apart again would take seconds


if __name__ == "__main__":
    main(int(sys.argv[1]), temporary=sys.argv[2:] == ["temporary"])
