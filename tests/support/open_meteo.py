"""A stand-in for Open-Meteo on loopback, written from its documentation."""

import contextlib
import json
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from support.sites import DAY, HOUR

_UNITS = {
    "temperature_2m": "°C",
    "relative_humidity_2m": "%",
    "dew_point_2m": "°C",
    "shortwave_radiation": "W/m²",
    "wind_speed_10m": "km/h",
}


def weather_table(address="http://127.0.0.1:9", **more):
    """[weather], with both addresses given, so that no test can reach the real service."""
    urls = {"url": f"{address}/v1/forecast", "archive_url": f"{address}/v1/archive"}
    return {"latitude": 41.9, "longitude": -87.6} | urls | more


def reply(first, end, null_from=float("inf"), **columns):
    """Hourly weather. The temperature is the stamp's hour, and the sun ten times as much."""
    times = range(int(first), int(end), HOUR)
    values = {
        "temperature_2m": lambda t: t % DAY // HOUR,
        "relative_humidity_2m": lambda t: 50,
        "dew_point_2m": lambda t: -2.5,
        "shortwave_radiation": lambda t: 10.0 * (t % DAY // HOUR),
        "wind_speed_10m": lambda t: 18.0,
    } | columns
    hourly = {name: [f(t) if t < null_from else None for t in times] for name, f in values.items()}
    return json.dumps({"hourly_units": _UNITS, "hourly": {"time": list(times), **hourly}}).encode()


def http(status, body=b"", **headers):
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
    head = f"HTTP/1.1 {status} X\r\nContent-Length: {len(body)}\r\n{''.join(lines)}\r\n"
    return head.encode() + body


@contextlib.contextmanager
def serving(answer, tls=None):
    """Yields the address of a server that sends `answer(target)`: bytes, or pieces of them."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            said = answer(self.path)
            with contextlib.suppress(OSError):
                for piece in [said] if isinstance(said, bytes) else said:
                    self.wfile.write(piece)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class OpenMeteo:
    def __init__(self):
        self.now = time.time
        self.address = None
        #: The route and the query of each request.
        self.asked = []
        #: Given the route and the request's target, it may return what to send instead.
        self.fault = lambda route, target: None

    def table(self, **more):
        return weather_table(self.address, **more)

    def routes(self):
        return [route for route, _ in self.asked]

    def answer(self, target):
        parts = urlsplit(target)
        route, query = parts.path.rpartition("/")[2], dict(parse_qsl(parts.query))
        self.asked.append((route, query))
        if instead := self.fault(route, target):
            return instead
        today = self.now() // DAY * DAY
        if route == "forecast" and int(query["past_days"]) <= 92:
            first = today - int(query["past_days"]) * DAY
            return http(200, reply(first, today + int(query["forecast_days"]) * DAY))
        if route == "archive" and (last := _midnight(query["end_date"])) < today:
            return http(200, reply(_midnight(query["start_date"]), last + DAY, today - 7 * DAY))
        return http(400, b'{"error": true, "reason": "out of allowed range"}')


def _midnight(day):
    return datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()
