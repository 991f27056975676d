import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn import EqrnError
from eqrn.data import simulate
from eqrn.data.examples import load_example
from eqrn.errors import ShortHistory
from eqrn.forecast.experts.rivers import network

pytestmark = pytest.mark.filterwarnings("ignore::eqrn.errors.ShortHistory")
LEVELS = [0.5, 0.99, 0.999]


@pytest.fixture(scope="module")
def river():
    """Ten years of the Fulda in Germany, which the network has not seen."""
    data = load_example("fulda", None, {}, None, 0)
    return data.frame.rename(columns={data.target: "flow"})


@pytest.fixture(scope="module")
def fitted(river, brief):
    return brief(5).fit(river[:1826], target="flow")


def untrained(frame, target="flow", **settings):
    return eqrn.Forecaster(pretrained_weight=1, **settings).fit(frame, target=target)


def test_one_year_without_training_gives_calibrated_forecasts_that_beat_persistence(river):
    model = untrained(river[:365])
    assert model.model_ is None
    forecast, y = model.predict(river, [0.99])[365:-1], river["flow"][365:]
    assert np.mean(y > forecast[0.99]) == pytest.approx(0.01, abs=0.005)
    # Yesterday's flow times the factor that is best in hindsight.
    before = river["flow"].shift()[365:]
    rival = before * np.quantile(y / before, 0.99)
    score = eqrn.validation.quantile_score
    assert score(y, forecast[0.99], 0.99) < 0.7 * score(y, rival, 0.99)


def test_the_shipped_network_is_small():
    assert sum(f.stat().st_size for f in (Path(network.__file__).parent / "weights").iterdir()) < 3e6


def test_units_and_hemisphere_do_not_matter():
    frame = simulate.catchment(1460, 0).frame.set_axis(pd.date_range("2001-01-01", periods=1460))
    expected = untrained(frame[:1000]).predict(frame, LEVELS).to_numpy()
    other = pd.DataFrame(
        {"Q": 35.3 * frame["flow"], "P": frame["precip"] / 25.4, "T": 1.8 * frame["temp"] + 32}
    )
    np.testing.assert_allclose(
        untrained(other[:1000], "Q").predict(other, LEVELS), 35.3 * expected, rtol=1e-6
    )
    south = frame.shift(180, freq="D")
    moved = untrained(south[:1000], tracking=False).predict(south, LEVELS).to_numpy()
    still = untrained(frame[:1000], tracking=False).predict(frame, LEVELS).to_numpy()
    assert np.nanmedian(np.abs(moved / still - 1)) < 0.01


def test_the_whole_default_is_free_of_units(river, fitted, brief):
    litres = river.assign(flow=1000 * river["flow"])
    forecast = brief(5).fit(litres[:1826], target="flow").predict(litres, LEVELS)
    assert np.nanmedian(np.abs(forecast / fitted.predict(river, LEVELS) / 1000 - 1)) < 1e-3


def test_columns_are_found_by_behaviour_and_can_be_set():
    frame = simulate.catchment(1500, 0).frame.set_axis(["a", "b", "c"], axis=1)
    frame["d"] = np.random.default_rng(0).exponential(size=1500) ** 3
    assert "'a' as flow, 'b' as precip, 'c' as temp" in untrained(frame, "a").describe()[0]
    chosen = untrained(frame, "a", pretrained_columns={"precip": "d", "temp": None})
    assert "'d' as precip, no temp" in chosen.describe()[0]
    assert "no precip, no temp" in untrained(frame[["a"]], "a").describe()[0]


def test_it_is_not_used_where_it_does_not_apply(brief):
    frame = simulate.catchment(600, 0).frame
    hourly = frame.set_axis(pd.date_range("2001-01-01", periods=600, freq="h"))
    for model, data, target in [
        (brief(1), frame, "temp"),
        (brief(1), frame, "precip"),
        (brief(1), hourly, "flow"),
        (brief(1, side="lower"), frame, "flow"),
        (eqrn.Forecaster(eqrn.EQRN(brief(1).model.intermediate, eqrn.ConstantTail())), frame, "flow"),
    ]:
        assert '"rivers"' not in " ".join(model.fit(data, target=target).describe())


@pytest.mark.parametrize(
    ("settings", "target", "message"),
    [
        ({"pretrained": "rivers"}, "temp", "must not be negative"),
        ({"pretrained": "rivers", "horizon": 40}, "flow", "15 steps ahead"),
        ({"pretrained": "river"}, "flow", "must be"),
        ({"pretrained_weight": 1, "pretrained": None}, "temp", "no pretrained network applies"),
        ({"pretrained_weight": 2}, "flow", "from 0 to 1"),
        ({"pretrained_columns": {"rain": "precip"}}, "flow", "takes .'precip', 'temp'."),
        ({"pretrained_columns": {"precip": "precp"}}, "flow", "Did you mean 'precip'"),
    ],
)
def test_wrong_settings_are_named(settings, target, message):
    with pytest.raises(EqrnError, match=message):
        eqrn.Forecaster(**settings).fit(simulate.catchment(600, 0).frame, target=target)


@pytest.mark.parametrize("times", [1, 3, 30])
def test_a_flood_beyond_the_record_neither_collapses_nor_blows_up(river, fitted, times):
    record, frame = river["flow"].max(), river[:2200].copy()
    frame.iloc[-3:, frame.columns.get_loc("flow")] = times * record * np.array([0.3, 0.8, 1])
    median, high, higher = fitted.predict(frame, LEVELS).iloc[-1] / (times * record)
    steepest = (river["flow"] / river["flow"].shift()).min()
    assert steepest < median < high < higher < 4


def test_more_water_does_not_lower_the_forecast(river, fitted):
    rain = river.columns[river.columns.str.contains("(?i)prec")][0]
    for end in 1827 + np.argsort(-river["flow"].to_numpy()[1826:])[:8]:
        frame, doubled = river[:end], river[:end].copy()
        doubled.loc[doubled.index[-3:], ["flow", rain]] *= 2
        assert fitted.predict(doubled).iloc[-1, 0] > fitted.predict(frame).iloc[-1, 0]


def test_a_column_that_the_network_lacks_earns_the_own_model_its_weight(brief):
    frame = simulate.catchment(3000, 1).frame
    frame["upstream"] = frame["flow"].shift(-1) * np.exp(np.random.default_rng(0).normal(0, 0.03, 3000))
    informed = brief(15, window=2).fit(frame[:2500], target="flow")
    assert informed.pipeline().combination.weights[-1] > 0.7
    assert informed.score(frame[2490:]) > 0.6 * untrained(frame[:2500]).score(frame[2490:])


def test_rain_that_is_known_ahead_reaches_the_network(river):
    rain = river.columns[river.columns.str.contains("(?i)prec")][0]
    blind, told = (untrained(river[:1826], horizon=3, known_ahead=names) for names in (None, [rain]))
    assert told.score(river[1600:]) > 0.85 * blind.score(river[1600:])


def test_a_missing_rain_widens_the_forecast_and_is_marked(river, fitted):
    rain = river.columns[river.columns.str.contains("(?i)prec")][0]
    dry = np.flatnonzero(river[rain] == 0)
    dry = dry[dry > 1826][::12]
    holed = river.copy()
    holed.iloc[dry, river.columns.get_loc(rain)] = np.nan
    whole, forecast = (fitted.predict(frame)[0.99].to_numpy() for frame in (river, holed))
    assert not np.isnan(forecast[10:]).any()
    assert np.mean(forecast[dry + 1] > whole[dry + 1]) > 0.9
    assert fitted.incomplete(holed)[dry + 1].all()
    assert not fitted.incomplete(river).any()


def test_learning_what_a_gap_means_changes_only_the_forecasts_after_one(river, brief, monkeypatch):
    holed = river.copy()
    holed.iloc[2000, river.columns != "flow"] = np.nan

    def forecasts():
        return brief(tracking=False).fit(river[:730], "flow").predict(holed)[0.99].to_numpy()

    learnt = forecasts()
    monkeypatch.setattr("eqrn.forecast.experts.rivers.expert.tune_flags", lambda *_: None)
    assert list(np.flatnonzero(np.abs(forecasts() / learnt - 1) > 1e-9)) == [2001]


def test_a_saved_model_holds_its_network(river, fitted, tmp_path, monkeypatch):
    fitted.save(tmp_path)
    monkeypatch.setattr(network, "_rivers", None)
    for copy in (eqrn.load(tmp_path), pickle.loads(pickle.dumps(fitted))):
        pd.testing.assert_frame_equal(
            copy.predict(river, LEVELS), fitted.predict(river, LEVELS), check_exact=True
        )


def test_a_short_file_works_and_is_told_of_the_history_that_it_lacks(river, fitted, recwarn):
    whole = fitted.predict(river).iloc[-1, 0]
    assert fitted.predict(river[-3001:]).iloc[-1, 0] == pytest.approx(whole, rel=1e-3)
    assert fitted.predict(river[1500:]).iloc[-1, 0] == pytest.approx(whole, rel=0.01)
    assert not [warning for warning in recwarn if warning.category is ShortHistory]
    with pytest.warns(ShortHistory, match="span 10 steps"):
        assert fitted.predict(river[-10:]).iloc[-1, 0] == pytest.approx(whole, rel=0.4)


def test_a_later_flood_does_not_hide_an_absurd_reading_that_the_network_remembers(river):
    model, frame = untrained(river[:730]), river.copy()
    frame.iloc[[1500, 3000], frame.columns.get_loc("flow")] = 1e6, 3000
    with pytest.warns(eqrn.EqrnWarning, match="'flow' was 1,000,000 on 1983-02-09.* furthest out of 2 such"):
        model.outlook(frame)
