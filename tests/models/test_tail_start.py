"""The starting tail, and the sparse prior that shrinks its effects."""

import numpy as np
import pytest
from scipy import stats

import eqrn
from eqrn.data import simulate
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample
from eqrn.models.tail.posterior import SparsePrior, input_chances
from eqrn.models.tail.start import TailStart


@pytest.mark.parametrize("estimates", [(0.01, -0.02), (0.12, 0.03), (-0.15, 0.14), (0.6, -0.05)])
def test_estimates_shrink_to_the_posterior_mean_found_by_sampling(estimates):
    chance, errors = 0.3, np.array([0.06, 0.05])
    sizes = np.array([[0, 0.6, 0.3, 0.1], [0.4, 0.5, 0.1, 0]])
    rng, draws = np.random.default_rng(0), 1_000_000
    spreads = np.column_stack([rng.choice([0, 0.08, 0.2, 1], draws, p=chances) for chances in sizes])
    effects = rng.normal(0, spreads) * (rng.random((draws, 1)) < chance)
    likelihood = stats.norm.pdf(estimates, effects, errors).prod(axis=1)

    prior = SparsePrior(np.array([chance]), sizes[None])
    (variances,) = prior.variances(np.array([estimates]), errors[None] ** 2)
    shrunk = estimates * variances / (variances + errors**2)
    np.testing.assert_allclose(shrunk, np.average(effects, axis=0, weights=likelihood), atol=0.002)


def test_an_input_that_moves_step_one_is_likelier_to_move_the_tail():
    X = np.random.default_rng(0).uniform(-1, 1, (5, 4000))
    chances = input_chances(X[2, :, None] ** 2, [*X, np.ones(4000)])
    assert chances[2] > 10 * np.delete(chances, 2).max()
    assert 0 < chances.min() < chances.max() < 1


def fitted_shapes(shape):
    """Fit exact GPD excesses, with one input that may move the shape and four idle ones."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (10_000, 5))
    excess = stats.genpareto.rvs(shape(X[:, 0]), random_state=rng)
    y = np.where(rng.random(len(X)) < 0.2, excess, -1)
    # A network that cannot learn leaves the start as it is.
    tail = eqrn.TailNetwork(members=1, training=eqrn.Training(max_epochs=1, learning_rate=1e-9))
    return X[:, 0], eqrn.EQRN(tail=tail).fit(X, y, threshold=0).predict_tail(X, threshold=0).shape


def test_an_effect_on_the_shape_is_found():
    x, shapes = fitted_shapes(lambda x: 0.2 + 0.25 * x)
    assert np.polyfit(x, shapes, 1) == pytest.approx([0.25, 0.2], abs=0.08)


def test_idle_inputs_leave_the_shape_alone():
    assert fitted_shapes(lambda x: 0.2 + 0 * x)[1].std() < 0.015


def test_a_start_without_a_rows_fold_cannot_foresee_its_excess():
    """Inputs and quantiles are noise, so a scale that rises with the excess has seen it."""
    rng, correlations = np.random.default_rng(0), []
    for _ in range(20):
        rows, excess = Rows.independent(rng.normal(size=(100, 3)), tuple("abc")), rng.exponential(size=100)
        values = rng.exponential(size=(100, 5)).cumsum(axis=1)
        quantiles = Quantiles(np.array([0.5, 0.65, 0.8, 0.9, 0.95]), values, 0.8)
        sample = Sample(rows, quantiles.threshold + excess, quantiles, np.arange(100) % 5, 0.2)
        start, moves = TailStart.cross_fit(sample, (-0.9, 0.98), follows=True, varying=True)
        log_nu = np.log(start.parameters(rows, quantiles)[0])
        correlations.append([np.corrcoef(excess, guess)[0, 1] for guess in (log_nu, log_nu + moves[:, 0])])
    seen, held_out = np.mean(correlations, axis=0)
    assert seen > 0.15
    assert held_out == pytest.approx(0, abs=0.06)


def test_noise_in_step_one_does_not_blow_the_tail_up():
    """On this sample the skew of step 1's quantiles seems to move the shape, by chance."""
    data = simulate.independent(2, 10_000, 17201)
    X, truth = data.frame.drop(columns="y"), data.quantile(0.999)[7000:]
    forecast = eqrn.EQRN().fit(X[:7000], data.frame["y"][:7000]).predict(X[7000:], 0.999)
    assert np.sqrt(np.mean((forecast - truth) ** 2)) < 0.7 * truth.std()
    assert forecast.max() < 2 * truth.max()
