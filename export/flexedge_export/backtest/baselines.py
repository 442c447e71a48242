"""The plain forecasts that a model has to beat."""

from collections.abc import Callable
from functools import partial

import numpy as np

from flexedge.arrays import Floats, Ints, filled
from flexedge.site.verification.market import high_x_of_y, mean_of_10
from flexedge.stats.quantiles import MEDIAN, QUANTILES
from flexedge.timeline.grid import DAY_S, WEEK_S
from flexedge.timeline.history import History

#: The load at `times`, from a history that ends where they begin.
Rule = Callable[[History, str, Ints], Floats]
#: A baseline's interval comes from its own errors over this long.
ERROR_WINDOW_S = 28 * DAY_S


def _first_known(loads: Floats) -> Floats:
    return np.asarray(loads[np.isnan(loads).argmin(axis=0), np.arange(loads.shape[1])])


def _last_like_day(history: History, signal: str, times: Ints) -> Floats:
    """The latest day of the same type, or any recent day if none, as on a site's first weekend."""
    any_days = times - DAY_S * np.arange(1, 4)[:, None]
    earlier = np.concatenate([history.like_times(times, 10), any_days])
    return _first_known(history.normal_at(signal, earlier))


def _last_week(history: History, signal: str, times: Ints) -> Floats:
    """The same weekday and time on the local clock, in the latest week that has it."""
    local, step_s = history.calendar.local, history.grid.step_s
    weeks = []
    for back_s in WEEK_S * np.arange(1, 5):
        clock_change_s = local(times) - back_s - local(times - back_s)
        weeks.append(times - back_s + clock_change_s // step_s * step_s)
    return _first_known(history.normal_at(signal, np.array(weeks)))


def _days(history: History, times: Ints) -> list[Ints]:
    """Split `times` by local day, since market baselines are computed per day."""
    return np.split(times, 1 + np.flatnonzero(np.diff(history.calendar.days(times))))


def _mean_of_10(history: History, signal: str, times: Ints, adjust: bool) -> Floats:
    days = enumerate(_days(history, times))
    rules = [mean_of_10(history, signal, day, adjust and place == 0) for place, day in days]
    return np.concatenate([rule.baseline_kw for rule in rules])


def _high_4_of_5(history: History, signal: str, times: Ints) -> Floats:
    rules = [high_x_of_y(history, signal, day, 4, 5) for day in _days(history, times)]
    return np.concatenate([rule.baseline_kw for rule in rules])


RULES: dict[str, Rule] = {
    "last week": _last_week,
    "last like day": _last_like_day,
    "mean of 10": partial(_mean_of_10, adjust=False),
    "mean of 10, adjusted": partial(_mean_of_10, adjust=True),
    "high 4 of 5": _high_4_of_5,
}


def forecast_by_rules(history: History, signal: str, times: Ints) -> dict[str, Floats]:
    """Each rule's forecast. Where a rule has no history to use, "last like day" fills in."""
    made = {name: rule(history, signal, times) for name, rule in RULES.items()}
    return {name: filled(values, made["last like day"]) for name, values in made.items()}


def with_intervals(medians: Floats, loads: Floats, times: Ints) -> Floats:
    """Quantiles around [forecasts, steps], each from the errors that were known at its issue."""
    errors = loads - medians
    quantiles = np.full((*medians.shape, len(QUANTILES)), np.nan, np.float32)
    for row, issued in enumerate(times[:, 0]):
        lately = slice(int(np.searchsorted(times[:, 0], issued - ERROR_WINDOW_S)), row)
        known = errors[lately][(times[lately] < issued) & ~np.isnan(errors[lately])]
        if len(known):
            offsets = np.quantile(known, QUANTILES)
            offsets = np.where(QUANTILES < 0.5, offsets.clip(max=0), offsets.clip(min=0))
            offsets[MEDIAN] = 0
            floor = -np.inf if (medians[: row + 1] < 0).any() else 0
            quantiles[row] = np.maximum(medians[row, :, None] + offsets, floor)
    return quantiles
