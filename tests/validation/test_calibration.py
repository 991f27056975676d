from itertools import product

import numpy as np
import pytest
from scipy import stats

from eqrn import Tail
from eqrn.validation import (
    christoffersen_test,
    exceedance_counts,
    kupiec_test,
    shortfall_test,
    tail_calibration,
)


def kupiec(hits, chance):
    return 2 * (stats.bernoulli.logpmf(hits, hits.mean()).sum() - stats.bernoulli.logpmf(hits, chance).sum())


def markov(hits):
    table = np.zeros((2, 2))
    np.add.at(table, (hits[:-1], hits[1:]), 1)
    independent = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return 2 * np.sum(table[table > 0] * np.log(table[table > 0] / independent[table > 0]))


def pareto_rows(seed, n=2000, shape=0.2):
    rng = np.random.default_rng(seed)
    scale = rng.uniform(1, 5, n)
    return stats.genpareto.rvs(shape, scale=scale, random_state=rng), scale


def test_counts_on_both_sides_leave_out_missing_rows():
    y = np.r_[np.arange(1000.0), np.nan]
    table = exceedance_counts(y, [4.0, 989.0], [0.01, 0.99])
    assert table[["seen", "expected", "low", "high"]].to_numpy().tolist() == [[4, 10, 4, 17], [10, 10, 4, 17]]


@pytest.mark.parametrize("observed", ["00000000", "01100100", "11100001", "10101010", "11111111"])
def test_exact_p_values_match_an_enumeration_of_all_outcomes(observed):
    hits, chance = np.array(list(observed), dtype=int), 0.3
    outcomes = np.array(list(product([0, 1], repeat=hits.size)))
    weights = stats.bernoulli.pmf(outcomes, chance).prod(axis=1)
    as_many = outcomes.sum(axis=1) == hits.sum()
    for result, statistic, weight in [
        (kupiec_test(hits, 0.5, 0.7), lambda h: kupiec(h, chance), weights),
        (christoffersen_test(hits, 0.5, 0.7), markov, as_many / as_many.sum()),
        (
            christoffersen_test(hits, 0.5, 0.7, coverage=True),
            lambda h: markov(h) + kupiec(h, chance),
            weights,
        ),
    ]:
        values = np.array([statistic(outcome) for outcome in outcomes])
        assert result.statistic == pytest.approx(statistic(hits), abs=1e-9)
        assert result.p_value == pytest.approx(weight[values >= statistic(hits) - 1e-9].sum())


@pytest.mark.parametrize("n", [4000, 40_000])
def test_p_values_approach_the_chi_squared_limit(n):
    y = np.random.default_rng(1).random(n)
    for result, freedom in [
        (kupiec_test(y, 0.9, 0.9), 1),
        (christoffersen_test(y, 0.1, 0.1, coverage=True), 2),
    ]:
        assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, freedom), abs=0.03)


def test_shortfall_test_keeps_its_size_and_finds_a_tail_that_is_too_light():
    results = [shortfall_test(y, Tail(0, scale, 0.2, 1), 0.98) for y, scale in map(pareto_rows, range(40))]
    assert np.mean([result.statistic for result in results]) == pytest.approx(1, abs=0.1)
    assert stats.kstest([result.p_value for result in results], "uniform").pvalue > 0.01
    # The quantile is right here, so no count of exceedances could object.
    y, scale = pareto_rows(0, 10_000, shape=0.4)
    light = Tail(stats.genpareto.ppf(0.98, 0.4, scale=scale), 3 * scale, 0.0, 0.02)
    result = shortfall_test(y, light, 0.98)
    assert result.statistic > 2
    assert result.p_value < 0.01


def test_shortfall_test_is_the_same_on_the_lower_side_and_undefined_without_a_mean():
    y, scale = pareto_rows(0)
    upper = shortfall_test(y, Tail(0, scale, 0.2, 1), 0.99)
    lower = shortfall_test(-y, Tail(0, scale, 0.2, 1, side="lower"), 0.01)
    assert (lower.statistic, lower.p_value) == pytest.approx((upper.statistic, upper.p_value))
    assert np.isnan(shortfall_test(y, Tail(0, scale, 1.2, 1), 0.99).p_value)


def test_tail_calibration_tells_right_from_wrong():
    y, scale = pareto_rows(0, 20_000)
    right, wrong = (tail_calibration(y, Tail(0, scale, shape, 1), 10.0) for shape in (0.2, -0.1))
    assert right.expected == pytest.approx(stats.genpareto.sf(10, 0.2, scale=scale).sum())
    assert right.ratio == pytest.approx(1, abs=0.06)
    assert right.p_value > 0.01 > wrong.p_value
    assert wrong.ratio > 1.5


def test_tail_calibration_stays_right_where_a_threshold_lies_beyond_the_value():
    y, scale = pareto_rows(1, 20_000)
    threshold = stats.genpareto.ppf(0.8, 0.2, scale=scale)
    y[:5] = np.nan
    result = tail_calibration(y, Tail(threshold, scale + 0.2 * threshold, 0.2, 0.2), np.full(y.size, 5.0))
    assert result.ratio == pytest.approx(1, abs=0.05)
    assert result.p_value > 0.01
