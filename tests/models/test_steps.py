"""Every kind of step learns a scale that varies, which a constant model cannot."""

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import eqrn
from eqrn import QuantileNetwork, TailNetwork, Training
from eqrn.models.refit import training_sample

QUICK = Training(max_epochs=15, learning_rate=0.02, restarts=1)


def own_module(columns):
    return torch.nn.Sequential(torch.nn.Linear(columns, 8), torch.nn.Tanh())


def seeded_module(columns):
    """A module that is given ready-made keeps its first weights, which the model's seed does not reach."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return own_module(columns)


def unexplained(predicted, truth):
    """The error, where the best constant has 1."""
    return np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std()


@pytest.mark.parametrize(
    "step",
    [
        QuantileNetwork(training=QUICK),
        QuantileNetwork("lstm", hidden=[8], folds=2, training=QUICK),
        QuantileNetwork("gru", hidden=[8, 8], folds=2, training=QUICK),
        QuantileNetwork(own_module, folds=2, training=QUICK),
        QuantileNetwork(recipe="paper", training=QUICK),
        HistGradientBoostingRegressor(loss="quantile", max_iter=40, max_depth=2, learning_rate=0.2),
        make_pipeline(SplineTransformer(2, 2, include_bias=False), QuantileRegressor(alpha=1e-6)),
    ],
    ids=["mlp", "lstm", "gru", "module", "paper", "boosting", "pipeline"],
)
def test_step_one_finds_the_threshold(table, step):
    rows = slice(1000 if hasattr(step, "steps") else None)
    model = eqrn.EQRN(step, eqrn.ConstantTail()).fit(table.X[rows], table.y[rows])
    assert unexplained(model.predict_tail(table.X).threshold, table.quantile(0.8)) < 0.35


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"activation": "selu", "dropout": 0.05, "hidden": [16, 16]},
        {"shape": "separate", "shape_penalty": 1.0},
        {"shape": "constant", "use_threshold": False},
        {"backbone": "lstm", "hidden": [8, 8]},
        {"backbone": "gru", "members": 2},
        {"backbone": seeded_module(2)},
        {"recipe": "paper"},
    ],
    ids=lambda settings: "-".join(settings) or "default",
)
def test_step_two_finds_the_tail(table, settings):
    threshold, model = table.quantile(0.8), eqrn.EQRN(tail=TailNetwork(training=QUICK, **settings))
    tail = model.fit(table.X, table.y, threshold).predict_tail(table.X, threshold)
    assert unexplained(tail.quantile(0.99) - threshold, table.quantile(0.99) - threshold) < 0.55
    assert (np.ptp(tail.shape) < 1e-12) == (settings.get("shape") == "constant")


def test_the_shape_keeps_to_its_bounds(table, brief):
    model = brief(tail=TailNetwork(shape_bounds=(0.3, 0.4), training=QUICK)).fit(table.X, table.y)
    shape = model.predict_tail(50 * table.X).shape
    assert 0.3 <= shape.min() <= shape.max() <= 0.4


def test_the_constant_tail_is_scipys_fit(table):
    threshold = table.quantile(0.8)
    tail = (
        eqrn.EQRN(tail=eqrn.ConstantTail()).fit(table.X, table.y, threshold).predict_tail(table.X, threshold)
    )
    shape, _, scale = stats.genpareto.fit((table.y - threshold)[table.y > threshold], floc=0)
    assert (tail.scale[0], tail.shape[0]) == pytest.approx((scale, shape), abs=1e-3)


class Memoriser(BaseEstimator):
    """Gives back the response of a row that it has seen, and 1 for any other."""

    def fit(self, X, y):
        self.seen_ = {row.tobytes(): value for row, value in zip(X, y, strict=True)}

    def predict(self, X):
        return np.array([self.seen_.get(row.tobytes(), 1.0) for row in X])


@pytest.mark.filterwarnings("ignore:The threshold is exceeded")
def test_a_regressors_thresholds_are_out_of_fold(table):
    model = eqrn.EQRN(Memoriser(), eqrn.ConstantTail()).fit(table.X, table.y)
    assert (training_sample(model).threshold == 1).all()


def test_a_networks_thresholds_are_out_of_fold():
    """A network that is free to learn noise by heart must not predict it on the rows that step 2 uses."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 200)), rng.normal(size=400)
    step = QuantileNetwork(input_penalty=0, training=Training(max_epochs=20))
    model = eqrn.EQRN(step, eqrn.ConstantTail()).fit(X, y)
    assert np.corrcoef(model.predict_tail(X).threshold, y)[0, 1] > 0.3
    assert abs(np.corrcoef(training_sample(model).threshold, y)[0, 1]) < 0.15


def test_a_regressor_of_the_mean_is_refused(table):
    with pytest.raises(eqrn.EqrnError, match="predicts no quantile"):
        eqrn.EQRN(HistGradientBoostingRegressor()).fit(table.X, table.y)


def test_a_module_of_the_wrong_size_is_named(table):
    with pytest.raises(eqrn.EqrnError, match="backbone must map"):
        eqrn.EQRN(tail=TailNetwork(own_module(5))).fit(table.X, table.y, table.quantile(0.8))


def test_a_step_1_that_learns_nothing_says_so(table, brief, recwarn):
    brief().fit(table.X, table.y)
    brief().fit(table.X[[]], table.y)
    assert not [warning for warning in recwarn if "constant threshold" in str(warning.message)]
    with pytest.warns(eqrn.EqrnWarning, match="no better than a constant"):
        brief().fit(table.X, table.y[::-1])


def test_thresholds_in_a_column_are_no_covariate(table, brief):
    own = table.quantile(0.8)
    X = table.X.assign(own=own)
    by_name, by_value = brief().fit(X, table.y, "own"), brief().fit(table.X, table.y, own)
    np.testing.assert_array_equal(by_name.predict(X), by_value.predict(table.X, threshold=own))
    with pytest.raises(eqrn.EqrnError, match="lack the column 'own'"):
        by_name.predict(table.X)
