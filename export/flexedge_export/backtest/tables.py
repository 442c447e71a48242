"""A backtest's figures as rows of text, for the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flexedge.arrays import known_mean, ratio
from flexedge.stats.quantiles import LEVELS
from flexedge.ui.tables import table
from flexedge_export.backtest.scoring import Backtest

_REFERENCE_RULE = "last week"


class ScoreTable(NamedTuple):
    header: Sequence[str]
    rows: list[list[str]]

    def text(self) -> str:
        return "\n".join(table([self.header, *self.rows], "<>"))


def figure_text(value: float, form: str = ".3f") -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _kw_form(result: Backtest) -> str:
    """A format that gives the site's kW errors about four significant digits."""
    rmse_kw = min(scores.point.rmse_kw for scores in result.scores.values())
    return f".{min(4, max(0, 3 - math.floor(math.log10(rmse_kw + 1e-9))))}f"


def site_table(result: Backtest, level: float) -> ScoreTable:
    kw, rows = _kw_form(result), []
    for name, scores in result.scores.items():
        point, band = scores.point, scores.by_level[level]
        figures = [
            (point.rmse_kw, kw),
            (point.mae_kw, kw),
            (point.r2, ".3f"),
            (point.pinball_kw, kw),
            (band.picp, ".3f"),
            (band.ace, "+.3f"),
            (band.pinaw, ".3f"),
            (band.cwc, ".3f"),
            (band.winkler_kw, kw),
            (scores.tag_agreement, ".3f"),
        ]
        rows.append([name, *(figure_text(*figure) for figure in figures)])
    header = ["model", "RMSE", "MAE", "R2", "pinball", "PICP", "ACE", "PINAW", "CWC", "Winkler"]
    return ScoreTable([*header, "tags"], rows)


def levels_table(result: Backtest) -> ScoreTable:
    """The models' intervals at every level."""
    kw = _kw_form(result)
    rows = [
        [
            name,
            f"{level:.0%}",
            figure_text(band.picp),
            figure_text(band.ace, "+.3f"),
            figure_text(band.pinaw),
            figure_text(band.cwc),
            figure_text(band.winkler_kw, kw),
        ]
        for name in result.models
        for level in LEVELS
        for band in [result.scores[name].by_level[level]]
    ]
    return ScoreTable(["model", "level", "PICP", "ACE", "PINAW", "CWC", "Winkler"], rows)


def fleet_table(results: Mapping[str, Backtest], level: float) -> ScoreTable:
    """Means over sites. kW errors are ratios to the "last week" rule's, so site size cancels."""
    models = [name for result in results.values() for name in result.models]
    rows = []
    for name in dict.fromkeys([*models, *(n for r in results.values() for n in r.scores)]):
        pairs = [
            (r.scores[name], r.scores[_REFERENCE_RULE])
            for r in results.values()
            if name in r.scores
        ]
        shares = [
            ratio(
                [own.point.rmse_kw, own.point.pinball_kw], [by.point.rmse_kw, by.point.pinball_kw]
            )
            for own, by in pairs
        ]
        plain = [
            [own.point.r2, band.picp, abs(band.ace), band.pinaw, band.cwc, own.tag_agreement]
            for own, _ in pairs
            for band in [own.by_level[level]]
        ]
        geometric = np.exp(known_mean(np.log(np.maximum(shares, 1e-9)), axis=0))
        means = [*geometric, *known_mean(np.array(plain), axis=0)]
        rows.append([name, str(len(pairs)), *map(figure_text, means)])
    header = [
        "model",
        "sites",
        "RMSE ratio",
        "pinball ratio",
        "R2",
        "PICP",
        "|ACE|",
        "PINAW",
        "CWC",
    ]
    return ScoreTable([*header, "tags"], rows)


def site_caption(result: Backtest, level: float) -> str:
    first, last = (result.local(time).date() for time in result.span)
    return (
        f"{result.signal} from {first} to {last}, {result.steps} steps, forecast at midnight; "
        f"errors in kW, intervals at {level:.0%}"
    )


def fleet_caption(level: float) -> str:
    return f"means over sites; ratios are to {_REFERENCE_RULE}, intervals at {level:.0%}"
