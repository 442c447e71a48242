"""One building: takes steps, events and the time, and returns messages.

Nothing here or below it touches a socket, a clock or a database, so the daemon, `replay` and the
backtest all run the same code.
"""

from collections.abc import Sequence

import numpy as np

from flexedge.config import SiteConfig
from flexedge.messages.baseline import Baseline
from flexedge.messages.capacity import Mode, Product
from flexedge.messages.common import Payload, bounds_by_level, numbers
from flexedge.messages.event import Event
from flexedge.messages.event_rules import EventRecord, Fields
from flexedge.messages.guidance import Guidance
from flexedge.messages.opt_out import OptOut
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.baseline.forecast import Forecast, RankTracker
from flexedge.site.baseline.forecaster import CATCH_UP_S, Forecaster
from flexedge.site.baseline.model import Model
from flexedge.site.battery.model import Battery
from flexedge.site.capacity.learning import carry_over, learn_from_event
from flexedge.site.capacity.offers import LastOffers, Offers, make_offers
from flexedge.site.capacity.peers import borrowed_effect
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.site.context import ForecastContext
from flexedge.site.control.offset import OffsetController
from flexedge.site.control.thermostats import ZoneController
from flexedge.site.events.log import EventLog
from flexedge.site.meters import MeterWatch
from flexedge.site.profile.profiler import ShownByEvents, make_profile
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.site.thermal.model import Thermal, fit_thermal
from flexedge.site.thermal.outlook import expect
from flexedge.site.verification.delivery import Verification
from flexedge.state import State, Stateful
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: This many more known past hours than at the last learning pass mean that history was imported.
_IMPORTED_H = 72
_YOUNG_H = 48
#: Verification is slow, so a backlog of past events is spread over several steps.
_MOST_RESULTS_A_STEP = 6
#: How long a result waits for readings that a device may still send.
_PATIENCE_S = DAY_S
#: An event is scored against the offer made this long before it, like a day-ahead bid.
_BID_LEAD_S = 12 * HOUR_S
#: With a smaller `Turnout.share`, the zones count as not moved.
_LEAST_TURNOUT = 0.25


class Site:
    def __init__(self, config: SiteConfig, model: Model) -> None:
        self.config = config
        self.history = History(config.grid, config.calendar())
        self.meters = MeterWatch(self.history, config.site.screen_steps)
        self.weather = WeatherForecast()
        self.forecaster = Forecaster(model, config.forecast.horizon_h, self.weather)
        self.events = EventLog(60 * config.events.rebound_min, 60 * config.events.release_min)
        self.controller = OffsetController(config, self.events, self._normal_setpoint_c)
        self.zones = ZoneController(config, self.events)
        self._response = ResponseModel()
        self._battery = Battery(config)
        self._ranks = RankTracker(config.offer.confidence)
        self._thermal: Thermal | None = None
        self._last = LastOffers()
        self._learned_hour = self._known_hours = self._fitted_day = 0
        self._published_period: int | None = None
        #: When it last resumed after a gap of over a day, in which it could hear no reading.
        self._resumed = 0
        self._has_advanced = False
        self.follow(None)

    def follow(self, guidance: Guidance | None) -> None:
        """Apply an aggregator's tag thresholds, and the effects of its tested buildings."""
        self._guidance = guidance
        others = [b for b in guidance.tested if b.name != self.config.site.id] if guidance else []
        self._peers = borrowed_effect(self.config.building, others)

    def take_event(self, fields: Fields, now: float, retained: bool = False) -> EventRecord | None:
        """As `EventLog.take`."""
        if record := self.events.take(fields, now, retained):
            self._follow_bookings()
        return record

    def opt_out(self, request: OptOut, now: float) -> list[Event]:
        """As `EventLog.opt_out`."""
        dropped = self.events.opt_out(request, now)
        self._follow_bookings()
        return dropped

    @property
    def mode(self) -> Mode:
        if self._thermal is None:
            return self.config.assumed_mode
        return "cooling" if self._thermal.cooling else "heating"

    def _mark_events(self) -> None:
        self.history.set_disturbances(self.events.disturbances(self.history.grid.step_s))

    def _follow_bookings(self) -> None:
        self._mark_events()
        self.controller.reconsider()
        self._note_promises()

    def advance(self, now: int, publish: bool = True) -> list[Outgoing]:
        """Learn from the steps that have ended, and return what is due. Call it once a step.

        With `publish` false it still learns and returns results, but builds no series.
        """
        start = self.history.grid.floor(now)
        history = self.history.until(start)
        if self._learned_hour and start - self._learned_hour > _PATIENCE_S:
            self._resumed = start
        period = history.calendar.period_start(start, self.config.period_s)
        hour = history.grid.hourly.floor(start)
        # Judging takes time, so it is done only before the steps are put to use, or look wrong.
        if (
            period != self._published_period
            or self._ended_events(start)
            or (hour > self._learned_hour and self._needs_judging(history, hour))
        ):
            self.meters.judge(start)
        self._learn(history, start)
        thermal = self._thermal
        if thermal is None:
            return []
        due = [event for event in self._ended_events(start) if self._is_due(event, history, start)]
        self._has_advanced = True
        messages = [self._settle(e, history, thermal, now) for e in due[:_MOST_RESULTS_A_STEP]]
        if publish and period != self._published_period:
            forecast = self.forecaster.predict(history, start)
            if forecast is None:
                return messages
            messages += self._series(self._context(history, forecast, thermal, now))
        self._published_period = period
        return messages

    def renew_offers(self, now: int) -> list[Outgoing]:
        """`capacity` out of turn, after the bookings have changed."""
        if not (context := self.context_at(now)):
            return []
        capacity = self._make_offers(context).capacity(context, self._can_offer(now))
        return [Outgoing(topic_of(self.config.id, "capacity"), capacity)]

    def context_at(self, now: int) -> ForecastContext | None:
        """What its series would be built from, if it has a forecast."""
        start = self.history.grid.floor(now)
        history = self.history.until(start)
        if self._thermal is None or not (forecast := self.forecaster.predict(history, start)):
            return None
        return self._context(history, forecast, self._thermal, now)

    def offers_of(self, context: ForecastContext, products: Sequence[Product]) -> Offers:
        prior, readiness = self._prior(context.thermal), self._battery.readiness(context)
        return make_offers(context, products, self._response, prior, readiness)

    def flags(self, now: int) -> list[str]:
        """Warning flags for `status` and for every series."""
        signal = self.history.load_signal()
        patience_s = max(2 * self.history.grid.step_s, 600)
        is_stale = signal is None or self.history.latest(signal, now, patience_s) is None
        flags = {
            "stale_meter": is_stale and not self.meters.present,
            "suspect_meter": bool(self.meters.present),
            "estimated_hvac_share": signal == "total_kw",
            "mode_assumed": self._thermal is not None and not self._thermal.mode_known,
            "opted_out": bool(self.events.opt_outs.spans(now)),
            "no_zones": not self.zones.can_act(self.mode, now),
        }
        return [flag for flag, raised in flags.items() if raised]

    def _can_offer(self, now: int) -> bool:
        return self.meters.can_measure(now) and self.zones.can_act(self.mode, now)

    def _needs_judging(self, history: History, hour: int) -> bool:
        is_new_day = history.calendar.local_s(hour) // DAY_S != self._fitted_day
        return is_new_day or self.forecaster.is_due(hour) or not self.meters.looks_plain(hour)

    def _learn(self, history: History, start: int) -> None:
        """The baseline learns every few hours, and the thermal model and the battery once a day."""
        hour, signal = history.grid.hourly.floor(start), history.load_signal()
        if signal and self.forecaster.signal not in (None, signal):
            self._learn_anew()
        if hour > self._learned_hour or not self.forecaster.has_learned:
            if self.forecaster.is_due(hour) or self._known_hours < _YOUNG_H:
                self._known_hours = self._count_known_hours(hour)
            self.forecaster.learn(history, hour)
            self._learned_hour = hour
        day = history.calendar.local_s(start) // DAY_S
        # In a site's first two days, refit hourly: each new hour is a large part of the data.
        young = self._known_hours < _YOUNG_H and start == hour
        if day != self._fitted_day or self._thermal is None or young:
            self._thermal = self._fit_thermal(history, start)
            if self._thermal:
                self._battery.learn(history, start, self._thermal)
                carry_over(self._response, self._prior(self._thermal), history, self._thermal)
            self._fitted_day = day

    def _prior(self, thermal: Thermal) -> Prior:
        return Prior(thermal, self._peers, self._guidance.responses if self._guidance else ())

    def _fit_thermal(self, history: History, now: int) -> Thermal | None:
        return fit_thermal(history, now, self.config.site, self.config.setpoint_kinds)

    def _was_missed(self, event: Event) -> bool:
        """Whether it was booked ahead, and the agent was not running when its time came."""
        return event.id in self.events.promises and not self.events.has_started(event)

    def _count_known_hours(self, hour: int) -> int:
        hours = self.history.grid.hourly.starts(hour - CATCH_UP_S, hour)
        return int(np.isfinite(self.history.at(self.history.load_signal() or "", hours)).sum())

    def _ended_events(self, now: int) -> list[Event]:
        """Those that are unverified, and whose rebound is over."""
        return [e for e in self.events.unverified() if e.end_s + self.events.rebound_s <= now]

    def _is_due(self, event: Event, history: History, now: int) -> bool:
        overdue_s = now - history.grid.ceil(event.end_s + self.events.rebound_s)
        # Just after a start, the cancellation of a missed event may still be queued on a broker.
        if overdue_s < 0 or (self._was_missed(event) and not self._has_advanced):
            return False
        # After a gap, late readings get their full time, and a clock that has leapt can come back.
        if min(overdue_s, now - self._resumed) >= _PATIENCE_S:
            return True
        first = history.grid.floor(event.start_s)
        return any(not np.isnan(history.series(s, first, event.end_s)).any() for s in LOAD_SIGNALS)

    def _settle(self, event: Event, history: History, thermal: Thermal, now: int) -> Outgoing:
        if now - event.end_s > 2 * DAY_S:  # The season may have changed since.
            thermal = self._fit_thermal(history, event.start_s) or thermal
        verification = Verification.of(event, history, thermal, self.events)
        outcome, baseline_kw = verification.outcome, verification.baseline_kw
        settings = self.config.events
        turnout = self.zones.turnout(event, self._was_missed(event))
        # In a dry run the building may still follow the offset.
        is_by_zones = turnout and not (settings.dry_run and settings.control_topic)
        flags = {
            "zones_not_moved": bool(turnout and is_by_zones and turnout.share < _LEAST_TURNOUT),
            "opted_out": event.id in self.events.opt_outs.interrupted,
        }
        # Zones that did not move show how reliable the building is, and not what it can move.
        teaches = not flags["zones_not_moved"]
        is_as_offered = baseline_kw is not None and not verification.is_worked_holiday
        if teaches and is_as_offered and (before := self._context_before(event, thermal)):
            own_kw = baseline_kw if verification.signal == before.forecast.signal else None
            learn_from_event(self._response, self._prior(thermal), before, outcome, own_kw)
        if teaches or not settings.dry_run:
            self._response.reliability.learn(missed=any(flags.values()))
        self.events.record(outcome)
        self._mark_events()
        if teaches:
            self._battery.learn_event(history, outcome, thermal)
        result = verification.result(self.config, self.events.promises.get(event.id), now)
        raised = [*result.flags, *(flag for flag, is_up in flags.items() if is_up)]
        result = result.model_copy(update={"zones": turnout, "flags": raised})
        return Outgoing(topic_of(self.config.site.id, "result"), result, retain=False)

    def _context_before(self, event: Event, thermal: Thermal) -> ForecastContext | None:
        room_s = max(self.config.forecast.horizon_h * HOUR_S - event.duration_s - HOUR_S, 0)
        for lead_s in (min(_BID_LEAD_S, room_s), 0):
            start = self.history.grid.floor(event.start_s - lead_s)
            history = self.history.until(start)
            if forecast := self.forecaster.predict(history, start):
                return self._context(history, forecast, thermal, start)
        return None

    def _context(
        self, history: History, forecast: Forecast, thermal: Thermal, now: int
    ) -> ForecastContext:
        outlook = expect(history, forecast.times, self.weather, self.config.site, thermal.cooling)
        flags = (*forecast.flags, *self.flags(now))
        return ForecastContext(
            self.config, now, history, forecast, outlook, thermal, self.events, flags
        )

    def _normal_setpoint_c(self, event: Event, now: int) -> float:
        grid, site = self.history.grid, self.config.site
        times = grid.starts(grid.floor(event.start_s), now + 1)
        cooling = self.mode == "cooling"
        history = self.history.until(int(times[0]))
        return float(expect(history, times, self.weather, site, cooling).setpoint_c[-1])

    def _note_promises(self) -> None:
        """Record each event's promise from the latest offers, or the first that cover its start."""
        for event in self.events.unverified():
            if event.id in self.events.promises or self._last.offers is None:
                continue
            if promise := self._last.offers.promise(event, self.config.offer.confidence):
                self.events.promises[event.id] = promise

    def _make_offers(self, context: ForecastContext) -> Offers:
        products = self.config.offer.products(self.config.forecast.horizon_h)
        offers = self._last.offers = self.offers_of(context, products)
        self._note_promises()
        return offers

    def _series(self, context: ForecastContext) -> list[Outgoing]:
        config, forecast, thermal = self.config, context.forecast, context.thermal
        offers = self._make_offers(context)
        lower, upper = bounds_by_level(forecast.quantiles, config.offer.confidence)
        effect = self._response.effect(Regime(forecast.signal, thermal.cooling), thermal.hvac_share)
        shown = ShownByEvents(effect, self._response.shown(), offers.hvac_kw())
        payloads: dict[str, Payload] = {
            "baseline": Baseline(
                **context.head(),
                signal=forecast.signal,
                median_kw=numbers(forecast.median),
                lower_kw=lower,
                upper_kw=upper,
                ranks=self._ranks.turn(context.history, forecast, config.period_s),
            ),
            "capacity": offers.capacity(context, self._can_offer(context.now)),
            "envelope": self._battery.predict(context, {} if offers.led_in else offers.tables),
            "profile": make_profile(context, self._guidance, shown),
        }
        private = () if config.publish.baseline_on_uplink else ("baseline",)
        return [
            Outgoing(topic_of(config.site.id, k), p, route="local" if k in private else "both")
            for k, p in payloads.items()
        ]

    def parts(self) -> dict[str, Stateful]:
        """Every stateful part, by the name that it is stored under."""
        return {
            "site": self,
            "forecaster": self.forecaster,
            "last_year": self.forecaster.last_year,
            "weather": self.weather,
            "events": self.events,
            "response": self._response,
            "battery": self._battery,
            "ranks": self._ranks,
            "offers": self._last,
            "control": self.controller,
            "zones": self.zones,
            "opt_outs": self.events.opt_outs,
        }

    def restored(self) -> None:
        """Call once the parts and the history are loaded, and again after an import."""
        self._mark_events()
        learned = self._learned_hour
        self.meters.judge(learned or self.history.end)
        if learned and self._count_known_hours(learned) >= self._known_hours + _IMPORTED_H:
            self._learn_anew()

    def _learn_anew(self) -> None:
        """From the last weeks, as after an import or a change of meter."""
        self.forecaster.forget()
        self._learned_hour = self._fitted_day = 0
        self._published_period = None

    def state(self) -> State:
        return {
            "version": 1,
            "learned_hour": self._learned_hour,
            "known_hours": self._known_hours,
            "fitted_day": self._fitted_day,
            "resumed": self._resumed,
            "fitted_for": self._thermal_settings(),
            "thermal": vars(self._thermal) if self._thermal else None,
            "guidance": self._guidance.model_dump(mode="json") if self._guidance else None,
        }

    def restore(self, state: State) -> None:
        # A change of zone can move the hours by 30 or 45 minutes.
        learned_hour = state["learned_hour"]
        self._learned_hour = learned_hour and self.history.grid.hourly.floor(learned_hour)
        self._known_hours, self._resumed = state["known_hours"], state.get("resumed", 0)
        if state["thermal"] and state["fitted_for"] == self._thermal_settings():
            self._thermal, self._fitted_day = Thermal(**state["thermal"]), state["fitted_day"]
        if state["guidance"] and state["guidance"]["site"] == self.config.site.aggregator:
            self.follow(Guidance.model_validate(state["guidance"]))

    def _thermal_settings(self) -> list[object]:
        return [self.config.site.mode, self.config.site.setpoint_c]
