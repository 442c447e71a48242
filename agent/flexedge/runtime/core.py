"""What the runtime needs of the thing it runs: a site's agent, or an aggregator."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Protocol

from flexedge.messages.topics import Incoming, Outgoing
from flexedge.signals import Step
from flexedge.state import SharedRows, Stateful
from flexedge.timeline.grid import Grid


class Core(Protocol):
    """Handed messages and the time; returns messages. It touches no socket, clock or database."""

    id: str
    grid: Grid
    #: How far back it wants its stored steps.
    history_s: int

    @property
    def ledger(self) -> SharedRows | None:
        """What it shares with commands. Only `advance` changes it, inside one transaction."""

    def local_topics(self) -> list[str]:
        """Filters to subscribe to on [broker]."""

    def uplink_topics(self) -> list[str]:
        """Filters to subscribe to on [uplink]."""

    def receive(self, message: Incoming) -> None:
        """Never raises on bad input."""

    def receive_untimed(self, message: Incoming) -> None:
        """While the clock is wrong, act on what cannot wait. `receive` gets the message later."""

    def control(self, now: float, faults: Collection[str]) -> list[Outgoing]:
        """What moves the building. It is apart from `advance`, so that no fault there holds it up.

        `faults` are the runtime's flags, such as `broker_down` and `disk_error`.
        """

    def stand_down(self, now: float, faults: Collection[str]) -> list[Outgoing]:
        """Put the building back to normal, until the next `control`. `now` may be wrong."""

    def advance(self, now: float) -> list[Outgoing]:
        """What is due at `now`. Cheap to call often; the first call publishes everything."""

    def status(self, now: float, online: bool = True, flags: Sequence[str] = ()) -> Outgoing:
        """`status`, with any flags of the runtime's own."""

    def parts(self) -> Mapping[str, Stateful]:
        """Everything to store, by name. Each part is restored before `resume`."""

    def resume(self, steps: Iterable[Step]) -> None:
        """Take in stored steps, oldest first."""

    def drain_steps(self) -> list[Step]:
        """The steps that were closed or corrected since the last call, for the store."""
