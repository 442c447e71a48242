"""Whether the site's meter can be believed now."""

import logging

from flexedge.signals import LOAD_SIGNALS
from flexedge.site.screening.loads import ends_plainly
from flexedge.site.screening.screen import Suspicion, screen
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History
from flexedge.timeline.stamps import iso

log = logging.getLogger(__name__)

#: A result waits a day for late readings, so after that an event could not be measured.
_DEAD_S = DAY_S


class MeterWatch:
    def __init__(self, history: History, screens: bool) -> None:
        self._history, self._screens = history, screens
        #: Those that reach up to their meter's last reading.
        self.present: list[Suspicion] = []
        self._logged: set[tuple[str, int]] = set()

    def judge(self, now: int) -> None:
        history = self._history.until(now)
        suspicions = screen(self._history, now) if self._screens else []
        self.present = [
            s for s in suspicions if s.end >= history.last_end(s.signal, as_measured=True)
        ]
        news = {(one.signal, one.fault): one for one in suspicions if one.end > now - 2 * HOUR_S}
        for key in news.keys() - self._logged:
            one = news[key]
            log.warning("%s is left out from %s: %s", one.signal, iso(one.start), one.cause)
        self._logged = set(news)

    def looks_plain(self, now: int) -> bool:
        """Whether no fault can have begun in the last hours: far quicker than `judge`."""
        history, grid = self._history, self._history.grid
        times = grid.starts(now - 7 * DAY_S, now)
        return not self.present and all(
            ends_plainly(history.as_measured(signal, times), grid.per_hour)
            for signal in LOAD_SIGNALS
            if history.has_column(signal)
        )

    def can_measure(self, now: int) -> bool:
        """Whether the meter that is forecast could tell what an event delivers."""
        history = self._history.until(now)
        signal = history.load_signal()
        if signal is None or any(one.signal == signal for one in self.present):
            return False
        return history.latest(signal, now, _DEAD_S) is not None
