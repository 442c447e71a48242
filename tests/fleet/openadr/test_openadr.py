"""Reports are read, and events written, by two independent implementations of OpenADR 3."""

from datetime import timedelta

import pytest
import toadr3.models as v30
from openadr3.entities import coerce
from openadr3.entities import raw as v31

from flexedge.fleet.openadr.events import OpenAdrError, OpenAdrEvent, requests_of
from flexedge.fleet.openadr.reports import make_report
from flexedge.messages.fleet import FleetBaseline, FleetCapacity
from flexedge.timeline.stamps import iso, utc
from support.fleets import Fleet, baseline, capacity, offer
from support.sites import HOUR, MONDAY

NOON = MONDAY + 12 * HOUR
CHANGE = "DISPATCH_SETPOINT_RELATIVE"


@pytest.fixture
def report():
    fleet = Fleet().hear("capacity", capacity("a", offers=[offer([100, 5, 60], steps=3)]))
    said = fleet.hear("baseline", baseline("a")).advance()
    offers, load = FleetCapacity(**said["capacity"]), FleetBaseline(**said["baseline"])
    return make_report(offers, offers.offers[0], load, 0.9, "ask-1", "program-1")


def test_openadr_3_0_reads_the_report(report):
    read = v30.Report.model_validate(report)
    shed = read.payload_descriptors[0]
    assert (shed.payload_type, shed.units, shed.confidence) == (
        "LOAD_SHED_DELTA_AVAILABLE",
        "KW",
        95,
    )
    intervals = read.resources[0].intervals
    assert [[p.values[0] for p in i.payloads] for i in intervals] == [
        [83.551, 500],
        [0, 500],
        [43.551, 500],
    ]
    assert intervals[2].interval_period.start == utc(MONDAY + 2 * HOUR)
    assert intervals[2].interval_period.duration == timedelta(hours=1)
    assert (read.program_id, read.event_id, read.client_name) == ("program-1", "ask-1", "fleet")


def test_openadr_3_1_reads_the_report_and_drops_nothing_but_the_program(report):
    raw = v31.RawReport.model_validate(report)
    assert raw.model_dump(by_alias=True, exclude_none=True) | {"programID": "program-1"} == report
    interval = coerce(report).resources[0].intervals[1]
    assert interval.interval_period.start == utc(MONDAY + HOUR)


def written(version, kind, *values, units="KW", period=None):
    """An event of half-hour intervals, as that version's models write it."""
    event = {
        "id": "ev-7",
        "programID": "program-1",
        "intervalPeriod": period or {"start": iso(NOON), "duration": "PT30M"},
        "payloadDescriptors": [
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind, "units": units}
        ],
        "intervals": [
            {"id": i, "payloads": [{"type": kind, "values": v if isinstance(v, list) else [v]}]}
            for i, v in enumerate(values)
        ],
    }
    model = {"3.0": v30.Event, "3.1": v31.RawEvent}[version].model_validate(event)
    return OpenAdrEvent.model_validate_json(model.model_dump_json(by_alias=True))


def asked(event, now=MONDAY):
    return {
        id_: ((n.start_s - NOON) / HOUR, n.duration_s / HOUR, n.direction, n.kw, n.step_c)
        for id_, n in requests_of(event, 0.9, now).items()
    }


@pytest.mark.parametrize("version", ["3.0", "3.1"])
def test_each_run_of_like_intervals_becomes_one_need(version):
    assert asked(written(version, "SIMPLE", 0, 2, 2, 0, 3)) == {
        "ev-7.1": (0.5, 1, "shed", None, 2),
        "ev-7.2": (2, 0.5, "shed", None, 3),
    }
    assert asked(written(version, CHANGE, -0.3, -0.3, 0.1, units="MW")) == {
        "ev-7.1": (0, 1, "shed", 300, None),
        "ev-7.2": (1, 0.5, "absorb", 100, None),
    }


def test_several_values_divide_their_interval():
    assert asked(written("3.1", "SIMPLE", [0, 1])) == {"ev-7.1": (0.25, 0.25, "shed", None, 1)}


@pytest.mark.parametrize(("version", "start"), [("3.0", "0000-00-00"), ("3.1", "0001-01-01")])
def test_an_event_may_start_now(version, start):
    event = written(version, "SIMPLE", 1, period={"start": start, "duration": "PT1H"})
    assert asked(event, now=NOON) == {"ev-7.1": (0, 1, "shed", None, 1)}


def test_a_run_that_has_begun_is_left_out_and_the_others_keep_their_ids():
    assert list(asked(written("3.0", "SIMPLE", 1, 0, 2), now=NOON + 600)) == ["ev-7.2"]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (written("3.1", "PRICE", 0.3), "ask nothing of us"),
        (written("3.1", "SIMPLE", 4), "0, 1, 2 or 3"),
        (written("3.1", "SIMPLE", "high"), "must be a number"),
        (written("3.1", CHANGE, -5, units="KWH"), "needs `units`"),
        (written("3.1", "SIMPLE", 1, period={"start": iso(NOON)}), "no duration"),
        (written("3.1", "SIMPLE", 1, period={"start": "noon", "duration": "PT1H"}), "no time"),
        (written("3.1", "SIMPLE", 1, period={"start": iso(NOON), "duration": "P9999Y"}), "a day"),
    ],
)
def test_an_event_that_cannot_be_acted_on_says_why(event, words):
    with pytest.raises(OpenAdrError, match=words):
        requests_of(event, 0.9, MONDAY)
