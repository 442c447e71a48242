import runpy

import numpy as np
from click.testing import CliRunner

from flexedge.site.capacity import simulated
from flexedge.site.capacity.curve import Parameters
from flexedge.site.capacity.response import Regime
from flexedge_export.priors.__main__ import main
from flexedge_export.priors.simulation import QUIET_DAYS, simulate


def test_a_simulated_building_follows_its_events_and_nothing_else_parts_its_two_runs():
    shares = []
    for building in simulate(12, QUIET_DAYS + 10):
        saved_kw = building.baseline_kw - building.columns["hvac_kw"]
        assert not saved_kw[building.times < building.events[0].start_s].any()
        assert 10 < building.columns["indoor_temp_c"].min() < 24
        for event in building.events:
            during = (building.times >= event.start_s) & (building.times < event.end_s)
            sign = 1 if event.sheds(building.cooling) else -1
            shares.append(sign * saved_kw[during].sum() / building.baseline_kw[during].sum())
    assert 0.1 < np.median(shares) < 0.4


def test_the_command_writes_a_table_like_the_one_that_ships(tmp_path):
    out = tmp_path / "simulated.py"
    done = CliRunner().invoke(main, ["--out", str(out), "--buildings", "2", "--rounds", "1"])
    assert done.exit_code == 0
    written = runpy.run_path(str(out))
    assert set(written["KEYS"]) <= set(simulated.KEYS)
    for table in (written, vars(simulated)):
        assert tuple(table["MEANS"]) == tuple(table["DEVIATIONS"]) == Parameters._fields
        assert np.min(list(table["DEVIATIONS"].values())) > 0
    regimes = [Regime(s, cooling) for s in ("hvac_kw", "total_kw") for cooling in (True, False)]
    assert {r.key(sheds) for r in regimes for sheds in (True, False)} == set(simulated.KEYS)
