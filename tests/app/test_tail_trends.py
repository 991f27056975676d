import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.fixture
def analyse(eqrn_command):
    def run(*words):
        result = eqrn_command("tail", *words, "--out", "run", "--overwrite")
        assert result.status == 0, result.err
        return result.out, json.loads(Path("run/metrics.json").read_text())

    return run


@pytest.fixture
def minima():
    """Sixty annual minima that fall by 0.5 a year, with an idle index that is missing once."""
    year, rng = np.arange(1961, 2021), np.random.default_rng(0)
    low = 200 - stats.genextreme.rvs(0.1, 0.5 * (year - 1961), 5, random_state=rng)
    index = np.r_[np.nan, rng.normal(size=59)]
    pd.DataFrame({"year": year, "low": low, "enso": index}).to_csv("minima.csv", index=False)
    return "minima.csv", "--target", "low", "side=lower"


def test_fremantle_has_coles_trend(analyse, reference_data):
    file = reference_data / "thresholds" / "fremantle.csv"
    out, metrics = analyse(file, "--target", "SeaLevel", "covariates=[year]", "periods=[100]")
    assert metrics["log_likelihood"] == pytest.approx(49.9, abs=0.05)
    last = pd.read_csv("run/return_levels.csv").set_index("year").loc[1989]
    assert last["lower"] < last["return_level"] == pytest.approx(2.004, abs=5e-4)
    for text in (out, Path("run/report.html").read_text()):
        assert "The extremes change with year (p = 0.00052)" in text


def test_falling_minima_and_an_idle_covariate(analyse, minima):
    out, metrics = analyse(*minima, "covariates=[year,enso]", "periods=[10]")
    assert "The extremes change with year" in out
    assert "No change with enso is established" in out
    assert metrics["n_values"] == 59
    levels = pd.DataFrame(metrics["return_levels"]).query("varied == 'year'")
    truth = 200 - stats.genextreme.isf(0.1, 0.1, 0.5 * (levels["year"] - 1961), 5)
    assert ((levels["lower"] < truth) & (truth < levels["upper"])).all()


def test_days_that_grow_in_proportion_change_in_location_and_scale(analyse):
    days = pd.date_range("1981-01-01", "2020-12-31", name="date")
    growth = np.exp(0.01 * (days.year - 1981))
    pd.DataFrame({"x": growth * stats.expon.rvs(size=days.size, random_state=0)}, days).to_csv("x.csv")
    out, metrics = analyse("x.csv", "covariates=year", "scale_covariates=year", "threshold=5", "periods=[10]")
    assert "The extremes change with year" in out
    assert {row["without"]: row["df"] for row in metrics["tests"]}["both:year"] == 2
    levels = [row["return_level"] for row in metrics["return_levels"]]
    assert levels == pytest.approx(np.log(3652.5) * growth[[0, -1]], rel=0.15)
    assert len(pd.read_csv("run/peaks.csv")["residual"].dropna()) == metrics["n_peaks"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["covariates=[ensso]"], "Did you mean 'enso'"),
        (["covariates=[low]"], "the name of the target"),
        (["scale_covariates=[year]"], "covariates is not"),
        (["covariates=[year]", "scale_covariates=[enso]"], "must name some of the covariates"),
        (["covariates=[year]", "quantiles=[0.01]"], "quantiles does not apply"),
        (["covariates=[year]", "threshold=190"], "threshold does not apply to annual extremes"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(eqrn_command, minima, settings, words):
    result = eqrn_command("tail", *minima, *settings)
    assert (result.status, words in result.err) == (1, True), result.err
