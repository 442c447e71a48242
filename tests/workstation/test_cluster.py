import os
import socket
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask
import psutil
import pytest

from flexedge.files.model import load_model
from flexedge_export.cluster import Failure, run_sites
from flexedge_export.sites import site_files
from support.sites import flexedge, office, only
from support.workstation import dask_cluster, write_site

OWN_SETTINGS = ["--config", "{folder}/{name}.toml"]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask") / "elsewhere", workers=2) as address:
        yield address


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Relative paths, which mean nothing to workers in another folder."""
    monkeypatch.chdir(tmp_path)
    return Path()


def test_a_cluster_trains_the_sites_that_it_can(scheduler, here):
    sites = [write_site(here, "short", office(3)), write_site(here, "good", office(15))]
    options = ["--out", "models/{name}.onnx", "--model", "cnn-lstm", "--epochs", 1]

    result = flexedge("train", *sites, *OWN_SETTINGS, *options, "--scheduler", scheduler)

    assert result.exit_code == 2
    assert "short.csv: only 3.0 days" in result.stderr
    assert [load_model(path).card.name for path in Path("models").iterdir()] == ["cnn-lstm"]


def test_a_cluster_backtests_each_site_by_its_own_settings_as_one_machine_does(scheduler, here):
    sites = [
        write_site(here, "a", only(office(4), "hvac_kw")),
        Path("missing.csv"),
        write_site(here, "b", only(office(4), "total_kw"), site={"timezone": "Asia/Tokyo"}),
    ]
    command = ["backtest", *sites, *OWN_SETTINGS, "--out", "r.html"]

    result = flexedge(*command, "--scheduler", scheduler)

    assert result.exit_code == 2
    assert "a: hvac_kw" in result.stdout and "all sites" in result.stdout
    assert "b: total_kw from 2026-06-04 to 2026-06-05, 33 steps" in result.stdout
    assert "missing" in result.stderr and "Sites that failed" in Path("r.html").read_text()
    assert flexedge(*command, "--workers", 1).stdout == result.stdout


def test_local_workers_listen_on_loopback_and_outlive_a_site_that_kills_one():
    hosts = set()

    def prepare(site):
        if not hosts:
            for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    listening = (c for c in process.net_connections() if c.status == "LISTEN")
                    hosts.update(connection.laddr.ip for connection in listening)
        return partial(lambda dies, _: os._exit(1) if dies else os.getpid(), site.label == "fatal")

    sites = site_files([Path("fatal.csv"), Path("good.csv")], Path("site.toml"), None, None)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        outcomes = {site.label: made for site, made in run_sites(sites, prepare, workers=2)}

    assert isinstance(outcomes["fatal"], Failure) and not outcomes["fatal"].bad_input
    assert isinstance(outcomes["good"], int) and outcomes["good"] != os.getpid()
    assert hosts == {"127.0.0.1"}


def test_a_scheduler_that_does_not_answer_gets_one_message(here):
    command = ["backtest", write_site(here, "a", office(2)), *OWN_SETTINGS, "--out", "r.html"]
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        result = flexedge(*command, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")

    assert result.exit_code == 2
    assert "no Dask scheduler answers" in result.stderr
