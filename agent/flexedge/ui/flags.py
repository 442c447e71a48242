"""What each flag means to the person who looks after the building, and what to do about it."""

from collections.abc import Iterable
from typing import NamedTuple


class Flag(NamedTuple):
    name: str
    #: Whether somebody should act. The other flags only qualify the figures.
    problem: bool
    meaning: str
    cure: str = ""


_PROBLEMS = {
    "stale_meter": (
        "The meter is silent. Offers rest on older readings, and end after a day.",
        "Check that the meter has power and a network, and that it sends to its topic.",
    ),
    "suspect_meter": (
        "A meter's readings cannot be true, so they are left out and nothing is offered on them.",
        "The likely cause is given with the inputs. Check the meter's clamps and its settings.",
    ),
    "silent_input": (
        "A sensor or a second meter is silent.",
        "Find it among the inputs, and check its power, battery and network.",
    ),
    "frozen_sensor": (
        "A device has sent the very same value for hours.",
        "Find it among the inputs, and restart it or the gateway that reads it.",
    ),
    "wrong_unit": (
        "A device's readings have jumped in size, as if their unit had changed.",
        "Find it among the inputs, and compare its unit with the one in the settings.",
    ),
    "model_fault": (
        "The site's own model gives no usable forecast, so the starter model stands in.",
        "Make a new model with `flexedge train`.",
    ),
    "model_refused": (
        "A new model file could not be used, so the old model carries on.",
        "The log says why. Copy the file again, or make a new one with `flexedge train`.",
    ),
    "settings_refused": (
        "The changed settings could not be used, so the old ones still apply.",
        "The log names the mistake. Correct it, and reload.",
    ),
    "broker_down": (
        "The local broker cannot be reached, so nothing comes in.",
        "Check that the broker is running, and `url` and the login under `[broker]`.",
    ),
    "broker_refuses": (
        "The local broker refuses a topic.",
        "The log names the topic. Allow it in the broker's access rules.",
    ),
    "uplink_down": (
        "The aggregator cannot be reached, so it gets no offers and can call no events.",
        "Check the internet connection, and `[uplink]`. Results are kept until it is back.",
    ),
    "uplink_refuses": (
        "The aggregator's broker refuses a topic.",
        "The log names the topic. Ask the aggregator to allow it.",
    ),
    "weather_down": (
        "The weather service gives no weather, so forecasts and offers grow rougher.",
        "The log says why. Check the internet connection, and `[weather]` with `flexedge check`.",
    ),
    "web_down": (
        "The page and the metrics cannot be served, so flexedge runs without them.",
        "The log says why. Free the port, or change `web.listen`.",
    ),
    "zone_stuck": (
        "A thermostat has not gone back after an event.",
        "Find it among the zones, and set it by hand. `flexedge check` shows its commands.",
    ),
    "event_short": (
        "Members have not booked all that an event asks for.",
        "`flexedge event list` shows who refused or is silent. Tell the buyer, or cancel it.",
    ),
    "disk_error": (
        "Nothing can be saved, so a restart would lose what came since.",
        "Free some space, or replace the disk. Do not restart until this clears.",
    ),
    "state_reset": (
        "Some of what was stored was damaged, and has to be learned again.",
        "Check the disk, and restore a backup if there is one. This clears after a day.",
    ),
    "clock_behind": (
        "This machine's clock is wrong, so nothing is offered.",
        "Set the clock, or let the machine reach a time server.",
    ),
    "internal_error": (
        "flexedge has met a fault of its own, and carries on as far as it can.",
        "Please report it, with the log.",
    ),
    "no_members": (
        "No member has a current offer.",
        "Check that the sites' `[uplink]` names this fleet's broker, and `fleet.members`.",
    ),
}

_NOTES = {
    "warming_up": (
        "There is too little history yet, so the ranges are wide.",
        "This passes by itself: at a site within a week, or at once with `flexedge import`.",
    ),
    "no_weather": (
        "No outdoor temperature has come in six hours, so forecasts and offers are rougher.",
        "Add or repair an input for `outdoor_temp_c`, or set `[weather]`.",
    ),
    "drift": (
        "The load has lately been much harder to forecast than usual.",
        "If the building or its use has changed for good, train a new model.",
    ),
    "estimated_hvac_share": (
        "Only the whole building is metered, so the HVAC's part of it is an estimate.",
        "Test events or an HVAC meter make the offers firmer.",
    ),
    "mode_assumed": (
        "The readings do not yet show whether the HVAC is cooling or heating.",
        "Set `site.mode`.",
    ),
    "event_booked": ("Nothing is offered for times that overlap an event already booked.", ""),
    "assumes_lead_in": ("Sheds count on the pre-cooling or pre-heating that most have had.", ""),
    "opted_out": (
        "The building has opted out, so nothing is offered for that time.",
        "`flexedge event opt-in` ends that.",
    ),
    "no_zones": (
        "No thermostat can be moved in the present mode, so nothing is offered.",
        "Look at the zones, and at `site.mode`.",
    ),
    "dry_run": ("Commands to the thermostats are only logged.", "Turn `events.dry_run` off."),
    "no_indoor_temp": (
        "No indoor temperature has come in the last hour, so the battery state is not known.",
        "Add or repair an input for `indoor_temp_c`.",
    ),
    "no_events": (
        "No event has yet shown how fast the building warms and cools, so durations are cautious.",
        "Run a few test events.",
    ),
    "few_events": (
        "More measured events are needed, so some figures are still cautious.",
        "Further events, both to shed and to absorb, firm them up.",
    ),
    "no_nominal_state": (
        "The building's usual indoor temperature has not been learned yet.",
        "Wait two days, or import past indoor readings.",
    ),
    "assumed_comfort_band": (
        "No comfort band is set, so the largest set-point step stands in for it.",
        "Set `site.comfort_c`.",
    ),
    "no_total_load": (
        "Only the HVAC is metered, so its share of the whole building is not known.",
        "Add an input for `total_kw`.",
    ),
    "mixed_signals": ("The forecast adds some members' HVAC load to others' whole load.", ""),
    "missing_baselines": ("Some members send no forecast, so the load leaves them out.", ""),
    "short_horizon": ("Some members' forecasts end sooner than the others'.", ""),
}

FLAGS = {
    name: Flag(name, table is _PROBLEMS, *words)
    for table in (_PROBLEMS, _NOTES)
    for name, words in table.items()
}


def explained(names: Iterable[str]) -> list[Flag]:
    """The flags with their meanings, problems first. Unknown flags are still listed."""
    raised = set(names)
    unknown = sorted(raised - FLAGS.keys())
    return [flag for name, flag in FLAGS.items() if name in raised] + [
        Flag(name, False, "This release does not know what this flag means.") for name in unknown
    ]
