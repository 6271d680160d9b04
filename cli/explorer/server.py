"""Serve the page on loopback, to itself alone."""

import contextlib
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError
from importlib import resources
from typing import Any

import click
import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from branchwise.cli.explorer import answers
from branchwise.errors import BranchwiseError, InputError
from branchwise.numerics.threads import dropped_when, stop_if_dropped
from branchwise.runs import open_run
from branchwise.tasks.questions.what_if import OWN_MARKET, WhatIf

_HOST = "127.0.0.1"
_FILES = {"/": ("index.html", "text/html"), "/page.css": ("page.css", "text/css")}
_FILES |= {f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("page", "editor", "charts")}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_LONGEST_REQUEST = 100_000  # bytes
Handler = Callable[[Request], Awaitable[Response]]


class OneAtATime:
    """Simulations take turns, and a newer one ends the one before at its next step."""

    def __init__(self) -> None:
        self._turn, self._latest = threading.Lock(), threading.Event()

    def claim(self) -> threading.Event:
        self._latest.set()
        self._latest = threading.Event()
        return self._latest

    def run(self, stop: threading.Event, work: Callable[[], Any]) -> Any:
        with self._turn, dropped_when(stop):
            stop_if_dropped()
            return work()


def application(what_if: WhatIf, port: int) -> Starlette:
    opening, turns = answers.opening(what_if), OneAtATime()
    hosts = {f"{name}:{port}" for name in (_HOST, "localhost")} | ({_HOST, "localhost"} if port == 80 else set())

    async def only_our_own(request: Request, call_next: Handler) -> Response:
        """Another site's page, or one whose name has been pointed at this machine, gets nothing."""
        host, headers = request.headers.get("host"), request.headers
        is_own = headers.get("origin") in (None, f"http://{host}")
        if host not in hosts or not is_own or headers.get("sec-fetch-site") not in (None, "none", "same-origin"):
            return PlainTextResponse("This page answers only itself.", 403)
        response = await call_next(request)
        response.headers.update(_HEADERS)
        return response

    async def file(request: Request) -> Response:
        name, kind = _FILES[request.url.path]
        return Response((resources.files(__package__) / "page" / name).read_bytes(), media_type=kind)

    async def start(request: Request) -> Response:
        return JSONResponse(opening)

    async def tried(typed: answers.Typed) -> Any:
        return await run_in_threadpool(turns.run, turns.claim(), lambda: answers.answer(what_if, typed))

    async def saved(typed: answers.Typed) -> Any:
        return {"text": answers.saved(what_if, typed)}

    routes = [Route(path, file) for path in _FILES] + [Route("/api/start", start)]
    routes += [
        Route(path, _taking_a_form(work), methods=["POST"])
        for path, work in (("/api/try", tried), ("/api/save", saved))
    ]
    return Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=only_our_own)])


def _taking_a_form(work: Callable[[answers.Typed], Awaitable[Any]]) -> Handler:
    async def handle(request: Request) -> Response:
        length = request.headers.get("content-length", "")
        if (
            request.headers.get("content-type") != "application/json"
            or not length.isdigit()
            or int(length) > _LONGEST_REQUEST
        ):
            return JSONResponse({"faults": {"page": "The request is not the page's own."}}, 400)
        try:
            return JSONResponse(await work(answers.Typed.model_validate_json(await request.body())))
        except answers.BadFields as error:
            return JSONResponse({"faults": error.messages}, 422)
        except ValidationError as error:
            return JSONResponse({"faults": {"page": f"{error.errors()[0]['msg']}."}}, 422)
        except BranchwiseError as error:
            return JSONResponse({"faults": {"page": str(error)}}, 422)
        except CancelledError:
            return JSONResponse({"faults": {"page": "A newer request took the place of this one."}}, 409)

    return handle


def serve(folder: str, port: int, opens_browser: bool) -> None:
    what_if = WhatIf(open_run(folder))
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        raise InputError(f"Port {port} cannot be used: {error.strerror}. Choose another with --port.") from None
    with listener:
        port = listener.getsockname()[1]
        click.echo("Preparing the run's paths...", err=True)
        what_if.standing(OWN_MARKET)
        server = uvicorn.Server(
            uvicorn.Config(application(what_if, port), log_level="warning", timeout_graceful_shutdown=2)
        )
        click.echo(f"The page is at http://{_HOST}:{port}/ until you press Ctrl-C.")
        if opens_browser:
            webbrowser.open(f"http://{_HOST}:{port}/")
        with contextlib.suppress(KeyboardInterrupt):
            server.run([listener])
