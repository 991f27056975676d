import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from eqrn import EqrnError, EqrnWarning, PeaksOverThreshold
from eqrn.classical import block_maxima, fit_gev
from eqrn.classical.likelihood import observed_errors

YEARS = np.arange(1941, 2021)
DAYS = pd.date_range("1981-01-01", "2020-12-31")


@pytest.fixture(scope="module")
def fremantle(reference_data):
    return pd.read_csv(reference_data / "thresholds" / "fremantle.csv")


def maxima(shape=0.1, seed=0, slope=0.3):
    return stats.genextreme.rvs(-shape, 100 + slope * (YEARS - 1941), 10, random_state=seed)


def scipy_loss(x, location, scale, shape):
    return min(-stats.genextreme.logpdf(x, -shape, location, abs(scale)).sum(), 1e9)


def least(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-6})


@pytest.fixture(scope="module")
def rising():
    """Independent days with a GPD of scale 2 and shape 0.1, on a base that rises by 0.1 a year."""
    noise = stats.genpareto.rvs(0.1, scale=2, size=DAYS.size, random_state=0)
    return pd.Series(noise + 0.1 * (DAYS.year - 1981), DAYS)


@pytest.fixture(scope="module")
def peaks(rising):
    return PeaksOverThreshold(12.0).fit(rising, covariates={"year": DAYS.year})


def test_fremantle_agrees_with_coles(fremantle):
    sea = fremantle["SeaLevel"]
    trend, both = (fit_gev(sea, covariates=fremantle[names]) for names in (["Year"], ["Year", "SOI"]))
    likelihoods = [-fit.negative_log_likelihood for fit in (fit_gev(sea), trend, both)]
    assert likelihoods == pytest.approx([43.6, 49.9, 53.9], abs=0.05)
    assert trend.return_level(100, covariates={"Year": [1900, 1989]}) == pytest.approx(
        [1.823, 2.004], abs=5e-4
    )
    tests = both.likelihood_ratio_tests()
    assert tests.loc[["all", "location:SOI"], "log_likelihood"].tolist() == pytest.approx(likelihoods[:2])
    assert tests.loc["all", "statistic"] == pytest.approx(2 * (53.899 - 43.567), abs=0.01)
    # In a normal regression, the likelihood ratio to the power 2 / n has a beta distribution.
    expected = stats.beta.cdf(np.exp(-2 * (53.899 - 43.567) / 86), (86 - 5) / 2, 2 / 2)
    assert tests.loc["all", "p_value"] == pytest.approx(expected, rel=0.01)


def test_estimates_and_errors_are_those_of_scipys_density():
    x, t = maxima(), YEARS - YEARS.mean()
    fit = fit_gev(x, covariates={"year": YEARS}, scale_covariates=["year"])

    def loss(p):
        return scipy_loss(x, p[0] + p[1] * t, p[2] * np.exp(p[3] * t), p[4])

    assert list(fit.parameters) == ["location", "location:year", "scale", "log_scale:year", "shape"]
    ours = np.array(list(fit.parameters.values()))
    assert fit.negative_log_likelihood == pytest.approx(loss(ours))
    assert loss(ours) <= least(loss, [110, 0.3, 10, 0.001, 0.1]).fun + 1e-6
    errors = observed_errors(loss, ours, 1e-4)
    assert list(fit.standard_errors.values()) == pytest.approx(errors, rel=0.01)
    law = stats.genextreme(-ours[4], ours[0] + ours[1] * t, ours[2] * np.exp(ours[3] * t))
    np.testing.assert_allclose(fit.return_level(50, {"year": YEARS}), law.isf(1 / 50))
    np.testing.assert_allclose(fit.return_period(130, {"year": YEARS}), 1 / law.sf(130))
    np.testing.assert_allclose(fit.residuals, stats.gumbel_r.ppf(law.cdf(x)), atol=1e-8)


@pytest.mark.parametrize(("shape", "period"), [(-0.25, 100), (0.4, 100), (0.1, 2)])
def test_the_limits_lie_where_the_profile_likelihood_reaches_its_cut_off(shape, period):
    x = maxima(shape, seed=1)
    fit = fit_gev(x, covariates={"year": YEARS})
    for limit in np.ravel(fit.return_level_interval(period, 0.9, covariates={"year": 2020})):

        def loss(p, level=limit):
            location = level - stats.genextreme.isf(1 / period, -p[2], 0, abs(p[1]))
            return scipy_loss(x, location + p[0] * (YEARS - 2020), p[1], p[2])

        starts = [[0.3, scale, own] for scale in (8, 11, 14) for own in np.arange(-0.42, 0.8, 0.05)]
        rise = least(loss, min(starts, key=loss)).fun - fit.negative_log_likelihood
        cut_off = -x.size * np.log(stats.beta.ppf(0.1, (x.size - 4) / 2, 1 / 2))
        assert 2 * rise == pytest.approx(cut_off, abs=0.01)


def test_the_limits_of_a_slope_lie_where_its_test_would_just_reject_it():
    x, year = maxima(0.3, seed=2), {"year": YEARS}
    for limit in fit_gev(x, covariates=year).summary(0.9).loc["location:year", ["lower", "upper"]]:
        tests = fit_gev(x - limit * YEARS, covariates=year).likelihood_ratio_tests()
        assert tests.loc["all", "p_value"] == pytest.approx(0.1, abs=1e-3)


def test_units_and_the_order_of_rows_and_columns_do_not_matter():
    x, index = pd.Series(maxima(), YEARS), np.random.default_rng(0).normal(size=YEARS.size)
    table = pd.DataFrame({"year": YEARS, "index": index}, YEARS)
    level = fit_gev(x, covariates=table).return_level(100, table[-2:])
    longer = pd.concat([table, table[:1].set_axis([1900])]).sample(frac=1, random_state=0)
    other = fit_gev(1e6 * x - 5, covariates=1e-4 * longer)
    assert other.return_level(100, 1e-4 * table[-2:][["index", "year"]]) == pytest.approx(1e6 * level - 5)


def test_a_daily_series_is_reduced_to_its_years(rising):
    yearly = block_maxima(rising)
    table = yearly.index.to_frame()
    assert fit_gev(rising, covariates=table).parameters == fit_gev(yearly, covariates=table).parameters


def test_peaks_recover_a_known_trend(peaks):
    rows = {"year": [1981, 2020]}
    truth = stats.genpareto.isf(1 / 36525, 0.1, scale=2) + np.array([0, 3.9])
    lower, upper = peaks.return_level_interval(100, covariates=rows)
    assert (lower < truth).all()
    assert (truth < upper).all()
    levels = peaks.return_level(2, covariates=rows)
    assert levels == pytest.approx(stats.genpareto.isf(1 / 730.5, 0.1, [0, 3.9], 2), rel=0.05)
    assert peaks.return_period(levels[1], covariates=rows)[1] == pytest.approx(2)
    assert peaks.summary().loc["location:year", "estimate"] == pytest.approx(0.1, abs=0.03)
    assert stats.kstest(peaks.trend_.residuals, "expon").pvalue > 0.1
    assert peaks.trend_.counts().iloc[-1].tolist() == pytest.approx([len(peaks.peaks_)] * 2, rel=1e-4)


def test_an_automatic_threshold_keeps_the_peaks_of_a_trend_rare():
    noise = np.random.default_rng(1).exponential(size=DAYS.size) ** -0.2
    year = (DAYS.year - 1981).to_numpy() / 39
    fit = PeaksOverThreshold(n_resamples=20).fit(
        pd.Series(noise + 0.65 * year, DAYS), covariates={"year": year}
    )
    assert fit.run_length_ == 0
    assert len(fit.peaks_) < 6 * 40
    (lower,), (upper,) = fit.return_level_interval(100, covariates={"year": 1.0})
    assert lower < 36525**0.2 + 0.65 < upper


def test_the_likelihood_of_peaks_is_a_poisson_count_and_a_gpd(peaks):
    def likelihood(year, rate, scale, shape):
        density = stats.genpareto.logpdf(peaks.peaks_, shape, 12, scale[year])
        return np.sum(density + np.log(rate[year])) - peaks.years_ * rate[DAYS.year - 1981].mean()

    location, slope, scale, shape = peaks.trend_.parameters.values()
    location = location + slope * (np.arange(1981, 2021) - np.mean(DAYS.year))
    year, rate = peaks.peaks_.index.year - 1981, -stats.genextreme.logcdf(12, -shape, location, scale)
    full = likelihood(year, rate, scale + shape * (12 - location), shape)
    assert -peaks.trend_.negative_log_likelihood == pytest.approx(full)
    constant = np.full(40, len(year) / peaks.years_), np.full(40, peaks.scale_), peaks.shape_
    null = peaks.trend_.likelihood_ratio_tests().loc["all", "log_likelihood"]
    assert null == pytest.approx(likelihood(year, *constant))


def test_the_lower_side_mirrors_the_upper_and_gaps_need_no_covariates(rising):
    x = rising.mask(DAYS.year == 1990).sample(frac=1, random_state=0)
    table = pd.DataFrame({"year": np.where(x.isna(), np.nan, x.index.year)}, x.index)
    low = PeaksOverThreshold(-12.0, side="lower").fit(-x, covariates=table)
    kept = x.dropna().sort_index()
    high, rows = PeaksOverThreshold(12.0).fit(kept, covariates={"year": kept.index.year}), {"year": 2020}
    assert low.trend_.parameters["location:year"] == pytest.approx(-high.trend_.parameters["location:year"])
    limits = np.ravel(high.return_level_interval(50, covariates=rows))
    assert np.ravel(low.return_level_interval(50, covariates=rows)) == pytest.approx(-limits[::-1])


def test_a_fit_with_a_trend_gives_no_answer_that_ignores_it(peaks, rising):
    for ask in (peaks.return_level, peaks.return_period, peaks.return_level_interval):
        with pytest.raises(EqrnError, match="depends on 'year'"):
            ask(100)
    for ask in (lambda: peaks.quantile(0.999), lambda: peaks.predict_tail([1]), peaks.replicates):
        with pytest.raises(EqrnError, match="is for a fit without covariates"):
            ask()
    with pytest.raises(EqrnError, match="fitted without covariates"):
        PeaksOverThreshold(12.0).fit(rising).return_level(100, covariates={"year": 2020})
    with pytest.warns(EqrnWarning, match="short of the threshold"):
        assert np.isnan(peaks.return_level([0.01, 10], {"year": 2020})).tolist() == [[True, False]]
    with pytest.warns(EqrnWarning, match="year is 2100, far outside"):
        peaks.return_level(100, {"year": 2100})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"covariates": {"year": YEARS[1:]}}, "79 rows for 80 values"),
        ({"covariates": pd.DataFrame({"year": YEARS}, YEARS + 1)}, "no row for 1 of the 80"),
        ({"covariates": {"year": np.r_[np.nan, YEARS[1:]]}}, "1 missing"),
        ({"covariates": {"year": YEARS.astype(str)}}, "must hold numbers"),
        ({"covariates": {"year": YEARS, "age": YEARS - 1900}}, "linear function"),
        ({"covariates": {"year": 0 * YEARS}}, "constant"),
        ({"covariates": {"year": YEARS}, "scale_covariates": ["yaer"]}, "Did you mean 'year'"),
        ({"scale_covariates": ["year"]}, "not given"),
        ({"covariates": {"year": YEARS}, "method": "lmoments"}, "method='likelihood'"),
        ({"covariates": np.random.default_rng(0).normal(size=(80, 20))}, "80 extremes for 23 parameters"),
    ],
)
def test_unusable_covariates_are_refused(arguments, words):
    with pytest.raises(EqrnError, match=words):
        fit_gev(pd.Series(maxima(), YEARS), **arguments)


def test_records_that_the_model_cannot_describe_are_refused(rising):
    year = {"year": YEARS}
    with pytest.raises(EqrnError, match="has no maximum"):
        fit_gev(maxima().clip(max=115), covariates=year)
    with pytest.raises(EqrnError, match="pile"):
        fit_gev((maxima() - 110).clip(min=0), covariates=year)
    events = rising[rising > 12]
    with pytest.raises(EqrnError, match="irregular"):
        PeaksOverThreshold(12.0).fit(events, covariates={"year": events.index.year})
    with pytest.raises(EqrnError, match="censored"):
        PeaksOverThreshold(12.0).fit(rising, censored=rising > 25, covariates={"year": DAYS.year})


def test_dependence_between_extremes_is_reported(rising):
    with pytest.warns(EqrnWarning, match="Successive residuals are correlated"):
        fit_gev(maxima() + 15 * np.sin(YEARS / 4), covariates={"year": YEARS})
    wet_years = rising + 3.0 * (DAYS.year % 2)
    with pytest.warns(EqrnWarning, match="yearly counts of peaks vary"):
        PeaksOverThreshold(15.0, run_length=0).fit(wet_years, covariates={"year": DAYS.year})
