"""Made-up meter data, and ways to write it out and read it back."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from flexedge.errors import InputError
from flexedge.files.steps import FileOptions, read_steps
from support.sites import config

ZONE = "Europe/Berlin"
SUMMER, SPRING, AUTUMN = "2026-06-01", "2026-03-28", "2026-10-24"


class Meter:
    """Whole local days of intervals. Iterating gives (local start, local end, kWh, register)."""

    def __init__(self, first_day=SUMMER, days=3, minutes=15, zone=ZONE):
        self.zone, self.minutes = ZoneInfo(zone), minutes
        midnight = datetime.fromisoformat(first_day).replace(tzinfo=self.zone)
        end = midnight + timedelta(days=days)
        self.starts = np.arange(midnight.timestamp(), end.timestamp(), 60 * minutes, dtype=int)
        self.kwh = np.random.default_rng(7).integers(100, 2500, len(self.starts)) / 1000

    def __iter__(self):
        totals = 8000 + np.cumsum(self.kwh) - self.kwh
        for start, kwh, total in zip(self.starts, self.kwh.tolist(), totals.tolist(), strict=True):
            yield self.local(start), self.local(start + 60 * self.minutes), kwh, round(total, 3)

    def local(self, time):
        return datetime.fromtimestamp(time, self.zone)

    def by_day(self):
        days = {}
        for start, _, kwh, _ in self:
            days.setdefault(start.date(), []).append(kwh)
        return days.items()

    def hourly_kw(self):
        per_hour = 60 // self.minutes
        sums = self.kwh.reshape(-1, per_hour).sum(1)
        return dict(zip(self.starts[::per_hour].tolist(), sums.tolist(), strict=True))


def comma(value):
    return str(value).replace(".", ",")


def in_utc(moment):
    return moment.astimezone(UTC)


def lines(*parts):
    """Each part is a line, or several."""
    return "".join(f"{x}\n" for part in parts for x in ([part] if isinstance(part, str) else part))


def steps_of(folder, content, step_min=60, zone=ZONE, zone_of_file=None, **options):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    site = config(site={"timezone": zone, "step_min": step_min})
    return dict(read_steps(path, site, FileOptions(zone=zone_of_file, **options)))


def load_of(folder, content, signal="total_kw", **more):
    steps = steps_of(folder, content, **more)
    return {start: values[signal] for start, values in steps.items() if signal in values}


def refusal(folder, content, **more):
    with pytest.raises(InputError) as caught:
        steps_of(folder, content, **more)
    assert "data.csv" in str(caught.value)
    return str(caught.value)


def green_button(*series):
    """Each series is (ReadingType fields, [(start, duration, value), ...])."""
    entries = []
    for n, (fields, readings) in enumerate(series):
        own = f"/UsagePoint/1/MeterReading/{n}"
        block = "\n".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>{duration}</e:duration><e:start>{start}"
            f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for start, duration, value in readings
        )
        kind = "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())
        entries += [
            f'<link rel="self" href="{own}"/><link rel="related" href="{own}/IntervalBlock"/>'
            f'<link rel="related" href="/ReadingType/{n}"/><content><e:MeterReading/></content>',
            f'<link rel="up" href="{own}/IntervalBlock"/>'
            f"<content><e:IntervalBlock>{block}</e:IntervalBlock></content>",
            f'<link rel="self" href="/ReadingType/{n}"/>'
            f"<content><e:ReadingType>{kind}</e:ReadingType></content>",
        ]
    return lines(
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">',
        (f"<entry>{entry}</entry>" for entry in entries),
        "</feed>",
    )
