"""The offers: each direction, set-point step and duration, for each start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.messages.capacity import Basis, Capacity, Direction, Offer, Product, direction_of
from flexedge.messages.common import bounds_by_level, numbers
from flexedge.messages.event import Event
from flexedge.messages.result import Promise
from flexedge.site.capacity.conditions import conditions_at, over_events
from flexedge.site.capacity.curve import REFERENCE
from flexedge.site.capacity.prior import Prior, usual_share
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.site.context import ForecastContext
from flexedge.site.thermal.comfort import allowed_offset_c
from flexedge.state import State
from flexedge.stats.durations import table_for
from flexedge.stats.quantiles import MEDIAN, quantile_at
from flexedge.timeline.stamps import utc

#: With shorter steps than this, offers are worked out, and stored, this far apart.
_RESOLUTION_S = 900
#: This quantile of an offer counts as shown, so one lucky event earns little.
_SHOWN = 0.25


@dataclass(frozen=True)
class Offers:
    """All that a site offers at one moment, before its booked hours are taken out."""

    issued: int
    start: int
    step_s: int
    cooling: bool
    basis: dict[Direction, Basis]
    #: [starts, QUANTILES] in kW, in the order of the message.
    tables: dict[Product, Floats]
    #: Whether the sheds count on a pre-cooling or pre-heating, as most have lately had one.
    led_in: bool = False

    def capacity(self, context: ForecastContext, can_act: bool = True) -> Capacity:
        offers, is_booked = [], False
        events = [(event.start_s, event.end_s) for event in context.events.unverified()]
        opted_out = context.events.opt_outs.spans(context.now)
        for product, table in self.tables.items():
            times = self.start + self.step_s * np.arange(len(table))
            booked = _overlapping(times, product.duration_s, events)
            is_booked |= bool(booked.any())
            is_free = can_act & ~booked & ~_overlapping(times, product.duration_s, opted_out)
            free = table * is_free[:, None]
            least, most = bounds_by_level(free, context.config.offer.confidence)
            offers.append(
                Offer(
                    **product._asdict(),
                    basis=self.basis[product.direction],
                    median_kw=numbers(free[:, MEDIAN]),
                    min_kw=least,
                    max_kw=most,
                )
            )
        flags = {"event_booked": is_booked, "assumes_lead_in": self.led_in}
        head = context.head(*(flag for flag, is_up in flags.items() if is_up))
        if self.basis["shed"] == "events":
            head["flags"] = [flag for flag in head["flags"] if flag != "estimated_hvac_share"]
        return Capacity(**head, mode="cooling" if self.cooling else "heating", offers=offers)

    def hvac_kw(self) -> Floats:
        """From each start, the HVAC load that would usually shed as much; empty without events."""
        sheds = [product for product, table in self.tables.items() if product.sheds and table.any()]
        if self.basis["shed"] != "events" or not sheds:
            return np.empty(0)
        shortest_s = min(product.duration_s for product in sheds)
        alike = [product for product in sheds if product.duration_s == shortest_s]
        product = min(alike, key=lambda one: abs(one.step_c - REFERENCE.step_c))
        return quantile_at(self.tables[product], _SHOWN) / usual_share(product)

    def promise(self, event: Event, levels: Sequence[float]) -> Promise | None:
        """What is offered for this very event, if anything."""
        kind = direction_of(event.sheds(self.cooling)), abs(event.setpoint_change_c)
        by_duration = {p.duration_s: t for p, t in self.tables.items() if p[:2] == kind}
        table = table_for(event.duration_s, by_duration, self.step_s)
        index = (event.start_s - self.start) // self.step_s
        if table is None or not 0 <= index < len(table):
            return None
        least, most = bounds_by_level(table[[index]], levels)
        return Promise(
            issued=utc(self.issued),
            basis=self.basis[kind[0]],
            median_kw=round(float(table[index, MEDIAN]), 3),
            min_kw={level: values[0] for level, values in least.items()},
            max_kw={level: values[0] for level, values in most.items()},
        )


class LastOffers:
    """The offers that were last published. An event that comes after a restart was sold on them."""

    def __init__(self) -> None:
        self.offers: Offers | None = None
        self._saved: tuple[Offers | None, State] = None, {"version": 1, "offers": None}

    def state(self) -> State:
        """The same object while they are unchanged, which saves encoding it."""
        if (offers := self.offers) and offers is not self._saved[0]:
            tables = [
                (*product, len(table), table[_sampled(len(table), offers.step_s)])
                for product, table in offers.tables.items()
            ]
            self._saved = offers, {"version": 1, "offers": vars(offers) | {"tables": tables}}
        return self._saved[1]

    def restore(self, state: State) -> None:
        self.offers = None
        if saved := state["offers"]:
            tables = {
                Product(*product): _spread_out(rows, count, saved["step_s"])
                for *product, count, rows in saved["tables"]
            }
            self.offers = Offers(**saved | {"tables": tables})


def make_offers(
    context: ForecastContext,
    products: Sequence[Product],
    response: ResponseModel,
    prior: Prior,
    readiness: tuple[Floats, Floats],
) -> Offers:
    """`readiness` is `Battery.readiness`: the available share of the usual shed and absorb."""
    forecast = context.forecast
    regime = Regime(forecast.signal, context.thermal.cooling)
    tables = {}
    for duration_s in {product.duration_s for product in products}:
        count = len(over_events(forecast.median, context, duration_s))
        conditions = conditions_at(context, duration_s, _sampled(count, forecast.step_s))
        for product in (one for one in products if one.duration_s == duration_s):
            rows = response.predict(regime, product, conditions, prior)
            table = _spread_out(rows, count, forecast.step_s)
            table = np.minimum(table, table * readiness[not product.sheds][:count, None])
            tables[product] = (table * _comfortable(context, product)[:, None]).astype(np.float32)
    return Offers(
        issued=context.now,
        start=forecast.start,
        step_s=forecast.step_s,
        cooling=regime.cooling,
        basis={direction_of(s): response.basis(regime, s, prior) for s in (True, False)},
        tables={product: tables[product] for product in products},
        led_in=response.is_usually_led_in(regime),
    )


def _sampled(count: int, step_s: int) -> Ints:
    return np.unique(np.append(np.arange(0, count, max(1, _RESOLUTION_S // step_s)), count - 1))


def _spread_out(rows: Floats, count: int, step_s: int) -> Floats:
    """A row for every start, from those at the `_sampled` ones."""
    if len(rows) == count:
        return rows
    return np.array([np.interp(range(count), _sampled(count, step_s), q) for q in rows.T]).T


def _comfortable(context: ForecastContext, product: Product) -> Bools:
    """The starts from which the whole step stays inside the comfort band throughout."""
    change_c = product.step_c if product.sheds == context.thermal.cooling else -product.step_c
    band_c = context.config.site.comfort_c
    if band_c is None:
        return np.ones(1, dtype=bool)
    lacking_c = np.abs(change_c - allowed_offset_c(change_c, context.outlook.setpoint_c, band_c))
    return np.asarray(over_events(1.0 * (lacking_c > 0.01), context, product.duration_s) == 0)


def _overlapping(times: Ints, duration_s: int, spans: Sequence[tuple[int, int]]) -> Bools:
    """The starts whose event would overlap one of the spans."""
    overlaps = np.zeros(len(times), dtype=bool)
    for start, end in spans:
        overlaps |= (times < end) & (times + duration_s > start)
    return overlaps
