from datetime import date

import numpy as np
import pytest

from flexedge_export.planning.loads import DailyLoads
from flexedge_export.planning.peaks import EquivalentBattery, days_needed, peak_cut, with_events

USUAL = np.array([70.0, 100, 85, 95, 60])
KWH_IN_A_GJ = 1000 / 3.6


@pytest.mark.parametrize(("event_days", "cut"), [(0, 0), (1, 5), (2, 15), (3, 20), (99, 20)])
def test_the_peak_falls_to_the_highest_day_left(event_days, cut):
    assert peak_cut(USUAL, 0.8 * USUAL, event_days) == pytest.approx(cut)


def test_events_go_to_the_highest_days():
    assert with_events(USUAL, USUAL / 2, 2).tolist() == [50, 47.5, 85, 70, 60]


def test_the_days_needed_are_those_above_the_lowest_peak_in_reach():
    assert days_needed(USUAL, 0.8 * USUAL) == 3
    assert days_needed(USUAL, 1.1 * USUAL) == 0


@pytest.mark.parametrize(
    ("kwh_per_gj", "efficiency", "cost_per_kwh", "millions"),
    [(47.39, 1, 130, 4.6), (69.90, 0.92, 140, 8.0)],
)
def test_the_papers_peak_cut_is_worth_the_papers_battery(
    kwh_per_gj, efficiency, cost_per_kwh, millions
):
    battery = EquivalentBattery(KWH_IN_A_GJ / kwh_per_gj, efficiency, cost_per_kwh)
    assert round(battery.cost(753 * KWH_IN_A_GJ) / 1e6, 1) == millions


def test_a_peak_that_rises_is_worth_no_battery():
    assert EquivalentBattery(1, 1, 100).capacity_kwh(-5) == 0


def test_gaps_are_filled_from_the_other_buildings_and_experiments_are_undone():
    truth = np.outer([1.0, 2, 5, 3], [10, 100, 40])
    kwh, raised = truth.copy(), np.zeros((4, 3), dtype=bool)
    kwh[2, 1] = kwh[0, 2] = np.nan
    kwh[1, 0], raised[1, 0] = 16, True
    loads = DailyLoads([date(2026, 7, day) for day in range(1, 5)], kwh, raised, thermal=False)
    assert loads.usual(np.log([0.8, 0.9, 0.9])) == pytest.approx(truth, rel=0.01)
