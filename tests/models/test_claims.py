"""Weights, censoring, small samples, and the warnings of a doubtful tail."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.metrics import mean_pinball_loss

import eqrn
from eqrn import EqrnError, EqrnWarning
from eqrn.models.level import constant_level_scores
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample
from eqrn.models.tail.correction import corrected, far_correction
from eqrn.nn.losses import orthogonal_deviance
from eqrn.validation import BoostedTail, bootstrap, deviance, quantile_score

NOISE = stats.genpareto(0.2)


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (12_000, 1))
    return X, np.exp(X[:, 0] / 2) * NOISE.rvs(len(X), random_state=rng)


def over_truth(model, level):
    X = np.array([[-0.8], [0.0], [0.8]])
    return model.predict(X, level) / (np.exp(X[:, 0] / 2) * NOISE.ppf(level))


@pytest.mark.parametrize("sign", [1, -1])
def test_censored_claims_give_the_tail_beyond_their_limit(claims, brief, sign):
    (X, y), side = claims, "upper" if sign > 0 else "lower"
    limit = np.quantile(y, 0.95)
    model = brief(eqrn.Training(max_epochs=8), side=side).fit(
        X, sign * y.clip(max=limit), censored=y >= limit
    )
    new = np.array([[-0.8], [0.0], [0.8]])
    truth = sign * np.exp(new[:, 0] / 2) * NOISE.ppf(0.99)
    np.testing.assert_allclose(model.predict(new), truth, rtol=0.2)


def test_a_limit_that_is_not_marked_is_pointed_out(claims, brief):
    X, y = claims[0][:3000], claims[1][:3000]
    with pytest.warns(EqrnWarning, match="piles up at 5, 8 on"):
        brief().fit(X, np.minimum(y, np.resize([5, 8, np.inf, 8], len(y))))
    with warnings.catch_warnings(action="error", category=EqrnWarning):
        brief().fit(X, y.round())


def test_weights_undo_the_thinning_of_small_claims(claims, brief):
    X, y = claims
    weight = np.where(y < 2, 4.0, 1.0)
    kept = np.random.default_rng(1).random(len(y)) < 1 / weight
    model = brief(eqrn.Training(max_epochs=8)).fit(X[kept], y[kept], sample_weight=1e6 * weight[kept])
    for level in (0.8, 0.99):
        np.testing.assert_allclose(over_truth(model, level), 1, rtol=0.15)


def test_a_row_of_no_weight_is_left_out(table, brief):
    weight = np.arange(len(table.y)) < 2000
    weighted = brief().fit(table.X, np.where(weight, table.y, 1e9), sample_weight=weight)
    np.testing.assert_allclose(
        weighted.predict(table.X), brief().fit(table.X[:2000], table.y[:2000]).predict(table.X), rtol=0.01
    )


def test_the_constant_tail_is_scipys_censored_fit_to_repeated_rows():
    rng = np.random.default_rng(0)
    excess, repeats = NOISE.rvs(300, random_state=rng).clip(max=3), rng.integers(1, 4, 300)
    y, weight = np.r_[excess, -rng.random(1200)], np.tile(repeats, 5)
    model = eqrn.EQRN(tail=eqrn.ConstantTail()).fit(
        np.zeros((1500, 1)), y, 0, sample_weight=weight, censored=y == 3
    )
    tail, repeated = model.predict_tail([[0]], 0), excess.repeat(repeats)
    shape, _, scale = stats.genpareto.fit(stats.CensoredData.right_censored(repeated, repeated == 3), floc=0)
    assert (tail.scale[0], tail.shape[0]) == pytest.approx((scale, shape), abs=1e-3)


def test_a_censored_excess_costs_its_log_survival():
    z, shape = torch.tensor([0.5, 3.0]).double(), torch.tensor(0.3).double()
    losses = orthogonal_deviance(z, torch.log(2 * (1 + shape)), shape, torch.tensor([0, 1]))
    truth = [-stats.genpareto.logpdf(0.5, 0.3, scale=2), -stats.genpareto.logsf(3, 0.3, scale=2)]
    np.testing.assert_allclose(losses, truth)
    scored = deviance(
        [0.5, 3, np.nan], eqrn.Tail(0, 2, 0.3, 0.2), sample_weight=[1, 3, 9], censored=[0, 1, 0]
    )
    assert scored == pytest.approx(np.average(truth, weights=[1, 3]))


@pytest.mark.parametrize("limits", [[3.0], [2.0, 4.0, np.inf]])
def test_a_censored_score_is_that_of_forecasts_cut_at_the_limits(limits):
    rng = np.random.default_rng(0)
    limit, weight, q = rng.choice(limits, 50_000), rng.random(50_000), rng.uniform(1, 6, 50_000)
    y = np.minimum(rng.exponential(size=50_000), limit)
    truth = mean_pinball_loss(y, np.minimum(q, limit), alpha=0.95, sample_weight=weight)
    for sign, level in [(1, 0.95), (-1, 0.05)]:
        score = quantile_score(sign * y, sign * q, level, sample_weight=weight, censored=y == limit)
        assert score == pytest.approx(truth, rel=0.01)


def test_the_models_score_takes_both(fitted, table):
    known = {"sample_weight": np.arange(len(table.y)), "censored": table.y > 5}
    y = table.y.clip(max=5)
    assert -fitted.score(table.X, y, **known) == quantile_score(y, fitted.predict(table.X), 0.99, **known)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sample_weight": [1, 2]}, "2 values for 2500 rows"),
        ({"sample_weight": -np.ones(2500)}, "negative"),
        ({"censored": np.full(2500, 5000)}, "true or false"),
        ({"censored": np.ones(2500)}, "only where a value was cut"),
    ],
)
def test_bad_weights_and_marks_are_named(table, given, message):
    with pytest.raises(EqrnError, match=message):
        eqrn.EQRN().fit(table.X, table.y, **given)


def test_a_tail_model_that_knows_no_censoring_is_refused(table):
    class Plain(BoostedTail):
        def fit(self, X, excess):
            return super().fit(X, excess)

    with pytest.raises(EqrnError, match="takes no censored"):
        eqrn.EQRN(tail=Plain()).fit(table.X, table.y, table.quantile(0.8), censored=table.y > 8)


@pytest.mark.parametrize(
    ("tail", "message", "highest"),
    [
        (eqrn.ConstantTail(), "held at a shape of 0.7", 0.7),
        (eqrn.ConstantTail(shape_bounds=(0, 5)), "there is no mean", 2),
        (eqrn.TailNetwork(members=1, training=eqrn.Training(max_epochs=1)), "there is no mean", 0.98),
    ],
)
def test_a_tail_without_a_mean_warns(tail, message, highest):
    y = np.random.default_rng(0).pareto(1 / 1.5, 3000)
    with pytest.warns(EqrnWarning, match=message):
        model = eqrn.EQRN(tail=tail).fit(np.zeros((len(y), 1)), y, 5**1.5 - 1)
    assert model.summary().loc["shape", "most"] <= highest


def test_a_constant_tail_of_many_scales_takes_the_level_that_scores_best():
    rng = np.random.default_rng(0)
    scale = np.exp(1.5 * rng.normal(size=6000))
    y, levels = scale * rng.exponential(size=6000), np.array([0.8, 0.9, 0.95, 0.98])
    quantiles = Quantiles(levels, -np.outer(scale, np.log1p(-levels)), 0.8)
    sample = Sample(Rows.independent(np.empty((6000, 0)), ()), y, quantiles, np.zeros(6000), 0.2)
    scores = constant_level_scores(sample, levels, eqrn.ConstantTail(), rng)["discrepancy"]
    # The true thresholds follow the scale and the tail does not, so the less that is left to it the better.
    assert scores.is_monotonic_decreasing
    assert scores.iloc[-1] == 0


def plain_excesses(excess, limit=None):
    zeros = np.zeros((len(excess), 1))
    quantiles = Quantiles(np.array([0.8]), zeros, 0.8)
    return Sample(Rows.independent(zeros[:, :0], ()), excess, quantiles, zeros[:, 0], 0.2, limit)


def test_a_tail_from_few_excesses_holds_on_new_rows():
    rng, chances, bounds = np.random.default_rng(0), [], (-0.9, 0.98)
    for _ in range(100):
        excess = NOISE.rvs(80, random_state=rng)
        fit = eqrn.fit_gpd(excess)
        fitted = eqrn.GPD(fit.scale, fit.shape)
        allowing = corrected(fitted, far_correction(fitted, plain_excesses(excess), bounds), bounds)
        chances.append([NOISE.sf(gpd.quantile(0.995)) for gpd in (fitted, allowing)])
    plain, allowed = np.mean(chances, axis=0) / 0.005
    assert plain > 1.6
    assert 0.7 < allowed < 1.4


@pytest.mark.parametrize("shape", [0.0, 0.4])
def test_a_wrong_tail_is_corrected_though_a_limit_hides_its_top(shape):
    excess, limit, bounds = NOISE.ppf(np.arange(0.5, 8000) / 8000), NOISE.ppf(0.75), (-0.9, 0.98)
    sample = plain_excesses(excess, np.where(excess > limit, limit, np.nan))
    # It is right in how often the limit is reached, so only the values under the limit can tell.
    wrong = eqrn.GPD(limit / stats.genpareto.ppf(0.75, shape), shape)
    mended = corrected(wrong, far_correction(wrong, sample, bounds), bounds)
    assert wrong.quantile(0.995) != pytest.approx(NOISE.ppf(0.995), rel=0.3)
    assert mended.quantile(0.995) == pytest.approx(NOISE.ppf(0.995), rel=0.15)


def test_a_loaded_model_gives_the_intervals_that_it_was_saved_with(table, brief, tmp_path):
    X = table.X.assign(b=table.X["b"].mask(table.X.index % 10 == 0))
    model = brief().fit(X, table.y)
    before = bootstrap(model, 4).interval(X[:12], 0.999)
    model.save(tmp_path)
    np.testing.assert_array_equal(bootstrap(eqrn.load(tmp_path)).interval(X[:12], 0.999), before)
    model.fit(table.X, table.y).save(tmp_path)
    with pytest.raises(EqrnError, match="before you save"):
        bootstrap(eqrn.load(tmp_path))


def test_an_amount_has_no_negative_quantile_or_limit(claims, brief):
    X, y = claims[0][:2000], claims[1][:2000]
    model, free = (brief(side="lower", floor=floor).fit(X, y) for floor in ("auto", None))
    assert free.predict(X, 1e-6).min() < 0
    np.testing.assert_array_equal(model.predict(X, 1e-6), free.predict(X, 1e-6).clip(0))
    assert bootstrap(model, 4).interval(X, 0.01)[0].min() == 0
    assert brief().fit(X, y - 1).predict_tail(X).floor is None


def test_a_forecasters_interval_lies_around_its_tracked_forecast():
    y = np.random.default_rng(0).exponential(size=4000) * np.repeat([1, 3], 2000)
    frame = pd.DataFrame({"y": y}, pd.date_range("2000-01-01", periods=len(y)))
    model = eqrn.EQRN(DummyRegressor(strategy="quantile"), eqrn.ConstantTail())
    widths = []
    for tracking in (False, True):
        fitted = eqrn.Forecaster(model, window=1, season=False, tracking=tracking).fit(frame[:2000], "y")
        forecast = fitted.predict(frame, 0.99).iloc[-1, 0]
        lower, upper = (limit[-1] for limit in bootstrap(fitted).interval(frame, 0.99))
        assert lower < forecast < upper
        widths.append((upper - lower) / forecast)
    assert forecast > 2 * np.log(100)
    assert widths[1] == pytest.approx(widths[0], rel=0.35)
