"""The offers: each direction, set-point step and duration, for each start."""

import numpy as np

from flexedge.arrays import Bools, Floats
from flexedge.messages.capacity import Basis, Capacity, Offer, Product, direction_of
from flexedge.messages.common import bounds_by_level, numbers
from flexedge.messages.event import Event
from flexedge.messages.result import Promise
from flexedge.site.capacity.conditions import conditions_at, over_events
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.site.context import ForecastContext
from flexedge.site.thermal.comfort import allowed_offset_c
from flexedge.stats.quantiles import MEDIAN
from flexedge.timeline.stamps import utc

#: With shorter steps than this, offers are worked out this far apart and interpolated.
_RESOLUTION_S = 900


class Offers:
    """All that a site offers at one moment."""

    def __init__(
        self,
        context: ForecastContext,
        response: ResponseModel,
        prior: Prior,
        readiness: tuple[Floats, Floats],
    ) -> None:
        """`readiness` is `Battery.readiness`: the available share of the usual shed and absorb."""
        self._context = context
        regime = Regime(context.forecast.signal, context.thermal.cooling)
        settings = context.config.offer
        self._basis: dict[bool, Basis] = {
            s: response.basis(regime, s, prior) for s in (True, False)
        }
        self._tables: dict[Product, Floats] = {}
        for duration_s in (60 * minutes for minutes in settings.duration_min):
            count = len(over_events(context.forecast.median, context, duration_s))
            stride = max(1, _RESOLUTION_S // context.forecast.step_s)
            starts = np.unique(np.append(np.arange(0, count, stride), count - 1))
            conditions = conditions_at(context, duration_s, starts)
            for sheds, ready in zip((True, False), readiness, strict=True):
                for step_c in settings.step_c:
                    product = Product(direction_of(sheds), step_c, duration_s)
                    table = response.predict(regime, product, conditions, prior)
                    if len(starts) < count:
                        table = np.array([np.interp(range(count), starts, q) for q in table.T]).T
                    table = np.minimum(table, table * ready[:count, None])
                    self._tables[product] = table * self._comfortable(product)[:, None]

    def capacity(self) -> Capacity:
        context, thermal = self._context, self._context.thermal
        products = sorted(self._tables, key=lambda c: (not c.sheds, c.step_c, c.duration_s))
        booked = {
            duration_s: self._booked(duration_s) for duration_s in {c.duration_s for c in products}
        }
        offers = []
        for product in products:
            table = self._tables[product] * ~booked[product.duration_s][:, None]
            least, most = bounds_by_level(table, context.config.offer.confidence)
            offers.append(
                Offer(
                    direction=product.direction,
                    step_c=product.step_c,
                    duration_s=product.duration_s,
                    basis=self._basis[product.sheds],
                    median_kw=numbers(table[:, MEDIAN]),
                    min_kw=least,
                    max_kw=most,
                )
            )
        head = context.head()
        if self._basis[True] == "events":
            head["flags"] = [flag for flag in head["flags"] if flag != "estimated_hvac_share"]
        if any(starts.any() for starts in booked.values()):
            head["flags"].append("event_booked")
        return Capacity(**head, mode="cooling" if thermal.cooling else "heating", offers=offers)

    def promise(self, event: Event) -> Promise | None:
        """What is offered for this very event, if anything."""
        context, forecast = self._context, self._context.forecast
        sheds = event.sheds(context.thermal.cooling)
        table = self._tables.get(
            Product(direction_of(sheds), abs(event.setpoint_change_c), event.duration_s)
        )
        index = (event.start_s - forecast.start) // forecast.step_s
        if table is None or not 0 <= index < len(table):
            return None
        least, most = bounds_by_level(table[[index]], context.config.offer.confidence)
        return Promise(
            issued=utc(context.now),
            basis=self._basis[sheds],
            median_kw=round(float(table[index, MEDIAN]), 3),
            min_kw={level: values[0] for level, values in least.items()},
            max_kw={level: values[0] for level, values in most.items()},
        )

    def _comfortable(self, product: Product) -> Bools:
        """The starts from which the whole step stays inside the comfort band throughout."""
        context = self._context
        change_c = product.step_c if product.sheds == context.thermal.cooling else -product.step_c
        band_c = context.config.site.comfort_c
        if band_c is None:
            return np.ones(1, dtype=bool)
        lacking_c = np.abs(
            change_c - allowed_offset_c(change_c, context.outlook.setpoint_c, band_c)
        )
        return np.asarray(over_events(1.0 * (lacking_c > 0.01), context, product.duration_s) == 0)

    def _booked(self, duration_s: int) -> Bools:
        """The starts whose event would overlap one that the site has already accepted."""
        forecast = self._context.forecast
        times = forecast.times[: len(over_events(forecast.median, self._context, duration_s))]
        booked = np.zeros(len(times), dtype=bool)
        for event in self._context.events.unverified():
            booked |= (times < event.end_s) & (times + duration_s > event.start_s)
        return booked
