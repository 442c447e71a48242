"""Sets of MQTT topic filters."""

import functools
from collections.abc import Iterable

from flexedge.messages.topics import covers


class Filters:
    def __init__(self, filters: Iterable[str]) -> None:
        distinct = sorted(set(filters))
        #: No filter here covers another, since a broker may send a message once for each match.
        self.subscriptions = [
            one for one in distinct if not any(one != f and covers(f, one) for f in distinct)
        ]
        self.match = functools.lru_cache(4096)(self._match)

    def _match(self, topic: str) -> bool:
        return any(covers(wide, topic) for wide in self.subscriptions)
