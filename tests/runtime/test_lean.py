import subprocess
import sys

SCRIPT = """
import sys
from flexedge.runtime.memory import stay_lean
stay_lean()

import numpy as np
import flexedge.site.agent, flexedge.runtime.service
from flexedge.runtime.storage.database import in_memory
in_memory()
assert np.median(np.unique([3, 1, 1, 2])) == 2
heavy = {"email", "http.client", "narwhals.dataframe", "numpy.ma.core", "scipy._lib", "torch"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)

from dateutil.parser import parse
from importlib.metadata import version
import narwhals.stable.v2 as nw, scipy.constants, urllib.request
assert parse("2026-06-01").month == 6
assert version("numpy") == np.__version__
assert nw.col("a") is not None and scipy.constants.hour == 3600
assert urllib.request.Request("http://127.0.0.1/").host == "127.0.0.1"
masked = np.ma.array([1, 2], mask=[0, 1])
assert np.ma.isMaskedArray(masked) and np.ma.is_masked(masked)
"""


def test_what_the_daemon_does_not_use_is_imported_only_when_asked_for():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
