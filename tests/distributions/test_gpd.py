import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from eqrn import GPD, EqrnError

SHAPES = [-1.0, -0.4, -1e-9, 0.0, 1e-300, 1e-9, 0.3, 2.0]


@pytest.mark.parametrize("shape", SHAPES)
def test_matches_scipy_inside_and_outside_the_support(shape):
    ours, reference = GPD(2.5, shape), stats.genpareto(shape, scale=2.5)
    values = np.array([-1, 0, 0.3, 2.4, 6.0, 6.3, 80.0])
    levels = np.array([1e-12, 0.1, 0.9, 0.9999])
    np.testing.assert_allclose(ours.exceedance_probability(values), reference.sf(values), rtol=1e-12)
    np.testing.assert_allclose(ours.density(values), reference.pdf(values), rtol=1e-12)
    np.testing.assert_allclose(ours.quantile(levels), reference.ppf(levels), rtol=1e-12)


@pytest.mark.parametrize("shape", [-0.2, -1e-13, 1e-13, 0.5])
def test_is_accurate_at_a_probability_of_one_in_a_trillion(shape):
    with mpmath.workdps(60):
        exact = float(3 / mpmath.mpf(shape) * (mpmath.mpf(10) ** (12 * mpmath.mpf(shape)) - 1))
    assert GPD(3, shape).return_level(1e12) == pytest.approx(exact, rel=1e-13)
    assert GPD(3, shape).exceedance_probability(exact) == pytest.approx(1e-12, rel=1e-11, abs=0)


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.4])
def test_expected_shortfall_is_the_mean_of_the_higher_quantiles(shape):
    mean = integrate.quad(stats.genpareto(shape, scale=2).isf, 0, 0.05)[0] / 0.05
    assert GPD(2, shape).expected_shortfall(0.95) == pytest.approx(mean, rel=1e-7)


def test_expected_shortfall_is_infinite_from_a_shape_of_one():
    assert np.isposinf(GPD(1, [1.0, 1.5]).expected_shortfall(0.9)).all()


def test_infinite_values_have_no_probability_or_density():
    gpd = GPD(1, [-0.5, 0, 0.5])
    assert (gpd.exceedance_probability(np.inf) == 0).all()
    assert (gpd.density(np.inf) == 0).all()


def test_samples_follow_each_set_of_parameters():
    draws = GPD([1, 5], [-0.3, 0.4]).sample(5000, random_state=0)
    assert stats.kstest(draws[0], stats.genpareto(-0.3, scale=1).cdf).pvalue > 0.01
    assert stats.kstest(draws[1], stats.genpareto(0.4, scale=5).cdf).pvalue > 0.01


def test_refuses_bad_arguments():
    with pytest.raises(EqrnError, match="scale is 0"):
        GPD(0, 0.1)
    with pytest.raises(EqrnError, match="level is 99"):
        GPD(1, 0.1).quantile(99)
