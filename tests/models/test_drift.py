import numpy as np
import pytest
from scipy import stats

from eqrn import EqrnWarning
from eqrn.models.drift import RISE, drift_test


def spliced(level, near, far, knot=0.96):
    """Return the quantiles of a GPD whose shape changes from ``near`` to ``far`` at the level ``knot``."""
    hazard, at = -np.log1p(-level), -np.log1p(-knot)
    within = np.expm1(near * np.minimum(hazard, at)) / near
    return within + np.exp(near * at) * np.expm1(far * np.maximum(hazard - at, 0)) / far


def claims(near, far, rows=8000):
    """Return a covariate and claims that lie on their true quantiles, so that no luck decides a test."""
    rng = np.random.default_rng(1)  # The model's seed would draw this very permutation for its folds.
    x = rng.uniform(-1, 1, (rows, 1))
    return x, np.exp(x[:, 0] / 4) * spliced((rng.permutation(rows) + 0.5) / rows, near, far)


@pytest.mark.parametrize(("near", "far"), [(0.8, 0.15), (0.02, 0.5)])
def test_the_level_rises_past_a_drift_and_the_shortfall_is_right(brief, near, far):
    model = brief(intermediate_level="auto").fit(*claims(near, far))
    truth = spliced(0.99 + 0.01 * (np.arange(10**5) + 0.5) / 10**5, near, far).mean()
    assert model.intermediate_level_ >= 0.9
    assert model.predict_tail([[0.0]]).expected_shortfall(0.99) == pytest.approx(truth, rel=0.2)
    assert np.isfinite(model.predict_tail([[0.0]]).expected_shortfall(0.85))


def test_without_drift_the_choice_is_the_fit_at_the_lowest_level(brief):
    X, y = claims(0.3, 0.3, 3000)
    chosen, fixed = brief(intermediate_level="auto").fit(X, y), brief().fit(X, y)
    np.testing.assert_array_equal(chosen.predict(X, 0.999), fixed.predict(X, 0.999))


def test_a_fixed_level_warns_of_drift_and_of_its_direction(brief):
    with pytest.warns(EqrnWarning, match='shape of the tail drifts.*too large.*"auto"'):
        assert brief().fit(*claims(0.8, 0.15)).intermediate_level_ == 0.8


@pytest.mark.parametrize("limit", [np.inf, 6.0])
def test_one_gpd_seldom_passes_for_drift(limit):
    rng = np.random.default_rng(0)
    samples = stats.genpareto(0.3).rvs((40, 400), random_state=rng)
    tests = [drift_test(z.clip(max=limit), rng.uniform(1, 3, 400), z >= limit) for z in samples]
    assert sum(test.p_value < RISE for test in tests) <= 5
