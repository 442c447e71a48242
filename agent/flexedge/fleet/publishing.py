"""When the total is published.

Members publish just after a step begins, each by its own clock. So the total waits a little for
those that are due. It goes out once a period, and again only if someone comes late, joins or
leaves.
"""

import math
from collections.abc import Iterable

_QUIET_S = 2.0
_LONGEST_WAIT_S = 60.0


class PublishScheduler:
    def __init__(self, step_s: int) -> None:
        self._longest_s = min(_LONGEST_WAIT_S, step_s / 4)
        self._awaited: set[str] = set()
        self._stale_since: float | None = None
        self._last_news = -math.inf
        self._not_before = -math.inf

    def begin_period(self, now: float, awaited: Iterable[str]) -> None:
        self._awaited = set(awaited)
        self._stale_since, self._last_news, self._not_before = now, now, -math.inf

    def offered(self, member: str, now: float) -> None:
        """A member has renewed its offers."""
        if member in self._awaited:
            self.changed(member, now)

    def changed(self, member: str, now: float) -> None:
        """Note a change in a member that the published total does not yet show."""
        self._awaited.discard(member)
        self._last_news = now
        if self._stale_since is None:
            self._stale_since = now

    def is_due(self, now: float, all_in: bool) -> bool:
        """With `all_in`, no more messages of this moment can come, so nothing is waited for."""
        if self._stale_since is None:
            return False
        if all_in:
            return True
        first_of_period = self._not_before == -math.inf
        waiting = (first_of_period and self._awaited) or now < self._last_news + _QUIET_S
        overdue = now >= self._stale_since + self._longest_s
        return now >= self._not_before and (overdue or not waiting)

    def published(self, now: float, members: int) -> None:
        # Rate-limit by size: a large fleet is slow to sum, and its members change all the time.
        self._stale_since, self._not_before = None, now + max(_QUIET_S, members / 200)
