"""`flexedge run` with a clock that a test sets, and faults that a test can switch on.

Usage: launcher.py SETTINGS. Beside that file, `clock` holds the seconds to add to the real time,
and a file named after a fault brings that fault about.
"""

import sys
import time
from pathlib import Path

from flexedge.runtime.memory import limit_memory

settings = Path(sys.argv[1])


def wait_for_ever():
    time.sleep(600)


def end_thread():
    raise SystemExit


def stumble():
    raise ZeroDivisionError


def plant(kind, method, switch, fault):
    healthy = getattr(kind, method)

    def faulty(*arguments):
        if (settings.parent / switch).exists():
            fault()
        return healthy(*arguments)

    setattr(kind, method, faulty)


def launch():
    limit_memory()
    from flexedge.cli import main
    from flexedge.runtime.clock import Clock
    from flexedge.runtime.mqtt.session import Session
    from flexedge.site.agent import Agent

    Clock.now = lambda _: time.time() + float((settings.parent / "clock").read_text())
    plant(Agent, "advance", "hung-core", wait_for_ever)
    plant(Agent, "advance", "faulty-core", stumble)
    plant(Session, "turn", "dead-thread", end_thread)
    main(["run", "--config", str(settings)])


launch()
