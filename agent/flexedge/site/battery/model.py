"""One building's thermal mass, modelled as a virtual battery (Scharnhorst et al.).

The paper lets any measure of stored energy be the state. The published state (eq. 28) varies with
the load, so the dynamics are kept in degrees: both are empty and full at the same moments.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from flexedge.arrays import Floats, filled, known_mean
from flexedge.config import SiteConfig
from flexedge.messages.capacity import Product
from flexedge.messages.common import level_key, number, numbers
from flexedge.messages.envelope import Envelope
from flexedge.site.battery.charge import Band, charging_sign, state_of_charge
from flexedge.site.battery.conditions import conditions
from flexedge.site.battery.envelope import (
    Headroom,
    TemperatureResponse,
    round_requests,
    steps_held,
    steps_offered,
)
from flexedge.site.battery.nominal import Nominal, fit_nominal
from flexedge.site.battery.samples import Samples, fit_recovery_per_h
from flexedge.site.battery.trajectory import Trajectory, project_trajectory, threshold_c
from flexedge.site.context import ForecastContext
from flexedge.site.events.outcome import Outcome
from flexedge.site.thermal.model import Thermal
from flexedge.state import State
from flexedge.stats.cvar import worst_case, worst_sigmas
from flexedge.stats.quantiles import MEDIAN, quantile_at
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: An event is used only if its delivery exceeds this many standard errors, and is mostly measured.
_LEAST_SIGMAS = 2.0
_LEAST_MEASURED = 0.75
_BEFORE_EVENT_S = 1800
_MISSED = 0.05


class Battery:
    def __init__(self, config: SiteConfig) -> None:
        self._config = config
        self._nominal: Nominal | None = None
        self._working_c: float | None = None
        self._peak_kw = 0.0
        self._samples = {"cooling": Samples(), "heating": Samples()}
        self._plotted: tuple[ForecastContext, TemperatureResponse, Trajectory | None] | None = None

    def learn(self, history: History, now: int, thermal: Thermal) -> None:
        """Called once a day, and on the first start."""
        self._plotted = None
        self._nominal = fit_nominal(history, now)
        self._peak_kw = thermal.hvac_share * peak_kw(history, now)
        self._working_c = while_working(history, now, "setpoint_c")
        if self._working_c is None:
            setpoint_c = self._config.site.setpoint_c
            self._working_c = setpoint_c or while_working(history, now, "indoor_temp_c")

    def learn_event(self, history: History, outcome: Outcome, thermal: Thermal) -> None:
        """Called once for each event, when its rebound is over."""
        delivered_kw, grid = outcome.delivered_kw, history.grid
        if self._nominal is None or delivered_kw is None:
            return
        if delivered_kw <= _LEAST_SIGMAS * (outcome.error_kw or 0):
            return
        start = grid.floor(outcome.event.start_s)
        first = grid.floor(start - _BEFORE_EVENT_S)
        when = conditions(history, first, start + len(outcome.change_kw) * grid.step_s)
        off_c = history.at("indoor_temp_c", when.times) - self._nominal.indoor_c(when)
        displaced_c = charging_sign(outcome.cooling) * off_c[when.times >= start]
        before_c = charging_sign(outcome.cooling) * known_mean(off_c[when.times < start])
        moved_c = displaced_c - before_c
        during = len(grid.starts(start, outcome.event.end_s))
        if np.mean(~np.isnan(moved_c + outcome.change_kw)[:during]) < _LEAST_MEASURED:
            return
        step_h = grid.step_s / HOUR_S
        delta_c = threshold_c(float(self._nominal.error_c(when)[when.times >= start][during - 1]))
        recovery_per_h = fit_recovery_per_h(displaced_c[during - 1 :], step_h, delta_c)
        self._plotted = None
        self._samples_of(outcome.cooling).add(
            outcome.sheds, moved_c, outcome.change_kw, during, step_h, recovery_per_h
        )

    def response(self, thermal: Thermal) -> TemperatureResponse:
        """The temperature response to requests in this mode: learned, or else assumed."""
        return self._samples_of(thermal.cooling).response(1 / thermal.first_hour_kw_per_c)

    def readiness(self, context: ForecastContext) -> tuple[Floats, Floats]:
        """For each start, the available share of the usual shed and absorb: normally 1."""
        _, trajectory = self._plot(context)
        if trajectory is None or self._nominal is None:
            full = np.ones(len(context.forecast.times))
            return full, full
        return trajectory.readiness()

    def predict(self, context: ForecastContext, offers: Mapping[Product, Floats]) -> Envelope:
        """`offers` are [starts, QUANTILES] in kW. The envelope holds at least what they promise."""
        response, trajectory = self._plot(context)
        risks = self._config.battery.risk
        if trajectory is None:
            nothing: dict[str, list[list[int]]] = {level_key(risk): [] for risk in risks}
            return Envelope(**context.head("no_indoor_temp"), state=None, duration_s=nothing)
        band, step_s = trajectory.band, context.forecast.step_s
        hvac_kw = _hvac_kw(context, 0.5)
        max_kw = max(self._peak_kw, float(hvac_kw.max()))
        request_kw: list[float] = []
        held = []
        for sheds, most_kw in ((True, hvac_kw.max()), (False, max_kw - hvac_kw.min())):
            sizes_kw = round_requests(most_kw)[:: -1 if sheds else 1]
            request_kw += (-sizes_kw if sheds else sizes_kw).tolist()
            room = _room(context, trajectory, response, sheds, max_kw)
            by_model = steps_held(
                room, sizes_kw, step_s / HOUR_S, response.leak_per_h, response.tested_h
            )
            offered_kw = _offered_kw(offers, sheds, step_s, risks)
            held.append(np.maximum(by_model, steps_offered(offered_kw, room.power_kw, sizes_kw)))
        duration_s = (step_s * np.concatenate(held, axis=1)).tolist()
        state = state_of_charge(band, np.array(trajectory.indoor_c), hvac_kw[0], max_kw)
        return Envelope(
            **context.head(*self._flags(context)),
            state=number(float(state)),
            nominal_state=numbers(state_of_charge(band, trajectory.nominal_c, hvac_kw, max_kw)),
            request_kw=request_kw,
            duration_s=dict(zip(map(level_key, risks), duration_s, strict=True)),
        )

    def state(self) -> State:
        return {
            "version": 1,
            "nominal": self._nominal.state() if self._nominal else None,
            "working_c": self._working_c,
            "peak_kw": self._peak_kw,
            "samples": {mode: samples.state() for mode, samples in self._samples.items()},
        }

    def restore(self, state: State) -> None:
        self._plotted = None
        self._nominal = Nominal.restored(state["nominal"]) if state["nominal"] else None
        self._working_c, self._peak_kw = state["working_c"], state["peak_kw"]
        for mode, samples in self._samples.items():
            samples.restore(state["samples"][mode])

    def _samples_of(self, cooling: bool) -> Samples:
        return self._samples["cooling" if cooling else "heating"]

    def _plot(self, context: ForecastContext) -> tuple[TemperatureResponse, Trajectory | None]:
        """The response and trajectory, cached so that the offers and the envelope share them."""
        if self._plotted is None or self._plotted[0] is not context:
            response = self.response(context.thermal)
            band = self._band(context)
            trajectory = project_trajectory(context, band, self._nominal, response.recovery_per_h)
            self._plotted = context, response, trajectory
        return self._plotted[1:]

    def _band(self, context: ForecastContext) -> Band:
        """The comfort band; with none set, the occupied set point ± the largest step offered."""
        cooling = context.thermal.cooling
        if self._config.site.comfort_c:
            return Band(*self._config.site.comfort_c, cooling)
        centre_c = self._working_c or float(context.outlook.setpoint_c[0])
        reach_c = self._config.offer.step_c[-1]
        return Band(centre_c - reach_c, centre_c + reach_c, cooling)

    def _flags(self, context: ForecastContext) -> list[str]:
        samples = self._samples_of(context.thermal.cooling)
        raised = {
            "no_events": not len(samples),
            "few_events": len(samples) and not samples.enough,
            "no_nominal_state": self._nominal is None,
            "assumed_comfort_band": self._config.site.comfort_c is None,
        }
        return [flag for flag, holds in raised.items() if holds]


def _room(
    context: ForecastContext,
    trajectory: Trajectory,
    response: TemperatureResponse,
    sheds: bool,
    max_kw: float,
) -> Headroom:
    """At each risk level: the worst-case °C per kW, nominal temperature and baseline."""
    risks = context.config.battery.risk
    sigmas = [worst_sigmas(risk) for risk in risks]
    stored_c = trajectory.band.stored_c(trajectory.nominal_c)
    if sheds:
        room_c, used_c, samples = stored_c, -trajectory.displaced_c, response.shed_c_per_kw
        power_kw = [_hvac_kw(context, NormalDist().cdf(-sigma)) for sigma in sigmas]
    else:
        room_c, used_c = trajectory.band.width_c - stored_c, trajectory.displaced_c
        samples = response.absorb_c_per_kw
        power_kw = [max_kw - _hvac_kw(context, NormalDist().cdf(sigma)) for sigma in sigmas]
    return Headroom(
        room_c - np.outer(sigmas, trajectory.error_c),
        used_c[None],
        np.array(power_kw),
        np.array([worst_case(samples, risk) for risk in risks]),
    )


def _offered_kw(
    offers: Mapping[Product, Floats], sheds: bool, step_s: int, risks: Sequence[float]
) -> dict[int, Floats]:
    """For each whole number of steps, [risks, starts]: the most that any set-point step is sure of.

    That is the minimum at 0.9 for risk 1. A lower risk goes further below the median.
    """
    normal = NormalDist()
    reach = np.array([[normal.inv_cdf(_MISSED * risk) / normal.inv_cdf(_MISSED)] for risk in risks])
    most_kw: dict[int, Floats] = {}
    for product, table in offers.items():
        if product.sheds == sheds:
            median_kw, count = table[:, MEDIAN], product.duration_s // step_s
            sure_kw = filled(median_kw - reach * (median_kw - quantile_at(table, _MISSED)))
            starts = min(sure_kw.shape[1], most_kw.get(count, sure_kw).shape[1])
            most_kw[count] = np.maximum(
                most_kw.get(count, sure_kw)[:, :starts], sure_kw[:, :starts]
            )
    return most_kw


def _hvac_kw(context: ForecastContext, probability: float) -> Floats:
    load_kw = quantile_at(context.forecast.quantiles, probability)
    return np.asarray(np.maximum(filled(load_kw) * context.thermal.hvac_share, 0))


def peak_kw(history: History, now: int) -> float:
    """The load reached for a total of one hour in four weeks, so that a spike does not set it.

    Events are included: absorbs and rebounds show the plant's capacity better than ordinary days.
    """
    load_kw = history.series(history.load_signal() or "hvac_kw", now - 28 * DAY_S, now)
    return float(np.sort(filled(load_kw))[-history.grid.per_hour])


def while_working(history: History, now: int, signal: str) -> float | None:
    """A signal's median over the last two weeks, weighted by the load, so setbacks count little."""
    start = now - 14 * DAY_S
    values = history.normal(signal, start, now)
    load_kw = filled(history.normal(history.load_signal() or "hvac_kw", start, now))
    known = ~np.isnan(values)
    if not known.any():
        return None
    weights = (load_kw[known] - load_kw[known].min()) ** 2 + 1e-9
    return float(np.quantile(values[known], 0.5, weights=weights, method="inverted_cdf"))
