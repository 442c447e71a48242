"""A forecast of one site's load, and how the load then ranked within what was published."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.messages.baseline import Ranks, ranks_message
from flexedge.state import State
from flexedge.stats.quantiles import LEVELS, MEDIAN
from flexedge.stats.ranks import as_published
from flexedge.timeline.history import History


@dataclass(frozen=True)
class Forecast:
    """Calibrated quantiles in kW, as [steps, QUANTILES], from the step that starts at `start`."""

    signal: str
    start: int
    step_s: int
    quantiles: Floats
    flags: tuple[str, ...] = ()

    @property
    def times(self) -> Ints:
        return self.start + self.step_s * np.arange(len(self.quantiles))

    @property
    def median(self) -> Floats:
        return self.quantiles[:, MEDIAN]


class RankTracker:
    def __init__(self, levels: Sequence[float] = LEVELS) -> None:
        """`levels` are those at which the baseline is published, in ascending order."""
        self._levels = levels
        self._last: Forecast | None = None
        self._ranks: Ranks | None = None

    def turn(self, history: History, forecast: Forecast, period_s: int) -> Ranks | None:
        """Rank the steps since the last published forecast, which `forecast` now replaces.

        A second forecast in one step, as after a restart, gets the same ranks as the first.
        """
        last = self._last
        kept = as_published(forecast.quantiles[: 2 * period_s // forecast.step_s], self._levels)
        self._last = Forecast(forecast.signal, forecast.start, forecast.step_s, kept)
        if last is None or last.start != forecast.start:
            self._ranks = self._since(last, history, forecast)
        return self._ranks

    @staticmethod
    def _since(last: Forecast | None, history: History, forecast: Forecast) -> Ranks | None:
        if last is None or last.start > forecast.start:
            return None
        if (last.signal, last.step_s) != (forecast.signal, forecast.step_s):
            return None
        load = history.normal_at(last.signal, last.times[last.times < forecast.start])
        return ranks_message(last.start, last.quantiles[: len(load)], load)

    def state(self) -> State:
        return {
            "version": 1,
            "last": vars(self._last) if self._last else None,
            "ranks": self._ranks.model_dump(mode="json") if self._ranks else None,
        }

    def restore(self, state: State) -> None:
        self._last = Forecast(**state["last"]) if state["last"] else None
        self._ranks = Ranks(**state["ranks"]) if state["ranks"] else None
