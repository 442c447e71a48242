"""Sets of MQTT topic filters."""

import functools
from collections.abc import Iterable


class Filters:
    def __init__(self, filters: Iterable[str]) -> None:
        distinct = sorted(set(filters))
        #: None is covered by another, since a broker may send a message once for each that matches.
        self.subscriptions = [
            one for one in distinct if not any(one != f and _covers(f, one) for f in distinct)
        ]
        self.match = functools.lru_cache(4096)(self._match)

    def _match(self, topic: str) -> bool:
        return any(_covers(wide, topic) for wide in self.subscriptions)


def _covers(wide: str, narrow: str) -> bool:
    """Whether `wide` matches every topic that `narrow`, a filter or a topic, does."""
    if wide.startswith("$share/") and wide.count("/") > 1:
        wide = wide.split("/", 2)[2]
    if narrow.startswith("$") and wide.startswith(("+", "#")):
        return False
    levels, others = wide.split("/"), narrow.split("/")
    for place, level in enumerate(levels):
        if level == "#":
            return True
        if place == len(others) or others[place] == "#" or level not in ("+", others[place]):
            return False
    return len(levels) == len(others)
