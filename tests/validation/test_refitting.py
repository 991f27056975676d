"""SCV with covariates, and the bootstrap. Linear first steps keep these quick and exact."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold

from eqrn import EQRN, ConstantTail, EqrnError, EqrnWarning, Forecaster, Tail, scv_score
from eqrn.data import simulate
from eqrn.validation import AdditiveTail, Unconditional, bootstrap
from eqrn.validation.resampling import Bootstrap, halves, limits


class ByGroup(BaseEstimator):
    """The sample quantile of the rows on either side of 0 in the first column."""

    def __init__(self, quantile=0.5):
        self.quantile = quantile

    def fit(self, X, y):
        self.values_ = np.array(
            [np.quantile(y[(X[:, 0] > 0) == side], self.quantile) for side in (False, True)]
        )
        return self

    def predict(self, X):
        return self.values_[(X[:, 0] > 0).astype(int)]


class Spy(BaseEstimator):
    """Forecasts the last value of the window, and notes the targets that it is fitted to."""

    fitted = ()

    def fit(self, X, y):
        Spy.fitted += (y,)
        return self

    def predict(self, X, quantiles):
        return X[:, -1:]


def groups(seed, n=3000):
    rng = np.random.default_rng(seed)
    X = rng.choice([-1.0, 1.0], (n, 1))
    scale = 2.5 + 1.5 * X[:, 0]
    return X, scale * rng.exponential(size=n), scale


def test_scv_with_covariates_equals_a_direct_calculation():
    X, y, _ = groups(0, 1500)
    model, losses = EQRN(ByGroup(), AdditiveTail()), []
    for rest, fold in KFold(3).split(X):
        quantiles = model.fit(X[fold], y[fold]).predict(X[rest], 0.997)
        losses.append(mean_pinball_loss(y[rest], quantiles, alpha=0.997))
    frame = pd.DataFrame(X, index=np.arange(1500)[::-1], columns=["group"])
    assert scv_score(model, y, 0.999, folds=3, shuffle=False, X=frame) == pytest.approx(np.mean(losses))


def test_the_cheap_form_keeps_the_out_of_fold_thresholds():
    X, y, _ = groups(0, 1500)
    model, losses = EQRN(ByGroup(), ConstantTail()), []
    threshold = model.fit(X, y)._sample.threshold
    for rest, fold in KFold(3).split(X):
        excess = (y - threshold)[rest]
        shape, _, scale = stats.genpareto.fit(excess[excess > 0], floc=0)
        quantiles = threshold[fold] + stats.genpareto.isf(0.0015 / 0.2, shape, scale=scale)
        losses.append(mean_pinball_loss(y[fold], quantiles, alpha=0.9985))
    score = scv_score(model, y, 0.999, 2, 3, shuffle=False, X=X, refit="tail")
    assert score == pytest.approx(np.mean(losses), rel=1e-3)


@pytest.mark.parametrize("refit", ["all", "tail"])
@pytest.mark.parametrize(("side", "sign", "level"), [("upper", 1, 0.999), ("lower", -1, 0.001)])
def test_scv_prefers_the_tail_that_sees_the_covariate(refit, side, sign, level):
    X, y, _ = groups(1)
    right, wrong = (
        scv_score(EQRN(ByGroup(), tail, side=side), sign * y, level, folds=3, X=X, refit=refit)
        for tail in (AdditiveTail(), ConstantTail())
    )
    assert right < wrong


def test_a_series_is_cut_into_contiguous_folds():
    frame = pd.DataFrame({"y": np.arange(300.0)}, pd.date_range("2000", periods=300))
    Spy.fitted = ()
    score = scv_score(Forecaster(Spy(), window=1), "y", 0.99, folds=3, X=frame[::-1])
    assert [(y[0], y[-1], y.size) for y in Spy.fitted] == [(1, 99, 99), (101, 199, 99), (201, 299, 99)]
    # Each forecast is short by 1, at the level 0.97.
    assert score == pytest.approx(0.97)


@pytest.mark.parametrize(
    ("model", "refit"), [(Unconditional(0.9), "all"), (EQRN(ByGroup(), ConstantTail(), 0.9), "tail")]
)
def test_folds_whose_level_is_under_the_threshold_are_named(model, refit):
    X, y, _ = groups(0)
    with pytest.warns(EqrnWarning, match="17 folds need the quantile level 0.83, .* threshold at 0.9"):
        score = scv_score(model, y, 0.99, folds=(3, 17), X=X, refit=refit)
    assert score == scv_score(model, y, 0.99, folds=3, X=X, refit=refit)
    with pytest.raises(EqrnError, match="Use fewer folds"):
        scv_score(model, y, 0.99, folds=17, X=X, refit=refit)


def test_halves_are_whole_blocks_and_come_in_pairs():
    first, second, third = halves(1000, 25, 3, np.random.default_rng(0))
    assert sorted([*first, *second]) == list(range(1000))
    assert abs(first.size - 500) <= 25
    assert len(set(first[1:][np.diff(first) > 1] % 25)) == 1
    assert not np.array_equal(first, third)


def test_interval_covers_the_truth_about_as_often_as_it_says():
    covered, widths, shortfalls, layers = [], [], [], []
    for seed in range(12):
        X, y, scale = groups(seed)
        refits = bootstrap(EQRN(ByGroup(), AdditiveTail()).fit(X, y), 8, random_state=seed)
        (lower, upper), truth = refits.interval(X[:20], 0.999), scale[:20] * np.log(1000)
        covered.append((lower < truth) & (truth < upper))
        widths.append((upper - lower) / truth)
        (lower, upper), truth = refits.shortfall_interval(X[:20], 0.99), scale[:20] * (np.log(100) + 1)
        shortfalls.append((lower < truth) & (truth < upper) & (upper < 1.5 * lower))
        (lower, upper), truth = refits.layer_interval(X[:20], 6, 4), scale[:20] * np.exp(-6 / scale[:20])
        truth = truth * -np.expm1(-4 / scale[:20])
        layers.append(((lower < truth) & (truth < upper))[~np.isnan(lower)])
        assert np.nanmin(upper / lower) < 2
    assert min(np.mean(covered), np.mean(shortfalls), np.concatenate(layers).mean()) >= 0.8
    # The delta method gives a width of 0.26 times the truth.
    assert 0.2 < np.median(widths) < 0.45


def test_interval_reaches_out_against_the_drift_of_the_halves():
    fitted, higher = (Tail([0.0], scale, 0.0, 0.2) for scale in (1.0, 1.05))
    lower, upper = limits(fitted, [higher] * 10, 0.999, 0.9, least=0.0)
    # The halves are 5% higher, so a bias that falls as the cube root of the rows is about 18%.
    assert (
        lower < fitted.quantile(0.999) / 1.18 < fitted.quantile(0.999) < upper < fitted.quantile(0.999) * 1.12
    )


def test_interval_of_the_lower_side_mirrors_the_upper_and_nests():
    X, y, _ = groups(0, 1000)
    upper, lower = (
        bootstrap(EQRN(ByGroup(), ConstantTail(), side=side).fit(X, sign * y), 4)
        for side, sign in (("upper", 1), ("lower", -1))
    )
    low, high = upper.interval(X[:5], [0.9, 0.999])
    assert np.array(lower.interval(X[:5], [0.1, 0.001])) == pytest.approx(-np.array([high, low]))
    narrow = upper.interval(X[:5], [0.9, 0.999], confidence=0.5)
    assert (
        np.diff([low, narrow[0], upper.model.predict(X[:5], [0.9, 0.999]), narrow[1], high], axis=0) > 0
    ).all()


def test_interval_with_given_thresholds_and_for_a_series():
    X, y, scale = groups(0, 1000)
    model = EQRN(tail=AdditiveTail()).fit(X, y, threshold=scale * np.log(5))
    lower, upper = bootstrap(model, 4).interval(X, 0.99, threshold=scale * np.log(5))
    assert np.all((lower < scale * np.log(100)) & (scale * np.log(100) < upper))
    frame = simulate.sequence(600).frame
    forecaster = Forecaster(EQRN(ByGroup(), ConstantTail()), window=2).fit(frame - 1.5, "y")
    lower, upper = bootstrap(forecaster, 4).interval(frame - 1.5, 0.99)
    forecast = forecaster.predict(frame - 1.5, 0.99)[0.99]
    assert ((lower < forecast) & (forecast < upper)).tolist() == [False] * 2 + [True] * 599


def test_a_shortfall_that_may_be_infinite_has_no_interval():
    def model(shape):
        return SimpleNamespace(predict_tail=lambda *_: Tail([0.0, 0.0], 1.0, shape, 0.2))

    refits = Bootstrap(model(0.5), [model([0.4, 0.4]), model([0.6, 1.1])] * 2, 0.0)
    assert np.isnan(refits.shortfall_interval(None, 0.99)).tolist() == [[False, True]] * 2


@pytest.mark.parametrize(("side", "level"), [("upper", 0.999), ("lower", 0.001)])
def test_a_shortfall_s_interval_does_not_reach_short_of_its_quantile_s(side, level):
    def model(shape):
        return SimpleNamespace(predict_tail=lambda *_: Tail([0.0], 1.0, shape, 0.2, side=side))

    refits = Bootstrap(model(0.6), [model(0.55), model(0.9)] * 2, 0.0)
    shortfall, quantile = (
        np.abs(limits(None, level)).min() for limits in (refits.shortfall_interval, refits.interval)
    )
    assert shortfall >= quantile


def test_an_interval_warns_only_as_the_model_itself_does():
    X, y, _ = groups(0, 1000)
    rows = pd.DataFrame({"x": X[:, 0], "kind": ["rare", *["usual"] * 999]})
    refits = bootstrap(EQRN(ByGroup(), ConstantTail()).fit(rows, y), 4)
    with warnings.catch_warnings(action="error"):
        refits.interval(rows[:1], 0.99)
    with pytest.warns(EqrnWarning, match="such as 'new'") as caught:
        refits.interval(rows[:1].assign(kind="new"), 0.99)
    assert len(caught) == 1


def test_a_layer_that_is_unreached_infinite_or_unknown():
    def model(*shapes):
        return SimpleNamespace(predict_tail=lambda *_: Tail([0.0, 0.0, 0.0, 9.0], 1.0, shapes, 0.2))

    refits = Bootstrap(
        model(-0.5, -0.3, 0.9, 0), [model(-0.6, -0.4, 0.8, 0), model(-0.4, -0.1, 1.1, 0)] * 2, 0.0
    )
    lower, upper = refits.layer_interval(None, 5.0)
    np.testing.assert_array_equal(lower, [0, 0, np.nan, np.nan])
    np.testing.assert_array_equal(np.sign(upper), [0, 1, np.nan, np.nan])
    assert 0 < refits.layer_interval(None, 5.0, 0.01)[1][2] <= 0.01


def test_bootstrap_says_what_it_needs():
    X, y, _ = groups(0, 130)
    with pytest.raises(EqrnError, match="needs an EQRN"):
        bootstrap(Unconditional().fit(X, y))
    with pytest.raises(EqrnError, match="not fitted"):
        bootstrap(EQRN())
    with pytest.raises(EqrnError, match="half of the 130 training rows"):
        bootstrap(EQRN(ByGroup(), ConstantTail()).fit(X, y))
