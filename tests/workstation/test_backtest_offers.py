import re

import numpy as np
import pytest

from flexedge.files.model import STARTER
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES
from flexedge.timeline.stamps import iso
from flexedge_export.backtest.job import backtest
from flexedge_export.backtest.offer_report import offers_table
from flexedge_export.backtest.offers import JudgedEvent
from flexedge_export.dataset import Recording
from support.sites import DAY, HOUR, MONDAY, config, event, flexedge, office, replayed
from support.workstation import write_site

EVENTS = [event(MONDAY + day * DAY + 13 * HOUR) for day in (7, 8, 9, 10)]
STEPS = office(11, events=EVENTS)


def test_it_scores_the_very_offers_that_the_daemon_publishes_beside_the_papers():
    site = config(site={"mode": "cooling"}, publish={"every_min": 1440})
    result = backtest(Recording.of(STEPS, site, EVENTS), {"s": STARTER.read_bytes()}, None, True)
    said = replayed(site, STEPS, EVENTS)
    plain = backtest(Recording.of(STEPS, site, EVENTS), {"s": STARTER.read_bytes()}, None, False)
    for judged, published in zip(plain.events, said["result"], strict=True):
        assert judged.delivered_kw == pytest.approx(published["delivered_kw"], abs=0.01)
        assert judged.offered_kw[0, MEDIAN] == pytest.approx(
            published["promised"]["median_kw"], abs=0.06
        )
    values = office(11)[10 * 24 + 13].values
    by_quotient = values["hvac_kw"] * 2 / (values["outdoor_temp_c"] - 24)
    assert result.events[-1].offered_kw[1, MEDIAN] == pytest.approx(by_quotient, rel=0.15)
    # The office draws 4 kW for each degree.
    assert result.events[-1].offered_kw[2, MEDIAN] == pytest.approx(8, abs=5)


def test_the_figures_are_those_of_the_glossary():
    offered_kw = np.tile(10 + NORMAL_SCORES / NORMAL_SCORES[-2], (3, 1))
    delivered_kw = [8, *[10] * 9, 8, 10, 10, 13]
    events = [
        JudgedEvent(EVENTS[0], True, number < 10, offered_kw, kw, kw)
        for number, kw in enumerate(delivered_kw)
    ]
    table = offers_table(events, [0.9])
    assert table.rows[0][:8] == [
        "flexedge",
        "90%",
        "0.900",
        "0.750",
        "0.500",
        "0.900",
        "0.878",
        "0.500",
    ]


@pytest.fixture
def run(tmp_path):
    data, listed = write_site(tmp_path, "a", STEPS), tmp_path / "events.csv"
    rows = [f"{iso(e.start_s)},{iso(e.end_s)},2" for e in EVENTS]
    listed.write_text("\n".join(["start,end,setpoint_change_c", *rows]))

    def run(header, days=11):
        rows = [f"{iso(step.start)};{step.values['hvac_kw']:.2f}" for step in office(days)]
        (tmp_path / "truth.csv").write_text("\n".join([header, *rows]))
        files = ("--config", tmp_path / "a.toml", "--out", tmp_path / "r.html", "--events", listed)
        return flexedge("backtest", data, *files, "--truth", "{folder}/truth.csv")

    return run


def test_the_report_has_promised_beside_delivered_at_every_level(run, tmp_path):
    assert (
        "offers of starter for 4 events, against the truth" in run("time;baseline_hvac_kw").stdout
    )
    page = (tmp_path / "r.html").read_text()
    assert "each event&#39;s offer and delivery" in page
    assert len(re.findall(r"<td>(flexedge|quotient|RC model)</td>", page)) == 15
    assert not re.search(r"\bnan\b", page)


@pytest.mark.parametrize(
    ("header", "days", "cause"),
    [
        ("time;kw", 11, "no column baseline_hvac_kw or baseline_total_kw"),
        ("time;baseline_hvac_kw", 5, "covers no event"),
    ],
)
def test_a_truth_that_says_nothing_of_the_events_is_refused(run, header, days, cause):
    done = run(header, days)
    assert done.exit_code == 2
    assert cause in done.stderr
