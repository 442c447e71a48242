"""The daemon as a process of its own, with its folder, its clock and its log."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from flexedge.files.settings import load_site
from flexedge.runtime.storage.steps import stored_steps
from flexedge.runtime.storage.store import Store
from flexedge.timeline.stamps import iso
from support.brokers import wait_for
from support.sites import DAY, HOUR, MONDAY, office, settings, write_toml

METER = {"signal": "hvac_kw", "topic": "meter", "field": "kw", "unit": "kW", "time": "t"}
#: Where the seeded history ends: a Tuesday at noon.
NOON = MONDAY + 8 * DAY + 12 * HOUR
SERIES = ("baseline", "capacity", "envelope", "profile")


class Gateway:
    def __init__(self, folder):
        self.folder = folder
        self.state = folder / "state"
        self.settings = folder / "site.toml"
        self.log = []
        self.process = None
        self.set_clock(NOON + 60)

    def configure(self, url, **tables):
        tables = {"input": [METER]} | tables | {"broker": {"url": url} | tables.get("broker", {})}
        write_toml(self.settings, settings(**tables))
        return self

    def seed(self):
        with Store(self.state, load_site(self.settings).grid) as store:
            store.add_steps(step for step in office(9) if step.start < NOON)
        return self

    def set_clock(self, now):
        self._offset = now - time.time()
        draft = self.folder / "clock.new"
        draft.write_text(repr(self._offset))
        draft.replace(self.folder / "clock")

    def pass_time(self, watcher, *hours):
        """Jump to these hours after noon. After a gap of a day, results would wait another day."""
        for time_s in (NOON + hour * HOUR for hour in hours):
            self.set_clock(time_s)
            wait_for(lambda t=time_s: newest(watcher, "status")["issued"] >= iso(t))

    def now(self):
        return time.time() + self._offset

    def start(self, environment=None, **options):
        self.process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("launcher.py"), self.settings],
            env=os.environ | (environment or {}),
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
        self._reader = threading.Thread(target=self._read, args=[self.process.stderr], daemon=True)
        self._reader.start()
        return self

    def start_online(self, watcher, **options):
        """Start, and return the first status that says so."""
        seen = len(watcher.payloads("/status"))
        self.start(**options)

        def online():
            assert self.process.poll() is None, "".join(self.log)
            return [status for status in watcher.payloads("/status")[seen:] if status["online"]]

        return wait_for(online)[0]

    def wait(self):
        code = self.process.wait(60)
        self._reader.join()
        return code

    def stop(self):
        self.process.terminate()
        assert self.wait() == 0, "".join(self.log)

    def kill(self):
        self.process.kill()
        self.wait()

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def logged(self, words):
        return [line for line in self.log if words in line]

    def stored(self, signal="hvac_kw"):
        steps = stored_steps(self.state, load_site(self.settings).grid)
        return {start: values[signal] for start, values in steps if signal in values}

    def _read(self, stream):
        with stream:
            for line in stream:
                self.log.append(line)


def send_load(watcher, start, end, kw, every_s=60):
    """Readings with stamps of their own, from `start` to `end`."""
    times = [*range(int(start), int(end), every_s), end]
    for stamp in times:
        watcher.publish("meter", {"t": stamp, "kw": kw})
    return len(times)


def newest(watcher, kind):
    return (watcher.payloads(f"/{kind}") or [{}])[-1]


def flagged(watcher, flag):
    return flag in newest(watcher, "status").get("flags", ())
