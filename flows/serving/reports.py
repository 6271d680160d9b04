"""Serve each flow run's report at /reports/ID/report.html, since the Prefect UI cannot open a file.

Whoever serves them leaves the address in a Prefect variable, where runs find it for their summaries.
"""

import base64
import secrets
import socket
from collections.abc import Callable
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import ArtifactFilter
from prefect.client.schemas.objects import Artifact
from prefect.settings import get_current_settings
from prefect.variables import Variable
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from branchwise.errors import BranchwiseError

SUMMARY = "summary"  # the key of the artifact whose metadata names the run's folder
_ADDRESS = "branchwise_reports"
_FILES = {
    "report.html": "text/html",
    "report.xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_APART = {"Content-Security-Policy": "sandbox allow-downloads"}  # a page from a run folder cannot call the API


def announce(root: str) -> None:
    """Tell later runs that reports are served under the address `root`."""
    Variable.set(_ADDRESS, root.rstrip("/"), overwrite=True)


def summaries_of(client: SyncPrefectClient, run: UUID) -> list[Artifact]:
    own = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run]}, "key": {"any_": [SUMMARY]}})
    return client.read_artifacts(artifact_filter=own)


def report_address(client: SyncPrefectClient, run: UUID) -> str | None:
    root = client.read_variable_by_name(_ADDRESS)
    return None if root is None else f"{root.value}/reports/{run}/report.html"


def reports_app(api: str) -> Starlette:
    """The application that serves reports. It asks for the password of the Prefect server at `api`, if any."""
    settings = get_current_settings()
    secret = settings.api.auth_string or settings.server.api.auth_string
    password = secret.get_secret_value() if secret else None

    def report(request: Request) -> Response:
        from branchwise.store.folder import Folder

        if password and not _has_password(request, password):
            return PlainTextResponse("Give Prefect's password.", 401, {"WWW-Authenticate": 'Basic realm="Branchwise"'})
        run, name = request.path_params["run"], request.path_params["name"]
        with SyncPrefectClient(api, auth_string=password) as client:
            folders = [(summary.metadata_ or {}).get("folder") for summary in summaries_of(client, run)]
        if name not in _FILES or not (folders and folders[0]):
            return PlainTextResponse("There is no such report.", 404)
        try:
            content = Folder.at(folders[0]).read(name)
        except (BranchwiseError, OSError) as error:
            return PlainTextResponse(f"The report cannot be read. {error}", 502)
        if content is None:
            return PlainTextResponse("The report is gone, or this machine cannot see the run's folder.", 404)
        return Response(content, media_type=_FILES[name], headers=_APART)

    return Starlette(routes=[Route("/reports/{run:uuid}/{name}", report)])


def _has_password(request: Request, password: str) -> bool:
    expected = b"Basic " + base64.b64encode(password.encode())
    return secrets.compare_digest(request.headers.get("Authorization", "").encode(), expected)


def serve_reports(listener: socket.socket, public: str | None, tell: Callable[[str], None]) -> None:
    """Serve the configured server's reports until Ctrl-C. `public` is the address at which browsers reach them."""
    import uvicorn

    root = public or f"http://127.0.0.1:{listener.getsockname()[1]}"
    announce(root)
    tell(f"Runs now link to their reports under {root.rstrip('/')}/reports/. Ctrl-C stops serving them.")
    app = reports_app(str(get_current_settings().api.url))
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run(sockets=[listener])
