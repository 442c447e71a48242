"""Every release opens what each earlier one stored. tests/fixtures/make.py writes the files."""

import json
import shutil

import pytest

from flexedge.files.dispatched import DispatchFiles
from flexedge.files.model import load_model
from flexedge.fleet.aggregator import Aggregator
from flexedge.runtime.storage.checkpointer import Checkpointer
from flexedge.runtime.storage.steps import stored_steps
from support import ROOT
from support.fleets import incoming, result
from support.formats import FLEET, SITE, current_formats, sample_forecast
from support.lifetime import Life
from support.sites import DAY, HOUR, MONDAY

RELEASES = sorted(path.parent for path in ROOT.glob("tests/fixtures/*/facts.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def facts_of(release):
    return json.loads((release / "facts.json").read_text())


def test_the_formats_of_this_release_have_their_fixtures():
    stored = [facts_of(release)["formats"] for release in RELEASES]
    assert current_formats() in stored, "run: python tests/fixtures/make.py"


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
    (result,) = (m for m in life.advance(facts["stopped"] + DAY + 8 * HOUR) if not m.retain)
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


@each_release
def test_an_aggregator_finishes_the_relayed_events_of(release, tmp_path):
    aggregator, now = Aggregator(FLEET), MONDAY + 6 * HOUR
    checkpointer = Checkpointer(
        aggregator, shutil.copytree(release / "fleet-events", tmp_path / "f"), 70
    )
    aggregator.receive(incoming("result", result("b", MONDAY + HOUR, 70, "relayed-past"), now))
    aggregator.receive(incoming("event", b'{"id": "relayed-coming", "cancelled": true}', now, "f"))
    sent = {m.topic: m.payload for m in aggregator.advance(now) if not m.retain}
    assert sent["flexedge/v1/f/result"].delivered_kw == 160
    assert [sent[f"flexedge/v1/{site}/event"].cancelled for site in "ab"] == [True, True]
    checkpointer.close()


@each_release
def test_dispatches_are_read_as_they_were_sent_by(release):
    book = DispatchFiles(release / "fleet-events")
    entries = [book.get(name) for name in ("sent-past", "sent-coming", "cancelled", "interrupted")]
    assert [(entry.sent, entry.cancelled) for entry in entries] == [
        (True, False),
        (True, False),
        (True, True),
        (False, False),
    ]
    assert [call.committed_kw for call in entries[0].plan.calls] == [75, 75]
    assert entries[0].results["a"].delivered_kw == 95
