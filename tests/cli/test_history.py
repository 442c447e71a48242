import json

import pytest

from support.exports import lines
from support.sites import flexedge, settings, write_toml

EXPORT = lines("Zeit;Wert", (f"01/06/2026 {hour:02}:00;{hour % 2 + 1}.500" for hour in range(5, 9)))
SETTLED = ("--day-first", "--decimal", "comma", "--stamps", "end", "--unit", "wh")


@pytest.fixture
def site(tmp_path):
    return write_toml(
        tmp_path / "site.toml", settings(input=[{"signal": "total_kw", "topic": "meter"}])
    )


def test_each_refusal_names_the_option_that_settles_it(tmp_path, site):
    (path := tmp_path / "export.csv").write_text(EXPORT)
    for given, needed in ((0, "--day-first"), (1, "--decimal"), (3, "--stamps"), (5, "--unit")):
        result = flexedge("history", path, "--config", site, *SETTLED[:given])
        assert (result.exit_code, result.stdout) == (2, "")
        assert needed in result.stderr
    result = flexedge("history", path, "--config", site, *SETTLED, "--timezone", "+02:00")
    assert result.stdout.splitlines()[:2] == ["time,total_kw", "2026-06-01T02:00:00+00:00,2.5"]
    assert "energy per interval in Wh" in result.stderr


def test_a_capture_is_read_by_the_inputs(tmp_path, site):
    messages = (
        {"tst": f"2026-06-01T00:{minute:02}:00Z", "topic": "meter", "retain": 0, "payload": "7"}
        for minute in range(60)
    )
    (path := tmp_path / "capture.jsonl").write_text(lines(map(json.dumps, messages)))
    assert "2026-06-01T00:00:00+00:00,7\n" in flexedge("history", path, "--config", site).stdout


def test_with_nothing_stored_it_says_so_and_creates_nothing(tmp_path, site):
    result = flexedge("history", "--config", site)
    assert (result.exit_code, result.stdout) == (0, "time\n")
    assert "no steps are stored" in result.stderr
    assert list(tmp_path.iterdir()) == [site]


def test_stored_steps_come_back_as_they_were_imported(tmp_path, site):
    tidy = lines("time,total_kw", (f"2026-06-01T0{hour}:00:00+00:00,{hour}.5" for hour in range(4)))
    (path := tmp_path / "tidy.csv").write_text(tidy)
    assert flexedge("import", path, "--config", site).exit_code == 0
    assert flexedge("history", "--config", site).stdout == tidy
