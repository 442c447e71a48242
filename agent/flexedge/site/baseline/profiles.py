"""What each hour would have been expected to draw, judging by the days before it alone."""

import numpy as np

from flexedge.arrays import filled
from flexedge.site.baseline.days import Days, average


class Profiles:
    def __init__(self, days: Days) -> None:
        self.load = load = days.load
        known = load[~np.isnan(load)]
        self.size_kw = max(float(np.abs(known).mean()), 1e-3)
        views = average(days.kin.views, load)
        views[1] = filled(views[1], views[0])
        self.usual = 0.7 * views[0] + 0.3 * views[1]
        #: Profiles with other memories: same weekday, quick, slow, any day, and unlike days.
        self.others = views[1:]
        self.reference_kw = filled(days.targets(self.usual), known.mean())
        errors = load - self.usual
        recent = days.recent(errors, 21 * 24)
        recent = np.abs(recent[~np.isnan(recent)])
        # With little history, a fifth of the load stands in for the error.
        self.scale_kw = float((recent.sum() + 0.8 * self.size_kw) / (len(recent) + 4))
        self.anomaly = errors / self.scale_kw
