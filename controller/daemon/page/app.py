"""The page's routes, security headers and access checks."""

from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request, send_file
from prometheus_client.exposition import choose_encoder

from controller.config.settings import Config
from controller.daemon.page.metrics import Metrics
from controller.daemon.page.view import View
from controller.daemon.publishing.snapshot import Snapshot
from controller.theme import STATIC

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors "
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def make_app(
    config: Config,
    snapshot: Callable[[], Snapshot | None],
    is_advancing: Callable[[], bool],
    *,
    local: bool,
) -> Flask:
    app, view = Flask(__name__, static_folder=None), View(config)
    own, ingress = Path(__file__).with_name("static"), config.page.ingress
    files = {path.name: path for path in (*STATIC.iterdir(), *own.iterdir())}

    @app.before_request
    def refuse_other_names() -> None:
        # Prevents DNS rebinding, by which a web site could read the page through a browser.
        if local and not _names_this_machine(request.headers.get("Host", "localhost")):
            abort(421, "This page answers only to localhost and loopback addresses.")

    @app.before_request
    def refuse_other_clients() -> None:
        if ingress and request.remote_addr != ingress:
            abort(403, "This page is shown only through Home Assistant.")

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers["Content-Security-Policy"] += "'self'" if ingress else "'none'"
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @app.get("/")
    def page() -> str:
        return view.render(snapshot(), is_advancing())

    @app.get("/static/<name>")
    def static_file(name: str) -> Response:
        return send_file(files.get(name) or abort(404))

    @app.get("/healthz")
    def health() -> tuple[dict[str, Any], int]:
        now = snapshot()
        faults = sorted(now.faults) if now else []
        if not is_advancing():
            return {"status": "stalled", "faults": faults}, 503
        if now is None:
            return {"status": "starting", "faults": faults}, 503
        return {"status": "degraded" if faults else "ok", "faults": faults}, 200

    @app.get("/metrics")
    def metrics() -> Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(Metrics(snapshot(), is_advancing())), content_type=content_type)

    return app


def _names_this_machine(host: str) -> bool:
    """Whether a Host header names loopback. The port is ignored, since a tunnel changes it."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False
