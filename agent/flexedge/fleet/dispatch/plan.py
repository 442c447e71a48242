"""A request for dispatch, and the plan that meets it: which members move, and how far."""

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from flexedge.messages.capacity import Basis, Direction
from flexedge.messages.common import Part
from flexedge.messages.event import Notice
from flexedge.messages.profile import Potential
from flexedge.stats.quantiles import LEVELS
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.stamps import iso


class DispatchRequest(Part):
    """A request for a number of kW, or for all that members can give up to a set-point step."""

    kw: float | None = Field(None, gt=0, description="The least that the event must deliver.")
    step_c: float | None = Field(None, gt=0, description="The furthest a set point may move.")
    exact_step: bool = Field(False, description="Whether members must move by all of `step_c`.")
    start: AwareDatetime
    duration_s: int = Field(gt=0, le=366 * DAY_S)
    confidence: float = Field(0.9, ge=LEVELS[0], le=LEVELS[-1], description="As in the offers.")
    direction: Direction = "shed"

    @property
    def start_s(self) -> int:
        return int(self.start.timestamp())

    @property
    def end_s(self) -> int:
        return self.start_s + self.duration_s


class Allocation(BaseModel):
    """One member's part in a plan. Its bounds are at the request's confidence."""

    model_config = ConfigDict(defer_build=True)

    site: str
    setpoint_change_c: float
    tag: Potential | None = None
    basis: Basis
    #: Its offer, as QUANTILES.
    offered_kw: tuple[float, ...]
    min_kw: float
    median_kw: float
    max_kw: float
    #: Its share of the request, by its median.
    committed_kw: float = 0.0


class DispatchPlan(Part):
    """What some allocations add up to. If `met` is false, they are those that come nearest."""

    id: str
    request: DispatchRequest
    met: bool
    allocations: list[Allocation] = Field(default=[], exclude=True)
    basis: Basis
    offered_kw: tuple[float, ...] = Field(description="The total, as QUANTILES.")
    min_kw: float
    median_kw: float
    max_kw: float
    committed_kw: float = Field(description="The request, or as much of it as can be promised.")
    bid_kw: float
    learned: bool = Field(description="Whether the total rests on a record of past events.")


def event_id(fleet: str, request: DispatchRequest) -> str:
    """The same for the same event, so that a command given twice calls nobody twice."""
    stamp = iso(request.start_s).replace("-", "").replace(":", "")[:13]
    return f"{fleet[:32]}-{stamp}Z-{request.direction}-{request.duration_s // 60}"


def notice_for(ahead_s: float) -> Notice:
    if ahead_s >= 8 * HOUR_S:
        return "day_ahead"
    return "short_notice" if ahead_s >= HOUR_S / 2 else "real_time"
