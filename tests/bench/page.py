"""What the page costs: CPU for a snapshot and a request, memory, and a step under a flood."""

import argparse
import contextlib
import multiprocessing
import socket
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge.runtime.http.server import Server
from flexedge.ui import metrics
from flexedge.ui.page import render as page
from flexedge.ui.routes import Routes
from support import fleets
from support.brokers import Mosquitto, Watcher, free_port, wait_for
from support.gateway import Gateway
from support.pages import NOON, fetch, fleet_of, site_at_noon
from support.sites import HOUR, MONDAY

_READERS = 32
_SILENT = 500


def cpu_ms(work, calls=20):
    work()
    began = time.process_time()
    for _ in range(calls):
        work()
    return 1000 * (time.process_time() - began) / calls


def costs(name, watched):
    said, snapshot = watched.said[-5:], watched.snapshot
    # Copies, so that each call finds news.
    fresh = [[type(m)(m.topic, m.payload.model_copy()) for m in said] for _ in range(21)]
    print(
        f"{name}: snapshot {cpu_ms(lambda: watched.watch.observe(fresh.pop())):.1f} ms, "
        f"page {cpu_ms(lambda: page.render(snapshot, {})):.0f} ms and "
        f"{len(page.render(snapshot, {}).encode()) / 1000:.0f} kB, "
        f"metrics {cpu_ms(lambda: metrics.render(snapshot, True)):.1f} ms"
    )


def flood(url, seconds):
    """Readers that ask without a pause, beside clients that connect and say nothing."""
    end = time.monotonic() + seconds

    def ask():
        while time.monotonic() < end:
            with contextlib.suppress(OSError):
                fetch(url)

    with contextlib.ExitStack() as silent, ThreadPoolExecutor(_READERS) as readers:
        for _ in range(_SILENT):
            client = silent.enter_context(socket.socket())
            client.setblocking(False)
            client.connect_ex(("127.0.0.1", urlsplit(url).port))
        for _ in range(_READERS):
            readers.submit(ask)


def step_times(seconds):
    site, now = site_at_noon(900), NOON

    def steps():
        nonlocal now
        times = []
        for _ in range(40):
            time.sleep(seconds / 40)
            began, now = time.perf_counter(), now + 900
            site.advance(now)
            times.append(1000 * (time.perf_counter() - began))
        return f"median {statistics.median(times):.0f} ms, longest {max(times):.0f} ms"

    with Server(("127.0.0.1", 0), Routes(lambda: site.snapshot, lambda: True)) as server:
        print(f"a step on the wall clock, with no client: {steps()}")
        clients = multiprocessing.get_context("spawn").Process(
            target=flood, args=[server.url, 1.5 * seconds]
        )
        clients.start()
        time.sleep(2)
        print(f"a step on the wall clock, under a flood: {steps()}")
        clients.join()


def memory(seconds):
    for has_page in (False, True):
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            broker, gateway, port = Mosquitto(Path(folder)), Gateway(Path(folder)), free_port()
            broker.start()
            stack.callback(broker.stop)
            watcher = stack.enter_context(contextlib.closing(Watcher(broker.port)))
            web = {"listen": f"127.0.0.1:{port}"} if has_page else {}
            gateway.configure(broker.url, site={"step_min": 15}, web=web).seed()
            gateway.start_online(watcher)
            stack.callback(gateway.stop)
            wait_for(lambda watcher=watcher: watcher.payloads("/capacity"))
            daemon, url = psutil.Process(gateway.process.pid), f"http://127.0.0.1:{port}/"
            if has_page:
                fetch(url)
            print(f"the daemon, page {has_page}: {daemon.memory_info().rss / 1e6:.0f} MB")
            if has_page:
                began, before_s = time.monotonic(), sum(daemon.cpu_times()[:2])
                flood(url, seconds)
                share = (sum(daemon.cpu_times()[:2]) - before_s) / (time.monotonic() - began)
                rss_mb = daemon.memory_info().rss / 1e6
                print(f"after a flood: {rss_mb:.0f} MB, and {share:.0%} of a core during it")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="how long each flood lasts")
    seconds = parser.parse_args().seconds
    costs("15-minute steps, 24 h", site_at_noon(900))
    costs("1-minute steps, 48 h", site_at_noon(60, forecast={"horizon_h": 48}))
    profiles = (fleets.profile(f"s{number}") for number in range(10_000))
    costs("a fleet of 10,000", fleet_of(10_000).hear("profile", *profiles).advance(MONDAY + HOUR))
    step_times(seconds)
    memory(seconds)


if __name__ == "__main__":
    main()
