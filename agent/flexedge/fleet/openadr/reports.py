"""The fleet's offer as an OpenADR 3 report. It suits both 3.0 and 3.1."""

from typing import Any

from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Capacity, Offer
from flexedge.messages.common import level_key
from flexedge.timeline.stamps import iso


def make_report(
    capacity: Capacity,
    offer: Offer,
    baseline: Baseline | None,
    level: float,
    event_id: str,
    program_id: str | None,
) -> dict[str, Any]:
    """One interval for each start on offer, holding the lower bound of the shed.

    OpenADR takes one number, not a range, so it gets the lower bound and the percent chance of
    reaching it: 95 for our central 0.9 interval.
    """
    descriptors = [
        _descriptor("LOAD_SHED_DELTA_AVAILABLE") | {"confidence": int(50.001 + 50 * level)}
    ]
    loads = {}
    if baseline and baseline.step_s == capacity.step_s:
        descriptors.append(_descriptor("BASELINE"))
        first = int(baseline.start.timestamp())
        loads = {first + i * baseline.step_s: kw for i, kw in enumerate(baseline.median_kw)}
    intervals = []
    for place, least_kw in enumerate(offer.min_kw[level_key(level)]):
        time = int(capacity.start.timestamp()) + place * capacity.step_s
        payloads = [{"type": "LOAD_SHED_DELTA_AVAILABLE", "values": [max(least_kw or 0.0, 0.0)]}]
        if loads.get(time) is not None:
            payloads.append({"type": "BASELINE", "values": [loads[time]]})
        period = {"start": iso(time), "duration": f"PT{capacity.step_s // 60}M"}
        intervals.append({"id": place, "intervalPeriod": period, "payloads": payloads})
    return {
        "objectType": "REPORT",
        **({"programID": program_id} if program_id else {}),
        "eventID": event_id,
        "clientName": capacity.site,
        "reportName": f"shed for {offer.duration_s // 60} min at {offer.step_c:g} C",
        "payloadDescriptors": descriptors,
        "resources": [{"resourceName": "AGGREGATED_REPORT", "intervals": intervals}],
    }


def _descriptor(payload_type: str) -> dict[str, Any]:
    return {
        "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
        "payloadType": payload_type,
        "readingType": "FORECAST",
        "units": "KW",
    }
