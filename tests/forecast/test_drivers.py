import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from eqrn import EQRN, ConstantTail, EqrnError, EqrnWarning, Forecaster
from eqrn.data import simulate
from eqrn.forecast import covariate_effects, tail_drivers
from eqrn.validation import bootstrap


class LinearQuantile(BaseEstimator):
    """Least squares, shifted to a quantile of its residuals: exact for the data below, and quick."""

    def __init__(self, quantile=0.8):
        self.quantile = quantile

    def fit(self, X, y):
        self.slopes_ = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y)[0][:-1]
        self.shift_ = np.quantile(y - X @ self.slopes_, self.quantile)
        return self

    def predict(self, X):
        return X @ self.slopes_ + self.shift_


def linear(side="upper"):
    return EQRN(LinearQuantile(), ConstantTail(), side=side)


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"noise": rng.random(4000), "age": rng.random(4000), "kind": rng.choice(list("abc"), 4000)}
    )
    return X, 10 * X["age"] + 2 * (X["kind"] == "b") + rng.exponential(0.1, 4000)


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_effects_and_drivers_recover_a_known_model(claims, side, sign):
    X, y = claims
    model = linear(side).fit(X, sign * y)
    effects = {
        name: table.set_index("value") for name, table in covariate_effects(model, X).groupby("covariate")
    }
    age, kind = effects["age"]["quantile"], effects["kind"]["quantile"]
    assert np.polyfit(age.index.astype(float), age, 1)[0] == pytest.approx(sign * 10, abs=0.05)
    assert kind["b"] - kind["a"] == pytest.approx(sign * 2, abs=0.02)
    assert np.ptp(effects["noise"]["quantile"]) < 0.02
    gap = effects["age"]["quantile"] - effects["age"]["threshold"]
    np.testing.assert_allclose(gap, sign * 0.1 * np.log(0.2 / 0.01), rtol=0.15)

    drivers = tail_drivers(model, X)["all"]
    assert drivers.index.tolist() == ["age", "kind", "noise"]
    # The riskiest rows are of kind b, with a mean age of 0.925: a random row is 0.43 younger, or two in
    # three of another kind.
    np.testing.assert_allclose(drivers, [4.3, 4 / 3, 0], rtol=0.15, atol=0.02)


def test_the_driving_lags_of_a_series_are_found():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.random((1500, 3)), pd.date_range("2000-01-01", periods=1500), ["rain", "gate", "wind"]
    )
    frame["flow"] = 5 * frame["rain"].shift(3) + 2 * frame["gate"].shift(1) + rng.exponential(0.05, 1500)
    forecaster = Forecaster(linear(), window=4, horizon=2, known_ahead=["gate"]).fit(frame, target="flow")
    drivers = tail_drivers(forecaster, frame)
    assert drivers.columns.tolist() == ["all", "t", "t-1", "t-2", "t-3", "t-4", "t-5"]
    assert set(drivers.index) == {"rain", "gate", "wind", "flow", "time of year"}
    by_lag = drivers.drop(columns="all").stack()
    assert by_lag[by_lag > 0.1].index.tolist() == [("rain", "t-3"), ("gate", "t-1")]
    assert np.isnan(drivers.loc["rain", "t-1"])
    day = frame.index[700]
    one, beyond = tail_drivers(forecaster, frame, at=str(day.date())), frame - frame.median()
    assert one.loc["rain", "t-3"] == pytest.approx(5 * beyond["rain"].shift(3)[day], abs=0.03)
    assert one.loc["gate", "t-1"] == pytest.approx(2 * beyond["gate"].shift(1)[day], abs=0.03)
    assert set(one.index) == {"rain", "gate", "wind", "flow"}
    with pytest.raises(EqrnError, match="exactly one row"):
        tail_drivers(forecaster, frame, at="2001-05")
    with pytest.raises(EqrnError, match="use tail_drivers"):
        covariate_effects(forecaster, frame)


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_one_forecast_is_split_into_what_raised_and_what_lowered_it(claims, side, sign):
    X, y = claims
    usual = pd.concat([X, X[:500].assign(kind="a")], ignore_index=True)
    usual.loc["young"] = [0.99, 0.1, "b"]
    model = linear(side).fit(X, sign * y)
    one = tail_drivers(model, usual, at="young")["all"]
    assert one.index.tolist() == ["kind", "noise", "age"]
    np.testing.assert_allclose(one, sign * np.array([2, 0, 10 * (0.1 - usual["age"].median())]), atol=0.03)
    with pytest.raises(EqrnError, match="at is 'old'"):
        tail_drivers(model, usual, at="old")
    with pytest.raises(EqrnError, match="medians of X, which has only 1 row"):
        tail_drivers(model, usual.loc[["young"]], at="young")


def test_the_spread_is_the_sampling_error_of_an_effect(claims):
    X, y = claims
    model = linear().fit(X, y + np.random.default_rng(1).normal(size=len(y)))
    with pytest.raises(EqrnError, match="bootstrap"):
        tail_drivers(model, X, spread=True)
    bootstrap(model, 10)
    table = tail_drivers(model, X, spread=True)
    pd.testing.assert_series_equal(table["all"], tail_drivers(model, X)["all"])
    assert table.loc["age", "least"] < table.loc["age", "all"] < table.loc["age", "most"]
    # The slope of age has a standard error of 0.055 and acts over 0.43. Ten draws span about three of those.
    assert 1.5 < (table["most"] - table["least"])["age"] / (0.055 * 0.43) < 6


def test_a_weather_forecast_is_an_input_of_the_local_model():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"rain (mm)": rng.gamma(2, size=900)}, pd.date_range("2000-01-01", periods=900))
    frame["flow"] = 3 * frame["rain (mm)"] + rng.exponential(0.05, 900)
    runs = simulate.rain_forecasts(frame["rain (mm)"], leads=1, members=3, skill=0.98)
    forecaster = Forecaster(linear(), window=2).fit(frame, target="flow", forecasts=runs)
    drivers = tail_drivers(forecaster, frame, forecasts=runs)["all"]
    assert drivers.index[0] == "forecast of rain (mm)"
    day = frame["flow"].idxmax()
    one = tail_drivers(forecaster, frame, at=day, forecasts=runs)["all"]
    assert one["forecast of rain (mm)"] == pytest.approx(
        frame["flow"].max() - frame["flow"].median(), rel=0.3
    )
    with pytest.warns(EqrnWarning, match="none are given"):
        assert "forecast of rain (mm)" not in tail_drivers(forecaster, frame).index


def test_a_weather_forecast_is_an_input_of_the_pretrained_network():
    river = simulate.catchment(800).frame
    runs = simulate.rain_forecasts(river["precip"], leads=1, members=3, skill=0.98)
    forecaster = Forecaster(window=2, pretrained_weight=1).fit(river, target="flow", forecasts=runs)
    drivers = tail_drivers(forecaster, river, forecasts=runs)["all"]
    assert drivers["forecast of precip"] > 0
    # On the wettest day, the forecast's part is about what the network loses if it is told of no rain.
    wet = river["precip"][100:].idxmax()
    dry = runs.assign(precip=runs["precip"].where(runs["valid"] != wet, 0))
    told, untold = (forecaster.predict(river, 0.99, forecasts=given)[0.99][wet] for given in (runs, dry))
    one = tail_drivers(forecaster, river, at=wet, forecasts=runs)["all"]
    assert one["forecast of precip"] == pytest.approx(told - untold, rel=0.25)


def test_refits_take_the_local_model_s_place_beside_the_pretrained_network():
    river = simulate.catchment(800).frame
    forecaster = Forecaster(linear(), window=2, pretrained="rivers", pretrained_weight=0.5)
    bootstrap(forecaster.fit(river, target="flow"), 4)
    rain = tail_drivers(forecaster, river, spread=True).loc["precip"]
    assert 0.7 * rain["all"] < rain["least"] < rain["most"] < 1.3 * rain["all"]


def test_rows_with_gaps_are_taken(claims):
    X, y = claims
    model = linear().fit(X, y)
    holes = X.assign(age=X["age"].where(X.index % 2 == 0))
    assert tail_drivers(model, holes).notna().all(axis=None)
    assert covariate_effects(model, holes).notna().all(axis=None)
    with pytest.raises(EqrnError, match="no row with inputs"):
        tail_drivers(model, X[:0])


def test_models_that_cannot_be_explained_are_refused(claims):
    X, y = claims
    with pytest.raises(EqrnError, match="not fitted"):
        tail_drivers(linear(), X)
    with pytest.raises(EqrnError, match="your own thresholds"):
        tail_drivers(linear().fit(X, y, threshold=y.quantile(0.8)), X)
