"""Converts a series' timestamps to the UTC interval that each row covers."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.errors import InputError
from flexedge.files.exports.blocks import Block
from flexedge.files.exports.clock_changes import on_the_new_clock
from flexedge.files.exports.options import Edge
from flexedge.files.exports.spans import usual_gap
from flexedge.files.tables.cells import shown
from flexedge.files.tables.dates import Stamps, has_date
from flexedge.files.tables.localtime import meanings, to_utc
from flexedge.timeline.grid import DAY_S, HOUR_S

Rows = Ints | slice

#: Up to this interval, mistaking end stamps for start stamps shifts the load too little to matter.
_HARMLESS_S = 300


@dataclass(frozen=True)
class Timing:
    block: Block
    title: str
    stamps: Stamps
    zone: tzinfo
    #: Whether stamps mark the interval's start or end, if the header or the user has said so.
    edge: Edge | None
    ends: Stamps | None
    lengths_s: Floats | None
    #: Whether `zone` was taken from the number of rows on a clock-change day.
    is_zone_inferred: bool = False

    def describe(self) -> str:
        offsets = "their own offsets" if self._has_offsets else f"the clock of {self.zone}"
        order = f", {self.stamps.order}" if self.stamps.order else ""
        account = f"times from {shown(self.title or 'the dates')}{order}, by {offsets}"
        if self.is_zone_inferred:
            account += " (assumed, as the 25-hour day has rows for 24; else pass --timezone)"
        elif not self._has_offsets:
            walls = self.stamps.wall_s
            before, after = meanings(walls, self.zone)
            repeated = walls[before < after]
            if len(np.unique(repeated)) == len(repeated) > 0:
                account += (
                    " (assumed: the hour that it repeats in autumn is there only once; "
                    "if the file keeps another clock, pass --timezone)"
                )
        return account

    def times(self, rows: Rows, edge: Edge = "start") -> Floats:
        """The stamps in UTC; NaN for a time that the local clock skipped."""
        wall_s = self._wall_s(rows)
        times = wall_s - self.stamps.offset_s[rows]
        local = np.isnan(times)
        if not local.any():
            return times
        readings = [to_utc(wall_s[local], self.zone)]
        if edge == "end":
            # At a clock change, some exports write an interval's end with the offset of its start.
            readings.append(to_utc(wall_s[local] - 1, self.zone) + 1)
        times[local] = readings[0] if len(readings) == 1 else max(readings, key=_distinct)
        return times

    def lengths(self, rows: Rows, starts: Floats) -> Floats | None:
        """The length of each row's interval, if the file states it."""
        if self.ends is None:
            return None if self.lengths_s is None else self.lengths_s[rows]
        wall_s = np.nan_to_num(self.ends.wall_s[rows])
        # An end at midnight may carry the date of the day that just ended.
        wall_s += DAY_S * (self.stamps.wall_s[rows] - wall_s > DAY_S / 2)
        early, late = (meaning - starts for meaning in meanings(wall_s, self.zone))
        local = np.where((early > 0) & ((early < late) | (late <= 0)), early, late)
        stated = wall_s - self.ends.offset_s[rows] - starts
        lengths = np.round(np.where(np.isnan(stated), local, stated))
        # "00:00 to 00:14" and "to 00:14:59" include their last minute or second.
        lengths += np.where(lengths % 60 == 59, 1, 60 * (lengths % 300 == 240))
        valid = lengths > 0
        return np.where(valid, lengths, np.median(lengths[valid])) if valid.any() else None

    def edge_of(self, rows: Rows, site: tzinfo) -> tuple[Edge, str]:
        """Whether stamps mark the start or the end of each interval, and the reason, for the log.

        Where it is not stated, it is inferred from the fact that downloads cover whole days.
        """
        if self.edge:
            return self.edge, ""
        if (self.stamps.clock_s[rows] == DAY_S).any():
            return "end", " (days end at 24:00)"
        wall_s = self._wall_s(rows)
        ordered = np.unique(wall_s)
        usual_s = usual_gap(ordered)
        # The interval may change within the file, so each end is judged by its own.
        opening_s, closing_s = (usual_gap(part) or usual_s for part in (ordered[:9], ordered[-9:]))
        clocks = [np.array([wall_s.min(), wall_s.max()])]
        if self._has_offsets or self.zone is not site:
            limits = clocks[0] - np.nan_to_num(self.stamps.offset_s[rows][[0, -1]])
            clocks.insert(0, limits + limits - meanings(limits, site)[0])
        for first, last in np.array(clocks) % DAY_S:
            if first == opening_s and last == 0:
                return "end", " (the first is one interval after midnight, the last at midnight)"
        for first, last in np.array(clocks) % DAY_S:
            if first == 0 or (first != opening_s and last + (closing_s or 0) == DAY_S):
                return "start", " (as whole days begin or end with them)"
        # A download begins with a whole day, though its last rows may not have arrived yet.
        is_download = any(map(has_date, self.block.preamble))
        is_local = np.nan_to_num(self.stamps.offset_s[rows]).any() and self.times(rows)[0] % DAY_S
        if clocks[0][0] % DAY_S == opening_s and (is_download or is_local):
            return (
                "end",
                " (assumed from the first, one interval after midnight; else pass --stamps)",
            )
        if usual_s is None or not _HARMLESS_S < usual_s <= HOUR_S or self._is_logged(site):
            return "start", " (assumed; else pass --stamps end)"
        raise InputError(
            f"{self.block.name}: nothing shows whether the times in {shown(self.title)} mark the "
            "start or the end of each interval. Say which with --stamps start or --stamps end."
        )

    @property
    def _has_offsets(self) -> bool:
        return not np.isnan(self.stamps.offset_s).all()

    def _is_logged(self, site: tzinfo) -> bool:
        """Loggers and databases, which write UTC or offsets, stamp an interval by its start."""
        return self._has_offsets or self.zone is not site

    def _wall_s(self, rows: Rows) -> Floats:
        wall_s = self.stamps.wall_s[rows]
        # Some exports write a day's last stamp as 00:00 with that same day's date.
        back = np.flatnonzero((np.diff(wall_s) <= HOUR_S - DAY_S) & (wall_s[1:] % DAY_S == 0)) + 1
        following = np.append(wall_s, np.inf)[back + 1]
        same_day = wall_s[back - 1] - wall_s[back] < DAY_S
        wall_s[back[same_day & (following > wall_s[back] + DAY_S)]] += DAY_S
        if self.ends is not None and not self._has_offsets:
            return on_the_new_clock(wall_s, self.ends.wall_s[rows], self.zone)
        return wall_s


def _distinct(times: Floats) -> int:
    return int((np.diff(np.sort(times)) > 0).sum())
