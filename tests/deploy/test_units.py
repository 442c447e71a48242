import re
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from flexedge.cli import main
from flexedge.config.storage import default_state_dir
from flexedge.files.settings import load_site
from support import ROOT
from support.brokers import program

UNITS = pytest.mark.parametrize("unit", sorted(ROOT.glob("systemd/*")), ids=lambda path: path.name)


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


def setting(unit, key):
    return re.search(rf"(?m)^{key}=(.*)", unit.read_text())[1]


@UNITS
def test_a_unit_passes_verification(unit):
    done = analyze("verify", unit)
    assert done.returncode == 0
    assert unit.name not in done.stdout + done.stderr


@UNITS
def test_a_unit_is_exposed_by_no_more_than_2(unit):
    done = analyze("security", "--offline=true", unit)
    assert float(re.search(r"exposure level for \S+ (\d+\.\d)", done.stdout)[1]) <= 2.0


@UNITS
def test_a_unit_starts_a_real_command_under_a_watchdog(unit):
    _, _, *arguments = setting(unit, "ExecStart").split()
    assert CliRunner().invoke(main, [*arguments, "--help"]).exit_code == 0
    assert (setting(unit, "Type"), setting(unit, "User")) == ("notify", "flexedge")
    assert int(setting(unit, "WatchdogSec")) > 0


@UNITS
def test_a_shell_finds_the_state_where_the_unit_keeps_it(unit, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    folder = Path(setting(unit, "ExecStart").split()[-1]).parent
    assert default_state_dir(folder, unit.stem) == Path("/var/lib", setting(unit, "StateDirectory"))


def test_the_settings_of_the_container_are_valid():
    config = load_site(ROOT / "deploy/container/settings/site.toml")
    assert (
        f"\n  {config.broker.address[0]}:\n" in (ROOT / "deploy/container/compose.yaml").read_text()
    )
