"""How past steps ranked within the published baseline: what an aggregator learns from."""

import numpy as np

from flexedge.baseline.forecast import Forecast
from flexedge.messages.baseline import Ranks
from flexedge.messages.common import numbers
from flexedge.quantiles import QUANTILES
from flexedge.state import State
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc


class RankKeeper:
    def __init__(self) -> None:
        self._last: Forecast | None = None

    def turn(self, history: History, forecast: Forecast, period_s: int) -> Ranks | None:
        """Rank the steps since the last published forecast, which `forecast` now replaces."""
        last = self._last
        kept = forecast.quantiles[: 2 * period_s // forecast.step_s]
        self._last = Forecast(forecast.signal, forecast.start, forecast.step_s, kept)
        if last is None or last.signal != forecast.signal or last.start >= forecast.start:
            return None
        load = history.normal_at(last.signal, last.times[last.times < forecast.start])
        ranks = [
            np.interp(kw, row, QUANTILES) for kw, row in zip(load, last.quantiles, strict=False)
        ]
        return Ranks(start=utc(last.start), values=numbers(np.array(ranks), 2))

    def state(self) -> State:
        return {"version": 1, "last": vars(self._last) if self._last else None}

    def restore(self, state: State) -> None:
        self._last = Forecast(**state["last"]) if state["last"] else None
