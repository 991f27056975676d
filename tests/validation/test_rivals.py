import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor

from eqrn import EqrnError
from eqrn.validation import EXQAR, AdditiveTail, BoostedTail, QuantileForest, Unconditional, accuracy
from eqrn.validation.rivals import likelihood
from eqrn.validation.rivals.exqar import quantile_regressions

TAILS = [
    BoostedTail(depth=1, learning_rate=0.1, random_state=0),
    AdditiveTail(),
    AdditiveTail(constant_shape=False),
]
WHOLE = [Unconditional(), EXQAR(n_levels=20), QuantileForest(n_trees=10, min_leaf=30)]
X = np.random.default_rng(0).uniform(-1, 1, (3000, 3))


def draw(scale, shape):
    return stats.genpareto.rvs(shape, scale=scale, size=len(X), random_state=1)


@pytest.mark.parametrize("shape", [-0.4, -1e-6, 0.0, 0.3])
def test_derivatives_match_differences_also_past_the_end_point(shape):
    z, step = np.array([0.01, 1.0, 3.0, 8.0]), 1e-5

    def loss(log_scale=0.0, more_shape=0.0):
        return likelihood.losses(z, np.full(4, 0.3 + log_scale), np.full(4, shape + more_shape))

    slope, curvature, shape_slope = likelihood.derivatives(z, np.full(4, 0.3), np.full(4, shape))
    assert loss()[:3] == pytest.approx(-stats.genpareto.logpdf(z[:3], shape, scale=np.exp(0.3)))
    assert slope == pytest.approx((loss(step) - loss(-step)) / (2 * step), rel=1e-5)
    assert curvature == pytest.approx((loss(step) - 2 * loss() + loss(-step)) / step**2, rel=1e-3)
    assert shape_slope == pytest.approx((loss(0, step) - loss(0, -step)) / (2 * step), rel=1e-5)


@pytest.mark.parametrize("shape", [-0.25, 0.15])
@pytest.mark.parametrize("model", TAILS, ids=repr)
def test_tail_models_recover_a_curved_scale(model, shape):
    scale = np.exp(np.sin(3 * X[:, 0]))
    fitted = clone(model).fit(X, draw(scale, shape)).predict(X)
    # No constant has an R squared above 0.
    assert (
        accuracy(stats.genpareto.ppf(0.99, shape, scale=scale), fitted.quantile(0.99))["r_squared"][0] > 0.85
    )
    # Boosting starts from the heavier shape of the pooled excesses, and moves it slowly.
    assert fitted.shape.mean() == pytest.approx(shape, abs=0.15 if isinstance(model, BoostedTail) else 0.05)


@pytest.mark.parametrize(
    "model", [TAILS[2], BoostedTail(depth=1, learning_rate=0.2, random_state=0)], ids=repr
)
def test_tail_models_find_a_changing_shape(model):
    shape = clone(model).fit(X, draw(1.0, 0.25 + 0.3 * np.sign(X[:, 1]))).predict(X).shape
    assert shape[X[:, 1] > 0.3].mean() - shape[X[:, 1] < -0.3].mean() > 0.25


def test_boosting_chooses_deeper_trees_for_an_interaction():
    scale = np.where((X[:, 0] > 0) & (X[:, 1] > 0), 5.0, 1.0)
    model = BoostedTail(depth=(1, 2), learning_rate=0.2, random_state=0).fit(X, draw(scale, 0.1))
    assert model.depth_ == 2


@pytest.mark.parametrize("model", TAILS, ids=repr)
def test_tail_models_ignore_noise_and_units(model):
    x, z = np.c_[X, X[:, 0] > 0, np.ones(len(X))][:800], draw(2.0, 0.1)[:800]
    scale = clone(model).fit(x, z).predict(x).scale
    assert scale.std() < 0.15 * scale.mean()
    assert clone(model).fit(x / 1024, 1024 * z).predict(x / 1024).scale == pytest.approx(
        1024 * scale, rel=0.02
    )


@pytest.mark.parametrize("shape", [-1.0, 1.5])
@pytest.mark.parametrize("model", TAILS, ids=repr)
def test_tail_models_survive_a_dozen_awkward_excesses(model, shape):
    fitted = clone(model).fit(X[:12], draw(1.0, shape)[:12]).predict(100 * X[:50])
    assert np.isfinite(fitted.quantile(0.999)).all()


def test_quantile_regressions_match_scikit_learn():
    x, y, levels = X[:600], draw(2 + X[:, 0], 0.2)[:600], np.array([0.8, 0.81, 0.9, 0.99])
    weights = quantile_regressions(np.c_[np.ones(600), x], y, levels)
    for level, ours in zip(levels, weights.T, strict=True):
        theirs = QuantileRegressor(quantile=level, alpha=0).fit(x, y)
        assert ours == pytest.approx(np.r_[theirs.intercept_, theirs.coef_], abs=1e-5)


@pytest.mark.parametrize(("side", "sign", "level"), [("upper", 1, 0.995), ("lower", -1, 0.005)])
@pytest.mark.parametrize("shift", [0, -100])
def test_exqar_recovers_a_linear_scale_wherever_zero_is(side, sign, level, shift):
    scale = 2 + 1.5 * X[:, 0]
    model = EXQAR(side=side).fit(X, sign * (shift + draw(scale, 0.1)))
    truth = sign * (shift + stats.genpareto.ppf(0.995, 0.1, scale=scale))
    assert accuracy(truth, model.predict(X, level))["r_squared"][0] > 0.8


def test_forest_recovers_a_step_but_cannot_extrapolate():
    scale = np.where(X[:, 0] > 0, 4.0, 1.0)
    y = draw(scale, 0.0)
    model = QuantileForest(n_trees=30, min_leaf=(3, 60)).fit(X, y)
    quantiles = model.predict(X[:300], [0.95, 1 - 1e-9])
    assert model.min_leaf_ == 60
    assert accuracy(scale[:300] * np.log(20), quantiles[:, 0])["r_squared"][0] > 0.8
    assert quantiles.max() <= y.max()


def test_unconditional_extrapolates_beyond_the_sample_also_with_ties_at_the_threshold():
    y = draw(2.0, 0.1)
    truth = stats.genpareto.ppf(0.9999, 0.1, scale=2.0)
    assert Unconditional().fit(X, y).predict(X[:2], 0.9999) == pytest.approx([truth] * 2, rel=0.2)
    mostly_dry = np.where(np.arange(y.size) % 10, 0, y)
    assert Unconditional().fit(X, mostly_dry).predict(X[:1], 0.95) == pytest.approx(np.median(y), rel=0.15)


@pytest.mark.parametrize("model", WHOLE, ids=repr)
def test_whole_models_take_frames_with_categories_and_gaps(model):
    frame = pd.DataFrame({"a": X[:, 0], "twin": X[:, 0], "kind": np.where(X[:, 1] > 0, "u", "v")})[:600]
    fitted = clone(model).fit(frame, draw(1.0, 0.0)[:600])
    new = frame[:4].assign(a=[np.nan, *X[1:4, 0]])
    quantiles = pickle.loads(pickle.dumps(fitted)).predict(new[["kind", "twin", "a"]], [0.9, 0.99])
    assert np.isnan(quantiles).any(axis=1).tolist() == [True, False, False, False]
    assert quantiles[1:3] == pytest.approx(fitted.predict(frame[1:3], [0.9, 0.99]))
    with pytest.raises(EqrnError, match="column 'twin'"):
        fitted.predict(new.drop(columns="twin"))
    with pytest.raises(EqrnError, match="not fitted"):
        clone(model).predict(new)
