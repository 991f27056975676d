"""The coverage of return levels under a trend, and the size of the test for one.

Each case has a record with a trend and, from the same noise, one without. The first is asked for the 95%
intervals of the 100-year level in its last year and of the slope; the second for the test of all effects at
5%. Every setting is the default, and a fit that is refused counts as a miss.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from classical.coverage import PERSISTENCE, SHAPE, YEARS, clustered_series
from common import print_table
from scipy import stats

from eqrn import EqrnError, EqrnWarning, PeaksOverThreshold
from eqrn.classical import fit_gev

PERIOD = 100


class Case(NamedTuple):
    noise: pd.Series
    year: np.ndarray  # from 0 at the start of the record to 1 at its end
    level: float  # the noise's true return level
    rise: float  # of the location over the record: one scale of the annual maximum
    widening: float = 0.0  # of the log scale


def maxima(years, shape, widening=0.0):
    def draw(seed):
        law = stats.genextreme(-shape)
        noise = pd.Series(law.rvs(years, random_state=seed))
        return Case(noise, np.linspace(0, 1, years), law.isf(1 / PERIOD), 1.0, widening)

    return draw


def days(clustered):
    def draw(seed):
        noise, a_year = clustered_series(seed), 365.25 * (1 - PERSISTENCE)
        if not clustered:
            noise[:], a_year = np.random.default_rng(seed).exponential(size=noise.size) ** -SHAPE, 365.25
        year = (noise.index.year - noise.index.year[0]).to_numpy()
        return Case(noise, year / year[-1], (PERIOD * a_year) ** SHAPE, SHAPE * a_year**SHAPE)

    return draw


CASES = {
    "GEV, 50 years, shape -0.1": maxima(50, -0.1),
    "GEV, 50 years, shape 0.2": maxima(50, 0.2),
    "GEV, 100 years, shape 0.1": maxima(100, 0.1),
    "GEV, 100 years, shape 0.1, trend in the scale too": maxima(100, 0.1, widening=0.4),
    f"Peaks, {YEARS} years of independent days": days(clustered=False),
    f"Peaks, {YEARS} years of clustered days": days(clustered=True),
}


def fitted(values, case):
    covariates = {"covariates": {"year": case.year}, "scale_covariates": ["year"] if case.widening else None}
    if isinstance(values.index, pd.DatetimeIndex):
        return PeaksOverThreshold().fit(values, **covariates).trend_
    return fit_gev(values, **covariates)


def outcome(case):
    """Say whether the level is covered, the slope is covered, no trend is rejected, and a fit is refused."""
    try:
        trend = fitted(case.rise * case.year + np.exp(case.widening * case.year) * case.noise, case)
        rejected = fitted(case.noise, case).likelihood_ratio_tests().loc["all", "p_value"] < 0.05
    except EqrnError:
        return False, False, True, True
    (lower,), (upper,) = trend.return_level_interval(PERIOD, covariates={"year": 1.0})
    truth, slope = case.rise + np.exp(case.widening) * case.level, trend.summary().loc["location:year"]
    return lower <= truth <= upper, slope["lower"] <= case.rise <= slope["upper"], rejected, False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000, help="of maxima; daily records get half")
    replicates, rows = parser.parse_args().replicates, []
    warnings.simplefilter("ignore", EqrnWarning)
    for number, (name, draw) in enumerate(CASES.items(), 1):
        count = replicates if name.startswith("GEV") else (replicates + 1) // 2
        shares = np.mean([outcome(draw(100_000 * number + seed)) for seed in range(count)], axis=0)
        rows.append((name, count, *shares))
        print(rows[-1], flush=True)
    columns = ["Record", "Samples", "100-year level covered", "Slope covered", "Size of the test", "Refused"]
    print_table("95% intervals and the 5% test", pd.DataFrame(rows, columns=columns))
