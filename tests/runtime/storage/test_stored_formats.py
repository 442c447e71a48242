"""Every release opens what each earlier one stored. tests/fixtures/make.py writes the files."""

import json
import shutil

import pytest

from flexedge import __version__
from flexedge.app.ledger import StoredLedger
from flexedge.files.model import load_model
from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.ledger.settlement import settle
from flexedge.runtime.storage.checkpointer import Checkpointer
from flexedge.runtime.storage.steps import stored_steps
from support import ROOT
from support.fleets import fleet_config, incoming, result
from support.formats import FLEET, SITE, current_formats, sample_forecast
from support.lifetime import Life
from support.pages import SetClock
from support.sites import HOUR, MONDAY

RELEASES = sorted(path.parent for path in ROOT.glob("tests/fixtures/*/facts.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def facts_of(release):
    return json.loads((release / "facts.json").read_text())


def test_no_format_has_changed_since_this_version_was_released():
    stored = {release.name: facts_of(release)["formats"] for release in RELEASES}
    current = current_formats()
    assert stored.get(__version__, current) == current, "raise the version; see fixtures/make.py"


@each_release
def test_a_site_carries_on_from_the_state_of(release, tmp_path):
    facts, folder = facts_of(release), shutil.copytree(release / "site", tmp_path / "site")
    life = Life(SITE, folder)
    assert life.checkpointer.flags() == []
    past = (s for s in stored_steps(folder, SITE.grid) if s.start < facts["imported_until"])
    assert sum(step.values["hvac_kw"] for step in past) == pytest.approx(facts["imported_kwh"])
    ((link, undelivered),) = life.checkpointer.queued_messages
    assert (link, json.loads(undelivered.body)["id"]) == ("uplink", facts["events"][0])

    first = {m.topic.rpartition("/")[2]: m.payload for m in life.advance(facts["stopped"] + 2)}
    assert first["capacity"].offers
    assert first["status"].readings > 0
    later = [m for hours in (20, 32) for m in life.advance(facts["stopped"] + hours * HOUR)]
    (result,) = (message for message in later if not message.retain)
    assert result.payload.id == facts["events"][1]
    life.checkpointer.close()


@each_release
def test_an_aggregator_carries_on_from_the_state_of(release, tmp_path):
    aggregator = Aggregator(FLEET)
    checkpointer = Checkpointer(
        aggregator, shutil.copytree(release / "fleet", tmp_path / "fleet"), 70
    )
    assert checkpointer.meta["time"] == facts_of(release)["stopped"]
    assert aggregator.advance(checkpointer.meta["time"] + 1)
    assert checkpointer.flags() == []
    checkpointer.close()


@each_release
def test_a_model_gives_what_it_gave_in(release):
    forecast_kw = sample_forecast(load_model(release / "model.onnx"))
    assert forecast_kw == pytest.approx(facts_of(release)["forecast_kw"], abs=0.01)


STOPPED = MONDAY + 6 * HOUR


def fleet_with_events(release, tmp_path):
    folder = shutil.copytree(release / "fleet-events", tmp_path / "f")
    return fleet_config(fleet={"id": "f", "state_dir": str(folder)})


@each_release
def test_an_aggregator_finishes_the_events_of(release, tmp_path):
    config = fleet_with_events(release, tmp_path)
    aggregator = Aggregator(config)
    checkpointer = Checkpointer(aggregator, config.state_dir, 70)
    with StoredLedger(config, SetClock(STOPPED), writes=True):
        pass
    aggregator.receive(incoming("result", result("b", MONDAY + HOUR, 70, "relayed-past"), STOPPED))
    aggregator.receive(incoming("event", {"id": "relayed-coming", "cancelled": True}, STOPPED, "f"))
    with checkpointer.ledger_transaction():
        sent = [m for m in aggregator.advance(STOPPED) if not m.retain]
    checkpointer.close()
    (total,) = (m.payload for m in sent if m.topic == "flexedge/v1/f/result")
    assert (total.id, total.delivered_kw) == ("relayed-past", 160)
    calls = {(m.payload.id, m.payload.cancelled) for m in sent if m.topic.endswith("/b/event")}
    assert calls >= {("relayed-coming", True), ("sent-coming", False), ("interrupted", False)}
    assert ("cancelled", False) not in calls


@each_release
@pytest.mark.parametrize("writes", [True, False])
def test_dispatches_are_settled_as_they_were_sent_by(release, writes, tmp_path):
    config = fleet_with_events(release, tmp_path)
    for _ in range(2):
        with StoredLedger(config, SetClock(STOPPED), writes) as stored:
            entries = {entry.key: entry for entry in stored.ledger.called()}
        assert len(entries) == 6
    assert [key for key, entry in entries.items() if entry.record.cancelled] == ["cancelled"]
    rows = settle(entries["sent-past"], config.fleet)
    assert [(row.site, row.committed_kw, row.delivered_kw) for row in rows] == [
        ("a", 75, 95),
        ("b", 75, None),
        ("f", 150, 95),
    ]
