"""Missing inputs: the forecast is that of what is known, whether or not training had gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.linear_model import QuantileRegressor

import eqrn
from eqrn.distributions.mixture import mixture
from eqrn.models.preprocessing.imputation import CopulaImputer
from eqrn.models.preprocessing.rows import Rows


def linear_rows(rows, rng):
    """``y = 2 a + noise``, and ``b`` is related to ``a``: given ``b`` alone, y is N(1.2 b, 3.56)."""
    X = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], rows), columns=["a", "b"])
    return X, 2 * X["a"].to_numpy() + rng.normal(size=rows)


@pytest.mark.parametrize("share", [0, 0.2])
def test_a_forecast_widens_by_what_is_unknown(brief, share):
    rng = np.random.default_rng(0)
    X, y = linear_rows(6000, rng)
    model = brief().fit(X.mask(rng.random(X.shape) < share), y)
    new = X[:300]
    for inputs, mean, variance in [
        (new, 2 * new["a"], 1),
        (new.assign(b=np.nan), 2 * new["a"], 1),
        (new.assign(a=np.nan), 1.2 * new["b"], 3.56),
        (new * np.nan, 0, 5),
    ]:
        chances = stats.norm.sf(model.predict(inputs, [0.5, 0.99]).T, mean, np.sqrt(variance)).mean(axis=1)
        assert chances[0] == pytest.approx(0.5, abs=0.05)
        assert chances[1] == pytest.approx(0.01, rel=0.4)


def test_a_row_with_gaps_is_marked_and_repeats_alone_and_after_saving(fitted, tmp_path):
    X = pd.DataFrame({"a": [np.nan, 0.5, 0.1, np.nan], "b": [0.3, 0.3, np.nan, np.nan]})
    assert list(fitted.incomplete(X)) == [True, False, True, True]
    fitted.save(tmp_path)
    alone = [eqrn.load(tmp_path).predict(X[row : row + 1])[0] for row in range(4)]
    np.testing.assert_allclose(alone, fitted.predict(X), rtol=1e-9)


def test_being_missing_can_itself_tell_of_the_risk(brief):
    rng = np.random.default_rng(0)
    group = rng.choice(3, 6000)
    X = pd.DataFrame(
        {"kind": np.where(group == 1, None, "car"), "age": np.where(group == 2, np.nan, rng.random(6000))}
    )
    model = brief(eqrn.Training(max_epochs=15)).fit(X, rng.exponential(np.array([1, 3, 6])[group]))
    new = pd.DataFrame({"kind": ["car", None, "car"], "age": [0.5, 0.5, np.nan]})
    np.testing.assert_allclose(model.predict(new), np.array([1, 3, 6]) * np.log(100), rtol=0.2)
    assert list(model.incomplete(new)) == [False, True, True]


def test_other_peoples_models_never_see_a_gap():
    rng = np.random.default_rng(0)
    X, y = linear_rows(300, rng)
    X = X.mask(rng.random(X.shape) < 0.1)
    model = eqrn.EQRN(QuantileRegressor(alpha=0), eqrn.validation.AdditiveTail(), side="lower").fit(X, y)
    assert np.mean(y < model.predict(X, 0.1)) == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize("window", [3, 300])
def test_a_gap_in_a_window_is_drawn_from_its_neighbours(window):
    """In an autoregression with the factor r, a value between x and z is N(r (x + z), 1) / (1 + r^2)."""
    rng, x = np.random.default_rng(0), np.zeros(10_000)
    for t in range(1, len(x)):
        x[t] = 0.8 * x[t - 1] + rng.normal()
    last = np.arange(window - 1, len(x))
    rows = Rows(x[:, None], last, ("x",), np.empty((len(last), 0)), (), window, 1, last + 1)
    gaps = CopulaImputer.learn(rows, rng.normal(size=len(rows)), rng)[0]
    cells = np.r_[np.full(window - 3, np.nan), 1, np.nan, 2][None]
    ((_, draws),) = gaps.draws(rows[:1].with_cells(np.arange(1), cells))
    middle = draws.flat()[:, -2]
    mean = gaps.weights @ middle
    assert np.isfinite(draws.flat()).all()
    assert mean == pytest.approx(2.4 / 1.64, abs=0.2)
    assert gaps.weights @ (middle - mean) ** 2 == pytest.approx(1 / 1.64, rel=0.3)


def test_a_mixture_has_the_quantiles_of_its_parts_together():
    scales, weights = np.array([1.0, 2.0, 5.0]), np.array([0.6, 0.3, 0.1])
    parts = eqrn.Tail(np.log(10) * scales, scales, 0.0, 0.1, body={0.9: -np.log(0.9) * scales})
    for level in (0.9, 0.99, 0.999):
        truth = optimize.brentq(lambda v, p=level: weights @ np.exp(-v / scales) - (1 - p), 0, 100)
        assert mixture(parts, weights).quantile(level) == pytest.approx(truth, rel=0.04)
    same = mixture(eqrn.Tail([-3.0] * 3, 2.0, 0.3, 0.2, side="lower"), weights)
    np.testing.assert_allclose([same.threshold, same.scale, same.shape], [[-3], [2], [0.3]])


def test_a_model_of_an_earlier_format_still_gives_no_forecast(request):
    kept = request.path.parent / "saved-models-2"
    frame = pd.read_csv(kept / "inputs.csv", index_col="date")[:2]
    frame.iloc[0] = np.nan
    assert list(np.isnan(eqrn.load(kept / "rows").predict(frame))) == [True, False]
