import pytest

from flexedge.stats.student import t_quantile


@pytest.mark.parametrize(
    ("freedom", "upper"), [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (6, 2.447), (31, 2.040)]
)
def test_it_gives_the_tabulated_values(freedom, upper):
    quantiles = t_quantile([0.025, 0.5, 0.975], freedom)
    assert quantiles == pytest.approx([-upper, 0, upper], abs=5e-4)
