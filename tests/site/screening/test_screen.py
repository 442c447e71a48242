import numpy as np
import pytest

from flexedge.files.tables.writer import write_tidy
from flexedge.signals import Step
from flexedge.site.screening.loads import MeterFault
from flexedge.site.screening.screen import Suspicion, screen, screen_record
from support.sites import (
    DAY,
    MONDAY,
    config,
    flexedge,
    history_of,
    office,
    only,
    settings,
    write_toml,
)


def reversed_on(days, steps):
    signs = (-1 if (step.start - MONDAY) // DAY in days else 1 for step in steps)
    return [
        Step(step.start, {"total_kw": sign * step.values["total_kw"]})
        for step, sign in zip(steps, signs, strict=True)
    ]


def test_a_false_step_reads_as_unknown_and_stays_as_it_came():
    history = history_of(reversed_on([8], office(10)), config())
    noon = np.array([MONDAY + 8 * DAY + DAY // 2])
    assert screen(history, history.end) == [
        Suspicion("total_kw", MONDAY + 8 * DAY, MONDAY + 9 * DAY, MeterFault.REVERSED)
    ]
    assert np.isnan(history.at("total_kw", noon))
    assert history.as_measured("total_kw", noon) < 0


def test_a_long_record_is_judged_whole_and_across_its_gaps():
    steps = reversed_on([3, 70, 290], office(300))
    steps = [step for step in steps if not 72 < (step.start - MONDAY) / DAY < 200]
    days = [((s.start - MONDAY) / DAY, s.end - s.start) for s in screen_record(steps, config())]
    assert days == [(3, DAY), (70, DAY), (290, DAY)]
    assert screen_record(steps, config(site={"screen_steps": False})) == []


@pytest.mark.parametrize("command", ["import", "history"])
def test_a_file_with_a_fault_gets_one_line_with_its_cause(tmp_path, caplog, command):
    site = write_toml(tmp_path / "site.toml", settings(site={"state_dir": str(tmp_path / "s")}))
    with (path := tmp_path / "meter.csv").open("w") as file:
        steps = reversed_on([3, 9], only(office(12), "total_kw"))
        write_tidy(steps, ["total_kw"], config().zone, file)
    result = flexedge(command, path, "--config", site)
    said = result.stderr or caplog.text
    assert result.exit_code == 0
    assert said.count("cannot be true for 48 h in all, first at 2026-06-04 00:00") == 1
    assert "reversed" in said
