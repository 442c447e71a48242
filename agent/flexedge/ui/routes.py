"""The HTTP routes: the page, `/metrics` and `/healthz`."""

from collections.abc import Callable
from http import HTTPStatus
from urllib.parse import parse_qsl

from flexedge.runtime.http.server import HttpResponse, plain
from flexedge.ui import metrics
from flexedge.ui.page import render as page
from flexedge.ui.snapshot import Snapshot


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot], healthy: Callable[[], bool]) -> None:
        self._snapshot = snapshot
        self._healthy = healthy

    def __call__(self, target: str) -> HttpResponse:
        path, _, query = target.partition("?")
        snapshot, healthy = self._snapshot(), self._healthy()
        if path == "/healthz":
            if healthy:
                return plain(HTTPStatus.OK, "ok")
            return plain(HTTPStatus.SERVICE_UNAVAILABLE, "The daemon has stopped working.")
        if path == "/metrics":
            return HttpResponse(HTTPStatus.OK, metrics.render(snapshot, healthy), metrics.HEADERS)
        if path == "/":
            html = page.render(snapshot, dict(parse_qsl(query)), healthy)
            # A device's text can hold half of a surrogate pair, which UTF-8 cannot carry.
            return HttpResponse(HTTPStatus.OK, html.encode(errors="replace"), page.HEADERS)
        return plain(HTTPStatus.NOT_FOUND, "There is only /, /metrics and /healthz.")
