import numpy as np
import pytest
from scipy import stats

from eqrn import EqrnError
from eqrn.distributions.gev import GEV


@pytest.mark.parametrize("shape", [-0.6, -1e-12, 0, 0.4])
def test_equals_scipy_inside_and_outside_the_support(shape):
    ours, truth = GEV(10, 2, shape), stats.genextreme(-shape, 10, 2)
    values, levels = np.linspace(0, 40, 37), np.array([1e-9, 0.3, 0.999])
    assert ours.exceedance_probability(values) == pytest.approx(truth.sf(values), rel=1e-9, abs=0)
    assert ours.density(values) == pytest.approx(truth.pdf(values))
    assert ours.quantile(levels) == pytest.approx(truth.ppf(levels))
    assert ours.return_level([2, 1e12]) == pytest.approx(truth.isf([0.5, 1e-12]))
    assert ours.return_period(ours.return_level(100)) == pytest.approx(100)
    assert stats.kstest(ours.sample(2000, random_state=0), truth.cdf).pvalue > 0.01


def test_bad_arguments():
    with pytest.raises(EqrnError, match="scale is -1"):
        GEV(0, -1, 0)
    with pytest.raises(EqrnError, match="period is 1.0"):
        GEV(0, 1, 0).return_level(1)
