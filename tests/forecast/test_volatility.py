import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import eqrn
from eqrn.data.returns import looks_like_returns
from eqrn.errors import TooFewRows
from eqrn.forecast.experts.volatility import Volatility
from eqrn.validation import GarchEVT, quantile_score

NOISE = stats.t(6, scale=1.5**-0.5)


def gjr_garch(size, seed=0):
    """Return a path, and the true standard deviation of each of its returns."""
    returns, spreads, variance = np.empty(size), np.empty(size), 1.0
    for t, shock in enumerate(NOISE.rvs(size, random_state=seed).tolist()):
        spreads[t] = variance**0.5
        returns[t] = shock * variance**0.5
        variance = 0.02 + (0.02 + 0.12 * (shock < 0)) * returns[t] ** 2 + 0.9 * variance
    return returns, spreads


RETURNS, SPREADS = gjr_garch(24_000)
TRAINING = RETURNS[:4000]


@pytest.fixture(scope="module")
def model():
    return Volatility.learn(TRAINING, -1.0)


def test_new_days_score_nearly_as_well_as_the_true_quantiles(model):
    observed, forecast = RETURNS[4000:], model.tail(RETURNS).quantile(0.01)[3999:-1]
    best = quantile_score(observed, NOISE.ppf(0.01) * SPREADS[4000:], 0.01)
    assert quantile_score(observed, forecast, 0.01) < 1.03 * best
    assert np.mean(observed < forecast) == pytest.approx(0.01, rel=0.25)
    assert np.mean(observed < model.tail(RETURNS).quantile(0.3)[3999:-1]) == pytest.approx(0.3, abs=0.02)


def test_a_crisis_far_beyond_the_training_range_is_followed(model):
    crisis = np.r_[TRAINING, 20 * NOISE.rvs(1000, random_state=1)]
    forecast = model.tail(crisis).quantile(0.01)[4020:]
    assert np.median(forecast) == pytest.approx(20 * NOISE.ppf(0.01), rel=0.2)
    from_a_short_file = model.tail(crisis[-60:]).quantile(0.01)[-1]
    assert from_a_short_file == pytest.approx(forecast[-1], rel=0.15)


def test_units_and_side_change_nothing(model):
    mirrored = Volatility.learn(3 - TRAINING / 100, 1.0).tail(3 - RETURNS[:500] / 100)
    assert 100 * (3 - mirrored.quantile(0.999)) == pytest.approx(
        model.tail(RETURNS[:500]).quantile(0.001), rel=1e-3
    )


def test_a_row_reads_no_later_row_and_skips_missing_ones(model):
    whole = model.tail(RETURNS[:300]).quantile(0.01)
    assert model.tail(RETURNS[:100]).quantile(0.01) == pytest.approx(whole[:100])
    holed = model.tail(np.insert(RETURNS[:300], [0, 50], np.nan)).quantile(0.01)
    assert holed[1:] == pytest.approx(np.insert(whole, 50, whole[49]))
    assert np.isfinite(holed[0])
    assert len(model.tail([])) == 0


@pytest.mark.parametrize(
    ("aggregate", "truth"),
    [
        (None, stats.norm.ppf(0.01, 0.1)),
        ("sum", stats.norm.ppf(0.01, 1, 10**0.5)),
        ("max", stats.norm.ppf(1 - 0.99**0.1, 0.1)),
    ],
)
def test_ten_steps_of_independent_returns_have_their_known_quantile(aggregate, truth):
    returns = np.random.default_rng(0).normal(0.1, 1, 20_000)
    returns[::97] = np.nan
    forecast = Volatility.learn(returns, -1.0, 10, aggregate).tail(returns).quantile(0.01)
    assert forecast.mean() == pytest.approx(truth, rel=0.06)
    assert forecast.std() < 0.08 * abs(truth)


def test_the_outcome_is_the_row_that_lies_ahead():
    # Every fourth return is large, so the last one says most about the return four rows on.
    returns = np.random.default_rng(0).standard_normal(4000) * np.tile([8, 1, 1, 1], 1000)
    shares = {ahead: Volatility.learn(returns, 1.0, ahead).shares for ahead in (3, 4, 5)}
    assert max(shares, key=lambda ahead: shares[ahead][0] / shares[ahead].sum()) == 4


def test_too_few_or_constant_returns_are_refused():
    for values in (TRAINING[:200], np.zeros(1000), []):
        with pytest.raises(TooFewRows, match="needs 250 that vary"):
            Volatility.learn(values)


def test_a_local_model_without_skill_matters_only_where_it_stands_alone(recwarn):
    noise = pd.DataFrame({"loss": 0.01 * np.random.default_rng(0).standard_t(5, 600)})
    model = eqrn.EQRN().set_params(intermediate__training__max_epochs=1, tail__training__max_epochs=1)
    eqrn.Forecaster(model, window=2).fit(noise, target="loss")
    assert not [warning for warning in recwarn if "constant threshold" in str(warning.message)]
    with pytest.warns(eqrn.EqrnWarning, match="no better than a constant"):
        eqrn.Forecaster(model, window=2, pretrained=None).fit(noise, target="loss")


def test_returns_are_told_from_other_series():
    noise = np.random.default_rng(0).standard_normal(4000)
    assert all(map(looks_like_returns, (TRAINING, -TRAINING[:300] / 100, np.r_[TRAINING, np.nan])))
    others = {
        "prices": np.cumsum(TRAINING),
        "flows": np.exp(noise),
        "rain": np.maximum(noise, 0),
        "anomalies": signal.lfilter([1], [1, -0.6], noise),
        "seasons": noise + 2 * np.sin(np.arange(4000) / 58),
        "skewed": np.exp(noise) - 1,
        "short": TRAINING[:100],
        "constant": np.ones(1000),
    }
    assert not [name for name, values in others.items() if looks_like_returns(values)]


def test_garch_evt_agrees_with_arch_and_scipy():
    arch = pytest.importorskip("arch")
    returns = pd.Series(RETURNS[:3000])
    theirs = arch.arch_model(returns, p=1, o=1, q=1, dist="t").fit(last_obs=2000, disp="off")
    ours = GarchEVT(side="lower").fit(returns[:2000].to_frame("r") / 100, "r")
    found = np.array(list(ours.parameters_.values())) * [100, 100**2, 1, 1, 1, 1]
    assert found == pytest.approx(theirs.params.to_numpy(), rel=0.03, abs=2e-3)
    losses = -theirs.std_resid.dropna()
    threshold = losses.quantile(0.9)
    shape, _, scale = stats.genpareto.fit(losses[losses > threshold] - threshold, floc=0)
    spread = np.sqrt(theirs.forecast(start=1999, reindex=False).variance.to_numpy()[:-1, 0])
    expected = theirs.params["mu"] - spread * stats.genpareto.isf(0.01, shape, threshold, scale)
    assert 100 * ours.predict(returns.to_frame("r") / 100, 0.001)[2000:] == pytest.approx(expected, rel=0.02)


@pytest.fixture(scope="module")
def wild_mondays():
    """A market whose returns are half as large again on Mondays, with their true standard deviations."""
    days = pd.bdate_range("1990-01-01", periods=len(RETURNS))
    factor = np.where(days.day_of_week == 0, 1.5, 1.0)
    return pd.DataFrame({"loss": -RETURNS * factor}, days), pd.Series(SPREADS * factor, days)


@pytest.mark.parametrize("lead", [1, 3])
def test_a_return_after_a_weekend_gets_a_wider_forecast(wild_mondays, lead):
    frame, spreads = wild_mondays
    model = eqrn.Forecaster(horizon=lead, pretrained_weight=1, tracking=False).fit(frame[:16_000], "loss")
    ratio = (model.predict(frame, 0.99)[0.99] / (spreads * NOISE.ppf(0.99)))[16_000:]
    by_weekday = ratio.groupby(ratio.index.day_of_week).median()
    assert by_weekday.to_numpy() == pytest.approx(np.ones(5), abs=0.08)


def test_a_week_of_returns_holds_one_weekend_whenever_it_starts(wild_mondays):
    frame = wild_mondays[0]
    model = eqrn.Forecaster(horizon=5, aggregate="sum", pretrained_weight=1, tracking=False)
    forecast = model.fit(frame[:4000], "loss").predict(frame, 0.99)[0.99]
    by_weekday = forecast.groupby(forecast.index.day_of_week).mean()
    assert by_weekday.max() < 1.01 * by_weekday.min()


def test_fridays_forecast_does_not_depend_on_a_holiday_to_come(wild_mondays):
    frame = wild_mondays[0][:2002]
    model = eqrn.Forecaster(pretrained_weight=1).fit(frame[:1500], "loss")
    on_friday, monday = model.predict(frame[:2000], 0.99).iloc[-1, 0], frame.index[2000]
    assert model.predict(frame.drop(monday), 0.99).iloc[-2, 0] == pytest.approx(on_friday)
