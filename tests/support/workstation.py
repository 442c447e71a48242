"""Recorded sites on disk, and a Dask cluster on loopback."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from flexedge.timeline.stamps import iso
from support.sites import settings, write_toml


def write_site(folder, name, steps, **tables):
    """`name`.csv and `name`.toml; returns the first."""
    signals = list(dict.fromkeys(signal for step in steps for signal in step.values))
    rows = [[iso(s.start), *(str(s.values.get(signal, "")) for signal in signals)] for s in steps]
    write_toml(folder / f"{name}.toml", settings(**tables))
    path = folder / f"{name}.csv"
    path.write_text("".join(",".join(row) + "\n" for row in [["time", *signals], *rows]))
    return path


@contextmanager
def dask_cluster(folder, workers):
    """The address of a `dask scheduler` with `dask worker`s that run in a folder of their own."""
    from distributed import Client

    folder.mkdir()
    contact = folder / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", str(contact)]
    commands = [["scheduler", "--port", "0"]]
    commands += [["worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0"]] * workers
    with ExitStack() as stack:
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *shared], cwd=folder
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        with Client(scheduler_file=str(contact), set_as_default=False, timeout=300) as client:
            client.wait_for_workers(workers, timeout=300)
        yield json.loads(contact.read_text())["address"]
