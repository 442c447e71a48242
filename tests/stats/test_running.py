import numpy as np
import pytest

from flexedge.stats.running import RunningMean, RunningMeans


def test_a_running_mean_forgets_and_lets_no_nan_in():
    means = RunningMeans(1, memory=2)
    for value in (0, 4, np.nan, 10):
        means.update([value])
    assert means.get() == [6]


def test_a_prior_of_zero_counts_as_much_as_any_other():
    mean = RunningMean(10, 0.0, count=10)
    mean.update(1)
    assert mean.get() == pytest.approx(0.1)


@pytest.mark.parametrize("saved_after", [0, 2, 4, 7])
def test_a_restored_mean_goes_on_exactly_as_the_saved_one(saved_after):
    kept, restored, rng = RunningMeans(2, 4), RunningMeans(2, 4), np.random.default_rng(0)
    for row in rng.normal(size=(saved_after, 2)):
        kept.update(row)
    restored.restore(kept.state())
    for row in rng.normal(size=(6, 2)):
        kept.update(row)
        restored.update(row)
    assert restored.get().tolist() == kept.get().tolist()
