import numpy as np
import pytest
from scipy import stats

from eqrn import EqrnError
from eqrn.validation import conformal_margin


@pytest.mark.parametrize("law", [stats.norm(), stats.t(3)], ids=["normal", "t"])
def test_bound_reaches_a_level_beyond_the_sample_for_a_forecast_that_is_far_too_low(law):
    margins = np.array([conformal_margin(law.rvs(600, random_state=seed), 1.0, 0.9995) for seed in range(15)])
    assert law.sf(1.0 + margins).mean() <= 0.0005
    assert np.isfinite(margins).all()


def test_margin_is_where_the_profile_likelihood_meets_its_cut_off():
    y = stats.expon.rvs(size=4000, random_state=0)
    threshold, risk = np.quantile(y, 0.95), 1 - np.sqrt(0.999)
    excess, limit = y[y > threshold] - threshold, conformal_margin(y, 0.0, 0.999) - threshold
    shapes = np.linspace(-0.1, 0.8, 900)[:, None]
    scales = limit / stats.genpareto.isf(risk / 0.05, shapes)
    profile = stats.genpareto.logpdf(excess, shapes, scale=scales).sum(axis=1).max()
    best = stats.genpareto.logpdf(excess, *stats.genpareto.fit(excess, floc=0)).sum()
    assert np.sqrt(2 * (best - profile)) == pytest.approx(stats.norm.isf(risk), abs=0.01)


def test_a_moderate_level_takes_the_order_statistic():
    assert conformal_margin(np.arange(1.0, 100), 0.0, 0.8) == 80


def test_errors_that_no_gpd_fits_still_get_the_order_statistic():
    y = np.r_[np.linspace(0, 1, 19_970), np.full(30, 1.2)]
    assert conformal_margin(y, 0.0, 0.999) >= 1.2


def test_a_lower_bound_mirrors_an_upper_one():
    y = stats.t(4).rvs(1000, random_state=0)
    assert conformal_margin(-y, -2.0, 0.01) == pytest.approx(-conformal_margin(y, 2.0, 0.99))


def test_too_few_rows_are_refused():
    with pytest.raises(EqrnError, match="Hold out 200 rows"):
        conformal_margin(np.arange(100.0), 0.0, 0.999)
