"""The starter ensemble with site-specific inputs added: extra signals and seasonal features."""

import math

import torch
from torch import Tensor, nn

from flexedge.site.baseline.features import CALENDAR_COLUMNS, HORIZON_H
from flexedge_export.networks.quantile import Ensemble

#: Whole weeks, so that weekdays line up.
YEAR_H = 52 * 7 * 24
# Adam moves every weight about equally far, so a column that is made larger is learned faster.
_CALENDAR_GAIN = 5.0
_SEASON_GAIN = 8.0
_MEMORY_GAIN = 12.0


class SeasonalFeatures(nn.Module):
    """Each hour's time of year, and the forecast errors at the same hour of another year."""

    surprises: Tensor

    def __init__(self, first_hour: int, surprises: Tensor) -> None:
        """`surprises` is [local hours from `first_hour`, columns], and spans a year or more."""
        super().__init__()
        self._first_hour = first_hour
        self._hours = len(surprises)
        self.register_buffer("surprises", nn.functional.pad(surprises, (0, 0, 0, 1)))
        self.columns = surprises.shape[1] + 2

    def forward(self, local_hours: Tensor) -> Tensor:
        place = local_hours - self._first_hour
        years_back = 1 + (place - self._hours).clamp(min=0) // YEAR_H
        # The first year has no previous year, so it uses the next one, which is equally similar.
        other = torch.where(place < YEAR_H, place + YEAR_H, place - years_back * YEAR_H)
        other = torch.where((other < 0) | (other > self._hours), self._hours, other)
        angle = (local_hours // 24).float() * (2 * math.pi / 365.25)
        season = torch.stack([angle.sin(), angle.cos()], dim=-1)
        return torch.cat([_SEASON_GAIN * season, _MEMORY_GAIN * self.surprises[other]], dim=-1)


class TunedStarter(nn.Module):
    """The weights of the added inputs start at zero, so until trained it equals the starter."""

    gains: Tensor

    def __init__(self, starter: Ensemble, signals: int, almanac: SeasonalFeatures | None) -> None:
        """Takes over the members of `starter`. `signals` counts the last channels of `past`."""
        super().__init__()
        self.ensemble, self.almanac, self._signals = starter, almanac, signals
        added = 2 * signals + (almanac.columns if almanac else 0)
        entries = [member.get_submodule("entry") for member in starter.members]
        self.register_buffer("gains", torch.ones(entries[0].get_parameter("weight").shape[1]))
        self.gains[-CALENDAR_COLUMNS:] = _CALENDAR_GAIN
        for entry in entries:
            weight = entry.get_parameter("weight").detach() / self.gains
            entry.weight = nn.Parameter(nn.functional.pad(weight, (0, added)))

    def rows(self, past: Tensor, future: Tensor, local_hours: Tensor) -> Tensor:
        """The members' input row for each hour ahead."""
        columns = [future * self.gains]
        if self._signals:
            day = past[:, -24:, -self._signals :]
            lately = torch.cat([day[:, -1:], day.mean(1, keepdim=True)], dim=-1)
            columns.append(lately.expand(-1, HORIZON_H, -1))
        if self.almanac:
            columns.append(self.almanac(local_hours))
        return torch.cat(columns, dim=-1)

    def forward(self, past: Tensor, future: Tensor, local_hours: Tensor) -> Tensor:
        quantiles: Tensor = self.ensemble(past, self.rows(past, future, local_hours))
        return quantiles
