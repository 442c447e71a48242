from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.stats.cvar import worst_case, worst_sigmas


def samples(most):
    return st.lists(st.floats(0.001, 10), min_size=1, max_size=most)


@given(samples(3), samples(3))
def test_the_worst_case_is_the_worst_of_all_averages_of_j_pairs(absorbs, sheds):
    pairs = np.array(list(product(absorbs, sheds)))
    for j in range(1, len(pairs) + 1):
        brute = np.max([np.mean(some, axis=0) for some in combinations(pairs, j)], axis=0)
        ours = [worst_case(np.array(own), j / len(pairs)) for own in (absorbs, sheds)]
        assert ours == pytest.approx(brute)


@given(samples(30), st.floats(0.001, 1))
def test_at_any_risk_it_is_the_minimum_that_defines_cvar(values, risk):
    values = np.array(values)
    brute = min(edge + np.maximum(values - edge, 0).mean() / risk for edge in values)
    assert worst_case(values, risk) == pytest.approx(brute)


@pytest.mark.parametrize("risk", [0.01, 0.5, 1])
def test_sigmas_agree_with_normal_samples(risk):
    drawn = np.random.default_rng(0).normal(size=200_000)
    assert worst_sigmas(risk) == pytest.approx(worst_case(drawn, risk), abs=0.03)
