"""One job for each site, on Dask. A site that fails does not end the others.

Only the calling process reads and writes files, so workers need flexedge but no shared disk.
"""

# Dask's client has no annotations.
# mypy: allow-untyped-calls

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from tqdm import tqdm

from flexedge.errors import InputError
from flexedge_export.sites import SiteFiles

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

T = TypeVar("T")
#: Takes whether to show progress.
Job = Callable[[bool], T]


@dataclass(frozen=True)
class Failure:
    message: str
    bad_input: bool

    @classmethod
    def of(cls, site: SiteFiles, error: BaseException) -> "Failure":
        bad_input = isinstance(error, InputError)
        cause = str(error) if bad_input else f"{type(error).__name__}: {error}"
        named = cause.startswith(str(site.data))
        return cls(cause if named else f"{site.data}: {cause}", bad_input)


def run_sites(
    sites: Sequence[SiteFiles],
    prepare: Callable[[SiteFiles], Job[T]],
    scheduler: str | None = None,
    workers: int | None = None,
) -> Iterator[tuple[SiteFiles, T | Failure]]:
    """Each site's result as it finishes. `prepare` runs locally, and its job on a worker."""
    if scheduler and workers:
        raise InputError("--workers starts workers here, and --scheduler has its own. Drop one.")
    workers = min(len(sites), workers or _cores())
    if scheduler is None and workers == 1:
        for site in sites:
            try:
                outcome: T | Failure = prepare(site)(True)
            except Exception as error:
                outcome = Failure.of(site, error)
            yield site, outcome
        return
    with _remote(scheduler) if scheduler else _local(workers) as client:
        outcomes = _on_workers(client, sites, prepare)
        yield from tqdm(outcomes, total=len(sites), unit="site")


def _on_workers(
    client: "Client", sites: Sequence[SiteFiles], prepare: Callable[[SiteFiles], Job[T]]
) -> Iterator[tuple[SiteFiles, T | Failure]]:
    from distributed import as_completed

    running: dict[object, SiteFiles] = {}
    waiting, finished = list(sites), as_completed(loop=client.loop)
    while waiting or running:
        # A site is read once a worker is free, so a fleet's data need not fit in memory.
        if waiting and len(running) < max(1, sum(client.nthreads().values())):
            site = waiting.pop(0)
            try:
                future = client.submit(prepare(site), False, pure=False)
            except Exception as error:
                yield site, Failure.of(site, error)
                continue
            running[future] = site
            finished.add(future)
            continue
        future = next(finished)
        try:
            outcome: T | Failure = future.result()
        except Exception as error:
            outcome = Failure.of(running[future], error)
        yield running.pop(future), outcome


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _local(workers: int) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Even with no dashboard, a scheduler would serve HTTP on port 8787 of every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            dashboard_address=None,
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _remote(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://10.0.0.5:8786."
        ) from None
    with client:
        if not client.nthreads():
            log.warning("%s has no workers yet; waiting for one", address)
        yield client
