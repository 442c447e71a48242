"""The starter with one site's chosen signals added to its inputs."""

import torch
from torch import Tensor, nn

from flexedge.site.baseline.features import CALENDAR_COLUMNS
from flexedge_export.networks.inputs import HourByHour
from flexedge_export.networks.starter import Starter

# Adam moves every weight about equally far, so a column that is made larger is learned faster.
_CALENDAR_GAIN = 5.0


class TunedStarter(HourByHour):
    """The weights of the added inputs start at zero, so until trained it equals the starter."""

    gains: Tensor

    def __init__(self, starter: Starter, columns: int, signals: int) -> None:
        """Takes over `starter`. `future` has `columns`, and `past` ends with `signals` channels."""
        super().__init__()
        self.starter, self._signals = starter, signals
        self.register_buffer("gains", torch.ones(columns))
        self.gains[-CALENDAR_COLUMNS:] = _CALENDAR_GAIN
        for entry in (member.get_submodule("entry") for member in starter.members):
            weight = entry.get_parameter("weight").detach().clone()
            weight[:, :columns] /= self.gains
            entry.weight = nn.Parameter(nn.functional.pad(weight, (0, 2 * signals)))

    def forward(
        self, past: Tensor, future: Tensor, last_year: Tensor, analogs: Tensor, run_ups: Tensor
    ) -> Tensor:
        columns = last_year
        if self._signals:
            day = past[:, -24:, -self._signals :]
            lately = torch.cat([day[:, -1:], day.mean(1, keepdim=True)], dim=-1)
            columns = torch.cat([columns, lately.expand(-1, future.shape[1], -1)], dim=-1)
        quantiles: Tensor = self.starter(future * self.gains, columns, analogs, run_ups)
        return quantiles
