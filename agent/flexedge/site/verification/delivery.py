"""Measures what an event delivered, and builds its `result` message."""

import numpy as np

from flexedge.arrays import Floats, Ints, filled, known_mean
from flexedge.config import SiteConfig
from flexedge.messages.common import level_key, number
from flexedge.messages.event import Event
from flexedge.messages.result import MarketBaseline, Promise, Rebound, Result
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.baseline.context import with_worked_holidays
from flexedge.site.events.log import EventLog
from flexedge.site.events.outcome import Outcome
from flexedge.site.thermal.model import USUAL_HVAC_SHARE, Thermal
from flexedge.site.verification.counterfactual import Span, counterfactual
from flexedge.site.verification.market import high_x_of_y, mean_of_10
from flexedge.site.verification.rebound import ExpectedRebound
from flexedge.stats.student import t_quantile
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc

_LEAST_METERED = 0.5
#: The standard error of delivery in unmetered steps, as a share of that in the metered ones.
_GAP_DOUBT = 0.5
_FEW_DAYS = 10


class Verification:
    """One event, measured against the counterfactual."""

    @classmethod
    def of(cls, event: Event, history: History, thermal: Thermal, log: EventLog) -> "Verification":
        """By the meter that is forecast, unless the other saw the event or like days better."""
        forecast = history.load_signal() or "total_kw"
        as_worked = with_worked_holidays(history)
        best = cls(event, history, as_worked, thermal, log, forecast)
        for signal in (s for s in LOAD_SIGNALS if s != forecast and history.has_column(s)):
            if best._merit < (1, _FEW_DAYS):
                other = cls(event, history, as_worked, thermal, log, signal)
                best = other if other._is_usable and other._merit > best._merit else best
        return best

    def __init__(
        self,
        event: Event,
        history: History,
        as_worked: History,
        thermal: Thermal,
        log: EventLog,
        signal: str,
    ) -> None:
        grid = history.grid
        self._event, self._history = event, as_worked
        day = history.calendar.days(np.array([event.start_s]))
        is_working_day = bool(history.calendar.working(day)[0])
        #: Whether the building worked on a day that its offer took for a day off.
        self.is_worked_holiday = self._history.calendar.working(day)[0] and not is_working_day
        # A working day has like days enough without those that may have been half a holiday.
        history = history if is_working_day else self._history
        self._sheds = event.sheds(thermal.cooling)
        self._sign = -1 if self._sheds else 1
        self.signal = signal
        start, end = grid.floor(event.start_s), grid.ceil(event.end_s)
        self._settled = max(end, grid.ceil(log.settled(event)))
        self.times: Ints = grid.starts(start, end)
        # Where an event covers only part of a step, the step's mean shows only that part of it.
        self._dilution = (end - start) / event.duration_s

        load = history.series(self.signal, start, self._settled)
        self._metered = float(np.mean(~np.isnan(load[: len(self.times)])))
        usable = self._metered >= _LEAST_METERED
        lead_in = log.lead_in(event.start_s, event.setpoint_change_c) or event
        span = Span(grid.floor(lead_in.start_s), start, end, self._settled)
        kind = self._sheds, thermal.cooling, grid.step_s
        alike = [one for one in log.outcomes() if (one.sheds, one.cooling, one.step_s) == kind]
        after = len(load) - len(self.times)
        rebound = ExpectedRebound.of(alike, grid, event.duration_s, after, log.release_s)
        made = counterfactual(history, self.signal, span, rebound) if usable else None
        self._days = made.days if made else 0
        self.baseline_kw: float | None = None
        if made is None:
            self.outcome = Outcome(event, thermal.cooling, None, None, None, None, load * np.nan)
            return
        self.baseline_kw = float(made.load_kw[: len(self.times)].mean())
        delivered_kw = self._delivered(made.load_kw[: len(self.times)])
        gap_kw = _GAP_DOUBT * (1 - self._metered) * delivered_kw
        self.outcome = Outcome(
            event=event,
            cooling=thermal.cooling,
            delivered_kw=delivered_kw,
            error_kw=float(np.hypot(made.error_kw * self._dilution, gap_kw)),
            hvac_baseline_kw=self._hvac_share(thermal) * self.baseline_kw,
            total_baseline_kw=self._total_kw(self.baseline_kw),
            change_kw=load - made.load_kw,
            step_s=grid.step_s,
        )

    def result(self, config: SiteConfig, promise: Promise | None, now: int) -> Result:
        event, outcome = self._event, self.outcome
        centre = np.nan if outcome.delivered_kw is None else outcome.delivered_kw
        # Student's t, since the standard error was itself estimated from few days.
        freedom, error_kw = max(self._days - 1, 3), outcome.error_kw or 0.0
        margins = {
            level_key(level): float(t_quantile((1 + level) / 2, freedom)) * error_kw
            for level in config.offer.confidence
        }
        rules = {
            "mean_of_10": mean_of_10(self._history, self.signal, self.times),
            "high_x_of_y": high_x_of_y(
                self._history, self.signal, self.times, *config.events.high_x_of_y
            ),
        }
        flags = {
            "not_measured": outcome.delivered_kw is None,
            "meter_gaps": 0 < self._metered < 1,
            "few_like_days": self._days < _FEW_DAYS,
            "partial_steps": self._dilution > 1,
        }
        return Result(
            site=config.site.id,
            issued=utc(now),
            id=event.id,
            start=event.start,
            end=event.end,
            direction="shed" if self._sheds else "absorb",
            setpoint_change_c=event.setpoint_change_c,
            delivered_kw=number(centre),
            min_kw={key: number(centre - margin) for key, margin in margins.items()},
            max_kw={key: number(centre + margin) for key, margin in margins.items()},
            baseline_kw=number(self.baseline_kw),
            committed_kw=event.committed_kw,
            promised=promise,
            signal=self.signal if self._is_usable else None,
            rebound=self._rebound(),
            market={
                name: MarketBaseline(
                    baseline_kw=number(float(known_mean(rule.baseline_kw))),
                    delivered_kw=number(self._delivered(rule.baseline_kw)),
                    days=rule.days,
                )
                for name, rule in rules.items()
            },
            flags=[flag for flag, raised in flags.items() if raised],
        )

    @property
    def _is_usable(self) -> bool:
        return self.outcome.delivered_kw is not None

    @property
    def _merit(self) -> tuple[float, int]:
        has_days = self._is_usable and self._days >= _FEW_DAYS // 2
        seen = self._metered * (1 if has_days else 0.5 * self._is_usable)
        return seen, min(self._days, _FEW_DAYS)

    def _hvac_share(self, thermal: Thermal) -> float:
        if self.signal == self._history.load_signal():
            return thermal.hvac_share
        return 1.0 if self.signal == "hvac_kw" else USUAL_HVAC_SHARE

    def _delivered(self, baseline_kw: Floats) -> float:
        change_kw = self._history.at(self.signal, self.times) - baseline_kw
        return self._sign * self._dilution * float(known_mean(change_kw))

    def _total_kw(self, baseline_kw: float) -> float | None:
        """The whole building's counterfactual: an event moves nothing but the HVAC."""
        total_kw, load_kw = (self._history.at(s, self.times) for s in ("total_kw", self.signal))
        return number(baseline_kw + float(known_mean(total_kw - load_kw)), 6)

    def _rebound(self) -> Rebound | None:
        back_kw = -self._sign * self.outcome.change_kw[len(self.times) :]
        if np.isnan(back_kw).all():
            return None
        step_h = self._history.grid.step_s / HOUR_S
        return Rebound(
            end=utc(self._settled),
            energy_kwh=number(float(filled(back_kw, known_mean(back_kw)).sum()) * step_h),
            peak_kw=number(float(np.nanmax(back_kw))),
        )
