"""Every topic, with the model of its payload."""

from typing import NamedTuple

from pydantic import BaseModel

from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Capacity
from flexedge.messages.envelope import Envelope
from flexedge.messages.event import Control, Event
from flexedge.messages.fleet import FleetBaseline, FleetCapacity, FleetStatus
from flexedge.messages.guidance import Guidance
from flexedge.messages.opt_out import OptOut
from flexedge.messages.profile import Profile
from flexedge.messages.result import Result
from flexedge.messages.status import Status


class Topic(NamedTuple):
    #: The last level of the topic.
    kind: str
    model: type[BaseModel]
    summary: str
    retained: bool = True


_RESULT = Topic("result", Result, "What one event delivered, against its promise.", retained=False)

#: What each publishes under its own id.
OF_A_SITE = (
    Topic("capacity", Capacity, "How much load the site can shed or absorb, for each start."),
    Topic("baseline", Baseline, "What the site will draw if it is left alone."),
    Topic("envelope", Envelope, "The site as a battery: its state, and how long it can hold."),
    Topic("profile", Profile, "The site's record and potential, as scores and tags."),
    Topic("status", Status, "Whether the site is online, and how well it is doing."),
    _RESULT,
)
OF_A_FLEET = (
    Topic("capacity", FleetCapacity, "The members' offers added up, with a bid."),
    Topic("baseline", FleetBaseline, "The members' baselines added up."),
    Topic("status", FleetStatus, "Whether the fleet is online, and who counts in it."),
    Topic("guidance", Guidance, "The fleet's cuts for the tags, and its tested buildings."),
    _RESULT,
)
#: What both take under their own id.
EVENT = Topic("event", Event, "A call to move the set point.", retained=False)
#: What a site takes on its own broker alone.
OPT_OUT = Topic("opt_out", OptOut, "The building says no to an event.", retained=False)
#: Its topic is whatever `events.control_topic` says.
CONTROL = Topic("control", Control, "The set-point offset in force, for the building's controls.")
