import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import eqrn
from eqrn import EqrnError, EqrnWarning
from eqrn.data import simulate
from eqrn.models.refit import training_sample

RIVER = simulate.catchment(1500, 0).frame


def brief(epochs=2, backbone=None, recipe="default", **settings):
    training = eqrn.Training(max_epochs=epochs, restarts=1)
    common = {"hidden": [8], "members": 1, "recipe": recipe, "training": training}
    steps = eqrn.QuantileNetwork(backbone, folds=2, **common), eqrn.TailNetwork(backbone, **common)
    return eqrn.Forecaster(eqrn.EQRN(*steps), **{"pretrained": None, "tracking": False} | settings)


@pytest.fixture(scope="module")
def fitted():
    return brief().fit(RIVER[:1200], target="flow")


def test_there_is_a_row_for_every_time_and_for_the_next(fitted):
    forecast = fitted.predict(RIVER, [0.99, 0.999])
    assert list(forecast) == [0.99, 0.999]
    assert list(forecast.index) == [*RIVER.index, RIVER.index[-1] + pd.Timedelta(days=1)]
    assert list(forecast[0.99].isna()) == [True] * 10 + [False] * 1491
    np.testing.assert_array_equal(fitted.predict_tail(RIVER).quantile(0.999), forecast[0.999])


@pytest.mark.parametrize(
    "settings",
    [
        {"pretrained": "auto", "tracking": True},
        {"pretrained": "auto", "tracking": True, "horizon": 3, "aggregate": "max"},
        {"horizon": 3},
        {"backbone": "gru"},
        {"recipe": "paper"},
        {"recipe": "paper", "horizon": 2},
    ],
    ids=str,
)
def test_rows_from_a_time_on_change_no_forecast_up_to_it(settings):
    forecaster, horizon = brief(**settings).fit(RIVER[:1200], target="flow"), settings.get("horizon", 1)
    for t in (12, 1300):
        changed = RIVER.copy()
        changed.iloc[t:] = 3 * changed.iloc[t:] + 1
        before, after = (forecaster.predict(frame)[0.99].to_numpy() for frame in (RIVER, changed))
        np.testing.assert_array_equal(before[: t + horizon], after[: t + horizon])
        assert before[t + horizon] != after[t + horizon]


def test_scaling_comes_from_the_training_rows_alone(fitted):
    temp = next(channel for channel in fitted.model_.intermediate_.scaling.lagged if channel.column == 2)
    assert temp.centre + temp.warp.origin == pytest.approx(RIVER["temp"][9:1199].mean())
    # So a window's forecast is the same alone as among rows of another size altogether.
    among = pd.concat([1000 * RIVER[:-10], RIVER[-10:]])
    assert fitted.predict(among).iloc[-1, 0] == pytest.approx(
        fitted.predict(RIVER[-10:]).iloc[-1, 0], rel=1e-12
    )


def test_a_forecast_needs_the_newest_value_and_is_marked_for_other_gaps(fitted):
    holed = RIVER.copy()
    holed.iloc[300, 0] = np.nan
    holed = holed.drop(RIVER.index[100:105])
    forecast, whole = (fitted.predict(frame)[0.99] for frame in (holed, RIVER))
    assert list(forecast.index[forecast.isna()]) == list(RIVER.index[np.r_[0:10, 105, 301]])
    marked = forecast.index[fitted.incomplete(holed)]
    assert list(marked) == list(RIVER.index[np.r_[106:115, 302:311]])
    others = forecast.drop(marked).dropna()
    np.testing.assert_allclose(others, whole[others.index], rtol=1e-12)
    np.testing.assert_allclose(forecast[marked], whole[marked], rtol=0.3)
    assert brief().fit(holed, target="flow").rows_lost_ == 21


@pytest.mark.parametrize("options", [{}, {"horizon": 3, "aggregate": "max"}, {"pretrained": "rivers"}])
@pytest.mark.parametrize("length", [1, 9, 40])
def test_absent_rows_are_forecast_across_as_blank_ones_are(options, length):
    model, gap = brief(**options).fit(RIVER[:600], target="flow"), RIVER.index[700 : 700 + length]
    blank = RIVER[:800].copy()
    blank.loc[gap] = np.nan
    absent = model.predict(blank.drop(gap))
    pd.testing.assert_frame_equal(absent, model.predict(blank).drop(gap), check_freq=False)
    pd.testing.assert_series_equal(
        model.observed(blank.drop(gap)), model.observed(blank).drop(gap), check_freq=False
    )
    assert absent[gap[-1] :].isna().sum().item() == min(length, model.leads_[0])


def test_heavy_losses_name_the_column():
    sparse = RIVER.assign(flow=RIVER["flow"].mask(np.arange(1500) % 40 == 0))
    with pytest.warns(EqrnWarning, match="'flow' is missing on 38"):
        brief().fit(sparse, target="flow")


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (
            pd.date_range(end="2020-03-29 01:00", periods=600, freq="h", tz="Europe/Zurich"),
            "2020-03-29 03:00+02:00",
        ),
        (pd.date_range(end="2020-01-31", periods=600, freq="ME"), "2020-02-29"),
        (pd.bdate_range(end="2020-01-03", periods=601).delete(300), "2020-01-06"),
    ],
    ids=["hourly", "monthly", "trading days"],
)
def test_the_time_step_is_found(index, following):
    frame = RIVER[:600].set_axis(index)
    forecaster = brief().fit(frame[::-1], target="flow")
    assert (forecaster.rows_used_, forecaster.rows_lost_) == (590, 0)
    assert forecaster.predict(frame).index[-1] == pd.Timestamp(following)


def test_a_covariate_known_ahead_is_used_for_its_own_time():
    rng = np.random.default_rng(0)
    rain = rng.normal(size=1500)
    frame = pd.DataFrame({"flow": 5 * rain + rng.normal(size=1500), "rain": rain}, RIVER.index)
    forecaster = brief(5, window=2, known_ahead=["rain"]).fit(frame, target="flow")
    frame.iloc[-1] = np.nan, 2.0
    forecast = forecaster.predict(frame)[0.99]
    assert forecast.iloc[-2] == pytest.approx(10 + 2.33, abs=0.8)
    assert np.isnan(forecast.iloc[-1])


def test_thresholds_of_ones_own_are_matched_by_time():
    own = pd.Series(simulate.catchment(1500, 0).quantile(0.8), RIVER.index)
    tail = brief().fit(RIVER, target="flow", threshold=own[::-1]).predict_tail(RIVER, own.to_numpy())
    np.testing.assert_array_equal(tail.threshold[10:-1], own[10:])


def test_windows_are_not_copied(fitted):
    assert training_sample(fitted.model_).rows.table.shape == (1200, 3)


def test_pickle_saving_and_search(fitted, tmp_path):
    fitted.save(tmp_path)
    for copy in (pickle.loads(pickle.dumps(fitted)), eqrn.load(tmp_path)):
        pd.testing.assert_frame_equal(copy.predict(RIVER), fitted.predict(RIVER), check_exact=True)
    search = GridSearchCV(brief(), {"horizon": [20, 1]}, cv=TimeSeriesSplit(2)).fit(RIVER, RIVER["flow"])
    assert search.best_params_ == {"horizon": 1}


@pytest.mark.parametrize(
    ("frame", "target", "message"),
    [
        (RIVER, "flwo", "'flow'"),
        (RIVER, None, "target="),
        (RIVER[:50], "flow", "has 50 rows"),
        (RIVER.reset_index().astype({"date": str}), "flow", "no time index"),
        (pd.concat([RIVER, RIVER[:1]]), "flow", "1990-01-01.*several rows"),
    ],
)
def test_bad_frames_are_named(frame, target, message):
    with pytest.raises(EqrnError, match=message):
        brief().fit(frame, target=target)


def test_another_time_step_is_refused(fitted):
    with pytest.raises(EqrnError, match="Resample"):
        fitted.predict(RIVER.resample("W").mean())
