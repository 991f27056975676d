import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from eqrn import EqrnError, cross_tail
from eqrn.classical import rank_by_tail, tail_index


@pytest.mark.parametrize(
    ("method", "shape"),
    [("pickands", 0.5), ("pickands", -0.4), ("hill", 0.5), ("moment", 0.5), ("moment", -0.4)],
)
def test_estimates_and_standard_errors_match_simulation(method, shape):
    location = 1 / shape if shape > 0 else 100
    samples = stats.genpareto.rvs(shape, location, size=(300, 4000), random_state=0)
    found = pd.DataFrame(vars(tail_index(x, method)) for x in samples)
    assert found["shape"].mean() == pytest.approx(shape, abs=0.02)
    assert found["standard_error"].mean() == pytest.approx(found["shape"].std(), rel=0.12)


def test_pickands_uses_the_right_order_statistics():
    assert tail_index(1 / np.arange(1, 41) ** 2, k=5).shape == pytest.approx(2)
    assert tail_index(-1 / np.arange(1, 41), k=10, side="lower").shape == pytest.approx(1)


def test_cross_tail_finds_the_shape_that_pooling_misses():
    rng = np.random.default_rng(0)
    results = [cross_tail([1 / rng.random(2000), rng.random(8000) ** -0.5]) for _ in range(100)]
    assert np.mean([result.shape for result in results]) == pytest.approx(1, abs=0.05)
    assert np.mean([result.pooled_shape for result in results]) < 0.9
    assert results[0].highest_moment == 1 / results[0].groups["shape"].max()


def test_the_interval_allows_for_the_bias_of_a_maximum():
    rng = np.random.default_rng(0)
    results = [cross_tail(rng.random((20, 1000)) ** -0.5, "hill") for _ in range(100)]
    assert np.mean([result.shape for result in results]) > 0.55
    assert np.mean([result.interval[0] < 0.5 < result.interval[1] for result in results]) >= 0.93


def test_groups_keep_their_labels_and_a_light_tail_has_every_moment():
    values = pd.Series(np.random.default_rng(0).random(4000))
    result = cross_tail(values.groupby(np.tile(["east", "west"], 2000)))
    assert result.groups["n"].to_dict() == {"east": 2000, "west": 2000}
    assert result.highest_moment == np.inf


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ([], {}, "groups is empty"),
        ({"a": range(100), "b": range(5)}, {}, r"groups\['b'\] has only 5 values"),
        ([range(100)], {"k": 30}, "needs 120 values"),
        ([range(-100, 0)], {"method": "hill"}, "only 0 lie past 0"),
        ([[0] * 90 + [1] * 10], {}, "too many ties"),
    ],
)
def test_bad_groups(groups, options, message):
    with pytest.raises(EqrnError, match=message):
        cross_tail(groups, **options)


def test_ranking_by_losses_and_by_predictions():
    rng = np.random.default_rng(0)
    X, unlabelled = rng.pareto(5, (2, 20_000, 1)) + 1
    y = X[:, 0] + rng.normal(size=len(X))
    models = {"cubic": make_pipeline(PolynomialFeatures(3), LinearRegression()), "line": LinearRegression()}
    losses = rank_by_tail(models, X, y, n_splits=5, train_size=30)
    assert losses.index.tolist() == ["line", "cubic"]
    assert losses["mse"].is_monotonic_increasing
    # A line keeps the inputs' shape of 0.2, and squaring doubles it.
    predictions = rank_by_tail(models, X, y, unlabelled, n_splits=5, train_size=1000, power=2)
    assert predictions.loc["line", "shape"] == pytest.approx(0.4, abs=0.1)
    with pytest.raises(EqrnError, match="train_size is 20000"):
        rank_by_tail(models, X, y, train_size=20_000)
