import math

import numpy as np
import pytest

from flexedge.stats.quantiles import NORMAL_SCORES, QUANTILES
from flexedge_export.backtest.metrics import cwc, interval_scores, point_scores, tag_agreement


@pytest.mark.parametrize(
    ("level", "picp", "pinaw", "printed"),
    [(0.95, 0.953, 0.176, 0.824), (0.95, 0.427, 0.168, 0.212), (0.9, 0.888, 0.122, 0.877)],
)
def test_cwc_gives_the_papers_values(level, picp, pinaw, printed):
    assert cwc(picp, pinaw, level) == pytest.approx(printed, abs=5e-4)


def test_interval_scores_of_a_worked_example():
    quantiles = np.tile(np.arange(10.0, 21), (4, 1))  # At 90 %, from 11 to 19.

    scores = interval_scores(quantiles, np.array([10.0, 11, 15, 30]), 0.9)

    assert scores.picp == 0.5
    assert scores.ace == pytest.approx(-0.4)
    assert scores.pinaw == pytest.approx(8 / 20)
    assert scores.winkler_kw == pytest.approx(8 + 20 * (1 + 11) / 4)


def test_point_scores_of_a_worked_example():
    quantiles = np.tile([[1.0], [7.0]], len(QUANTILES))

    scores = point_scores(quantiles, np.array([0.0, 10.0]))

    assert (scores.rmse_kw, scores.mae_kw) == pytest.approx((math.sqrt(5), 2))
    assert (scores.r2, scores.pinball_kw) == pytest.approx((0.8, 1))


def test_true_quantiles_beat_wider_and_narrower_ones():
    load = np.random.default_rng(0).standard_normal(5000)
    tables = [np.tile(width * NORMAL_SCORES, (len(load), 1)) for width in (1, 0.7, 1.4)]

    assert np.argmin([point_scores(table, load).pinball_kw for table in tables]) == 0
    assert np.argmin([interval_scores(table, load, 0.9).winkler_kw for table in tables]) == 0


def test_a_load_that_never_changes_has_no_r2_or_pinaw():
    quantiles, load = np.zeros((3, len(QUANTILES))), np.zeros(3)

    assert math.isnan(point_scores(quantiles, load).r2)
    assert math.isnan(interval_scores(quantiles, load, 0.9).pinaw)
    assert interval_scores(quantiles, load, 0.9).picp == 1


def test_tags_compare_the_shapes_of_whole_days():
    load = np.array([[0, 5, 10, 10.0], [0, np.nan, 1, 2]])
    forecast = np.array([[100, 110, 200, 190.0], [9, 5, 1, 0]])

    assert tag_agreement(forecast, load) == 0.75
