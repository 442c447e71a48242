"""Inline SVG charts that fit any width without a script.

Text and marks are placed in per cent, so they keep their size. Areas and lines are drawn in an
inner square that is stretched. Colours come from the page's style sheet, by class.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from markupsafe import Markup

from flexedge.arrays import Floats
from flexedge.timeline.grid import HOUR_S

_SIDE = 1000
_MOST_TICKS = 5
#: A label nearer to an end than this many per cent would stick out of the chart.
_EDGE = 4


def element(tag: str, content: str = "", **attributes: object) -> Markup:
    """Content and values are escaped, unless they are Markup. `kind` is the class."""
    pairs = (
        Markup(' {}="{}"').format("class" if name == "kind" else name.replace("_", "-"), value)
        for name, value in attributes.items()
    )
    return Markup("<{0}{1}>{2}</{0}>").format(tag, Markup().join(pairs), content)


def round_ticks(low: float, high: float) -> list[float]:
    """Round figures that span `low`, `high` and zero."""
    low, high = min(low, 0.0), max(high, 0.0)
    high = high if high - low > 1e-3 else 1.0
    power = 10 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    gap = next(f * power for f in (1, 2, 5, 10) if (high - low) / (f * power) <= _MOST_TICKS)
    return [place * gap for place in range(math.floor(low / gap), math.ceil(high / gap) + 1)]


class Chart:
    """Add the axes first: later marks lie on top of earlier ones."""

    def __init__(self, xs: tuple[float, float], ys: tuple[float, float]) -> None:
        self._xs, self._ys = xs, ys
        self._marks: list[Markup] = []

    @classmethod
    def of_kw(cls, xs: tuple[float, float], values_kw: Floats, unit: str = "kW") -> "Chart":
        """With an axis that holds the known values."""
        known = values_kw[np.isfinite(values_kw)]
        lowest = float(known.min(initial=0))
        ticks = round_ticks(lowest, float(known.max(initial=0)))
        # A bound just under zero should not cost a whole division.
        chart = cls(xs, (lowest, ticks[-1]))
        for tick in (tick for tick in ticks if tick >= lowest):
            y = chart._y(tick)
            chart._add("line", kind="grid" if tick else "axis", x1=0, x2="100%", y1=y, y2=y)
            chart.y_label(tick, f"{tick:,.10g}".replace("-", "−"))
        chart.unit(unit)
        return chart

    def unit(self, text: str) -> None:
        self._add("text", text, kind="unit end", x=-6, y=-14)

    def y_label(self, y: float, text: str) -> None:
        self._add("text", text, kind="end", x=-6, y=self._y(y), dy=4)

    def x_label(self, x: float, text: str, kind: str = "", row: int = 1) -> None:
        side = "end" if self._share(x) > 100 - _EDGE else "middle"
        self._add("text", text, kind=f"{side} {kind}", x=self._x(x), y="100%", dy=2 + 15 * row)

    def time_axis(self, zone: ZoneInfo) -> None:
        """Local hours, with the day under each midnight. A phone shows every other one."""
        span_h = (self._xs[1] - self._xs[0]) / HOUR_S
        every_h = next((hours for hours in (1, 3, 6) if span_h <= 10 * hours), 12)
        for time, local in _hours(*self._xs, zone):
            if local.hour % every_h:
                continue
            self.rule(time, "grid" if local.hour else "axis")
            self.x_label(time, f"{local:%H:%M}", "wide" if local.hour % (2 * every_h) else "")
            if local.hour == 0:
                self.x_label(time, f"{local:%a} {local.day} {local:%b}", "unit", row=2)

    def rule(self, x: float, kind: str, label: str = "") -> None:
        self._add("line", kind=kind, x1=self._x(x), x2=self._x(x), y1=0, y2="100%")
        if label:
            self._add("text", label, kind="unit middle", x=self._x(x), y=-6)

    def box(
        self, xs: Sequence[float], ys: Sequence[float] | None, kind: str, tip: str = ""
    ) -> None:
        """With no `ys` it is as tall as the chart. `tip` shows under the pointer."""
        left, right = (min(max(self._share(x), 0), 100) for x in xs)
        low, high = ys or self._ys
        height = 100 * (high - low) / (self._ys[1] - self._ys[0])
        sizes = {"width": f"{right - left:.2f}%", "height": f"{height:.2f}%"}
        title = element("title", tip) if tip else ""
        self._add("rect", title, kind=kind, x=f"{left:.2f}%", y=self._y(high), **sizes)

    def dot(self, x: float, y: float, kind: str) -> None:
        self._add("circle", kind=kind, cx=self._x(x), cy=self._y(y), r=4.5)

    def line(self, xs: Floats, ys: Floats, kind: str) -> None:
        """It breaks wherever a value is unknown."""
        runs = _runs(np.isfinite(ys))
        self._path("".join(f"M{self._points(xs[run], ys[run])}" for run in runs), f"line {kind}")

    def band(self, xs: Floats, lows: Floats, highs: Floats, kind: str) -> None:
        outlines = (
            f"M{self._points(xs[run], highs[run])} {self._points(xs[run][::-1], lows[run][::-1])}Z"
            for run in _runs(np.isfinite(lows + highs))
        )
        self._path("".join(outlines), kind)

    def svg(self, description: str, kind: str = "") -> Markup:
        marks = Markup().join(self._marks)
        return element("svg", marks, kind=f"chart {kind}", role="img", aria_label=description)

    def _add(self, tag: str, content: str = "", **attributes: object) -> None:
        self._marks.append(element(tag, content, **attributes))

    def _path(self, outline: str, kind: str) -> None:
        path = element("path", kind=kind, d=outline)
        self._add("svg", path, viewBox=f"0 0 {_SIDE} {_SIDE}", preserveAspectRatio="none")

    def _points(self, xs: Floats, ys: Floats) -> str:
        across = _SIDE * (xs - self._xs[0]) / (self._xs[1] - self._xs[0])
        down = _SIDE * (self._ys[1] - ys) / (self._ys[1] - self._ys[0])
        pairs = zip(across.tolist(), down.tolist(), strict=True)
        return " ".join(f"{x:.1f},{y:.0f}" for x, y in pairs)

    def _share(self, x: float) -> float:
        return 100 * (x - self._xs[0]) / (self._xs[1] - self._xs[0])

    def _x(self, x: float) -> str:
        return f"{self._share(x):.2f}%"

    def _y(self, y: float) -> str:
        return f"{100 * (self._ys[1] - y) / (self._ys[1] - self._ys[0]):.2f}%"


def _runs(known: Floats) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], known, [0]])))
    return [slice(first, last) for first, last in edges.reshape(-1, 2)]


def _hours(start: float, end: float, zone: ZoneInfo) -> Iterator[tuple[float, datetime]]:
    """Each whole hour that the local clock shows, also across a change of the clock."""
    first = datetime.fromtimestamp(start, zone)
    time = start - timedelta(minutes=first.minute, seconds=first.second).total_seconds()
    while time <= end:
        local = datetime.fromtimestamp(time, zone)
        if time >= start and local.minute == 0:
            yield time, local
        time += HOUR_S // 2
