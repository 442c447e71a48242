"""Each way to install, done for real. Slow, so not collected with the tests; run it by name:

    pytest tests/install/check_install.py

It downloads wheels, and the package's check must run as root on Debian: it installs flexedge on
this machine and purges it again. It refuses a machine that has flexedge's settings or state.
"""

import contextlib
import os
import pwd
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from flexedge.timeline.stamps import utc
from support.brokers import wait_for
from support.gateway import METER, newest
from support.sites import DAY, HOUR, office, settings, write_toml

ROOT = Path(__file__).parents[2]
SETTINGS = Path("/etc/flexedge/site.toml")
STATE = Path("/var/lib/flexedge")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, **options):
    options = {"cwd": "/", "env": ENVIRONMENT} | options
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def write_site(path, broker):
    """Settings at `path`, and beside them a week of history that ends now."""
    steps = office(7, start=int(time.time()) // HOUR * HOUR - 7 * DAY)
    rows = [f"{utc(step.start).isoformat()},{step.values['hvac_kw']}" for step in steps]
    path.with_name("past.csv").write_text("\n".join(["time,hvac_kw", *rows]))
    return write_toml(path, settings(broker={"url": broker.url}, input=[METER]))


def publishes(command, watcher, **options):
    """Run the daemon until it has made an offer, and stop it."""
    watcher.messages.clear()
    daemon = subprocess.Popen(command, **{"cwd": "/", "env": ENVIRONMENT} | options)
    try:
        wait_for(lambda: daemon.poll() is not None or newest(watcher, "capacity"))
    finally:
        daemon.terminate()
    assert daemon.wait(60) == 0
    wait_for(lambda: newest(watcher, "status").get("online") is False)
    return newest(watcher, "capacity")["offers"]


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_installs_a_daemon_that_runs_anywhere(source, scripts, broker, watcher, tmp_path):
    wanted = f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT).strip()}"
    if source == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (wanted,) = tmp_path.glob("*.whl")
    run(scripts / "pip", "uninstall", "--yes", "flexedge")
    run(scripts / "pip", "install", "--no-compile", wanted)
    assert not re.search(r"^(torch|pandas)=", run(scripts / "pip", "freeze"), re.MULTILINE)

    site = write_site(tmp_path / "site.toml", broker)
    run(scripts / "flexedge", "import", tmp_path / "past.csv", "--config", site)
    assert publishes([scripts / "flexedge", "run", "--config", site], watcher)


def test_every_dependency_has_a_wheel_for_64_bit_arm(tmp_path):
    build = [sys.executable, ROOT / "deploy/build_deb.py", "--out", tmp_path]
    files = run("dpkg-deb", "--contents", run(*build, "--arch", "arm64").strip())
    assert "aarch64-linux-gnu.so" in files
    assert "x86_64-linux-gnu.so" not in files


def next_revision(package, folder):
    run("dpkg-deb", "--raw-extract", package, folder / "tree")
    control = folder / "tree/DEBIAN/control"
    control.write_text(re.sub(r"(?m)^(Version: .*)-1$", r"\1-2", control.read_text()))
    run("dpkg-deb", "-Znone", "--build", folder / "tree", folder / "next.deb")
    return folder / "next.deb"


@pytest.fixture
def bare_machine():
    assert os.geteuid() == 0, "installing a package needs root"
    places = (SETTINGS.parent, STATE, Path(f"{STATE}-aggregator"), Path("/usr/bin/flexedge"))
    assert not any(place.exists() for place in places), "flexedge is in use on this machine"
    had_user = "flexedge" in {user.pw_name for user in pwd.getpwall()}
    yield
    run("dpkg", "--purge", "flexedge")
    if not had_user:
        with contextlib.suppress(AssertionError):
            run("/usr/sbin/userdel", "flexedge")


@pytest.mark.usefixtures("bare_machine")
def test_the_package_installs_upgrades_and_is_removed(broker, watcher, tmp_path):
    package = run(sys.executable, ROOT / "deploy/build_deb.py", "--out", tmp_path).strip()
    run("dpkg", "--force-unsafe-io", "--install", package)
    units = sorted(Path("/usr/lib/systemd/system").glob("flexedge*"))
    assert len(units) == 2
    run("systemd-analyze", "verify", *units)

    # Root imports, as an installer would; the service's own user must still be able to write.
    write_site(SETTINGS, broker)
    run("/usr/bin/flexedge", "import", SETTINGS.with_name("past.csv"), "--config", SETTINGS)
    start = re.search(r"(?m)^ExecStart=(.*)", units[-1].read_text())[1]
    service = {"user": "flexedge", "group": "flexedge", "extra_groups": []}
    service["env"] = {"PATH": "/usr/bin", "STATE_DIRECTORY": str(STATE)}
    assert publishes(shlex.split(start), watcher, **service)
    assert "disk_error" not in newest(watcher, "status")["flags"]
    assert {path.owner() for path in STATE.iterdir()} == {"flexedge"}
    history = run("/usr/bin/flexedge", "history", "--config", SETTINGS)
    assert len(history.splitlines()) == 1 + 7 * 24
    written = SETTINGS.read_text()

    run("dpkg", "--force-unsafe-io", "--install", next_revision(package, tmp_path))
    assert run("dpkg-query", "--show", "flexedge").strip().endswith("-2")
    assert run("/usr/bin/flexedge", "history", "--config", SETTINGS) == history
    assert publishes(shlex.split(start), watcher, **service)

    run("dpkg", "--remove", "flexedge")
    assert not any(
        p.exists() for p in (*units, Path("/usr/bin/flexedge"), Path("/usr/lib/flexedge"))
    )
    assert SETTINGS.read_text() == written
    assert (STATE / "flexedge.db").exists()
    run("dpkg", "--purge", "flexedge")
    assert not SETTINGS.parent.exists()
    assert not STATE.exists()
