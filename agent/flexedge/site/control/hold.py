"""One set point that an event has moved, until it is back: whose value stands, and when to write.

A device reports what it was sent late, rounded, twice or never, and a person may change it at any
time. Each new value is taken for one of three things: ours, the original, or somebody else's.
"""

from dataclasses import dataclass, field

from flexedge.timeline.grid import HOUR_S, MINUTE_S

#: The waits before each further try. Some thermostats keep their set point in flash, which wears.
_MOVE_WAITS_S = (5 * MINUTE_S, 10 * MINUTE_S)
_RETURN_WAITS_S = (2 * MINUTE_S, 10 * MINUTE_S, HOUR_S)
_STUCK_WAIT_S = 6 * HOUR_S
#: How late a report can come, and how late a sleeping device can act on a command.
_LATE_REPORT_S = 15 * MINUTE_S
_LATE_WRITE_S = HOUR_S
_ASLEEP_S = 5 * MINUTE_S
SAME_C = 0.02


@dataclass
class SetPointHold:
    """Its fields are a stored format."""

    #: What to go back to: the value before the event, or a person's since.
    original_c: float
    #: Each value that was written and may still be reported. The last is the target.
    written_c: list[float]
    rounding_c: float
    #: The topic and payload that put it back, in case the settings no longer say how.
    way_back: list[str] = field(default_factory=list)
    is_dry: bool = False
    is_returning: bool = False
    #: Whether the device last reported a value of ours.
    stands: bool = False
    #: Whether it has yet to report the target.
    is_pending: bool = True
    #: Whether somebody else has set it.
    is_overridden: bool = False
    #: What the device made of the target, once it has said so.
    rounded_c: float | None = None
    #: When it last went from our value to the original, and how often since the return began.
    fell_back_at: float = 0.0
    returns: int = 0
    sends: int = 0
    sent_at: float = 0.0

    @property
    def target_c(self) -> float:
        return self.written_c[-1]

    @property
    def is_stuck(self) -> bool:
        return self.is_returning and self.stands and self.sends > len(_RETURN_WAITS_S) - 1

    def hear(self, value_c: float, now: float) -> None:
        """Take a value that differs from the one before."""
        if self._is_ours(value_c) and self._can_be_late(now):
            self.stands = True
            if abs(value_c - self.target_c) < self.rounding_c:
                self.is_pending = False
                if abs(value_c - self.target_c) > SAME_C:
                    self.rounded_c = value_c
            return
        if abs(value_c - self.original_c) < (self.rounding_c if self.is_returning else SAME_C):
            if self.stands:
                self.fell_back_at, self.returns = now, self.returns + self.is_returning
        else:
            if self.is_returning and self.sends and (self.stands or self._is_in_flight(now)):
                # The old value is on its way, and would replace this one.
                self.written_c = [*self.written_c[-1:], self.original_c]
                self.rounded_c, self.is_pending = None, self.stands
            self.original_c, self.is_overridden = value_c, True
        self.stands = False

    def give_back(self) -> None:
        if not self.is_returning:
            self.is_returning, self.sends = True, 0

    def is_due(self, now: float, reported_at: float, releases: bool) -> bool:
        """Whether to write now. `releases` if the return frees a priority, as in BACnet."""
        if not self.sends:
            is_undone = self.is_overridden or not self.is_pending
            return not self.is_returning or self.stands or releases or not is_undone
        if self.is_dry or not (self.stands if self.is_returning else self.is_pending):
            return False
        waits_s = _RETURN_WAITS_S if self.is_returning else _MOVE_WAITS_S
        waited_s, has_spoken = abs(now - self.sent_at), reported_at > self.sent_at
        if self.sends <= len(waits_s):
            return waited_s >= waits_s[self.sends - 1] and (self.is_returning or has_spoken)
        # If it has gone back and forth, a person may want it so.
        return self.is_returning and has_spoken and not self.returns and waited_s >= _STUCK_WAIT_S

    def note_sent(self, now: float) -> None:
        self.sends, self.sent_at = self.sends + 1, now

    def doubt_delivery(self) -> None:
        """After a restart or an outage, the last command may never have left."""
        if self.is_returning and (self.stands or self.is_pending):
            self.sends = min(self.sends, len(_RETURN_WAITS_S)) if self.stands else 0
            self.sent_at = 0.0
        elif self.is_pending:
            self.sent_at = 0.0

    def is_over(self, now: float, releases: bool) -> bool:
        """Whether it is back, and no late report or write is to be expected any more."""
        if not self.is_returning or self.is_due(now, 0, releases):
            return False
        if self.stands:
            # After a release, the schedule's own value may be the same as ours.
            return releases and self.sends > len(_RETURN_WAITS_S)
        wait_s = _LATE_WRITE_S if self.is_pending else _LATE_REPORT_S
        return self.is_dry or now >= max(self.sent_at, self.fell_back_at) + wait_s

    def _is_ours(self, value_c: float) -> bool:
        def fits(written_c: float) -> bool:
            off_c = abs(value_c - written_c)
            if written_c == self.target_c and self.rounded_c is not None:
                return min(off_c, abs(value_c - self.rounded_c)) < SAME_C
            return off_c < min(self.rounding_c, abs(value_c - self.original_c))

        return not self.is_dry and any(map(fits, self.written_c))

    def _can_be_late(self, now: float) -> bool:
        """A person may choose the very value that we did. It is ours only if it can be late."""
        if self.stands or self.is_pending or self._is_in_flight(now):
            return True
        return now - self.fell_back_at < _LATE_REPORT_S and not self.is_overridden

    def _is_in_flight(self, now: float) -> bool:
        """A gateway may echo a command at once, while a sleeping device has yet to get it."""
        return 0 <= now - self.sent_at < _ASLEEP_S
