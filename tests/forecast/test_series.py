"""The network for any series, against processes whose true quantiles are known."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import eqrn
from eqrn import EqrnError
from eqrn.data import simulate
from eqrn.forecast.experts.series.features import issues
from eqrn.forecast.experts.series.regression import Ridge
from eqrn.forecast.experts.series.site import Site
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.pretraining.run import record_of

ROWS, HALF = 5000, 2500
HOURS, STEPS = pd.date_range("2020-01-01", periods=ROWS, freq="h"), np.arange(ROWS)
SHOCKS, OTHERS = np.random.default_rng(0).normal(size=(2, ROWS))
MEMORY = signal.lfilter([1], [1, -0.9], SHOCKS)
TIDE = (
    20 * np.cos(2 * np.pi * STEPS / 12.4206) + 6 * np.cos(2 * np.pi * STEPS / 12) + 4 * np.sin(STEPS / 3.8093)
)
Z = stats.norm.ppf(0.99)


def untrained(frame, side="upper", **settings):
    model = eqrn.Forecaster(eqrn.EQRN(side=side), pretrained="series", pretrained_weight=1, **settings)
    return model.fit(frame[:HALF], target=frame.columns[0])


def over_truth(model, frame, truth, level=0.99, lead=None):
    """Return the second half's quantile score over that of the true quantiles."""
    y = model.observed(frame, lead=lead).to_numpy()[HALF:ROWS]
    predicted = model.predict(frame, [level], lead=lead).to_numpy()[HALF:ROWS, 0]
    ours, best = (np.mean((y - q) * (level - (y < q))) for q in (predicted, truth[HALF:]))
    return ours / best


@pytest.fixture(scope="module")
def gauge():
    """A level that answers another gauge 30 hours later, with gaps in both."""
    upstream = np.exp(signal.lfilter([0.2], [1, -0.95], OTHERS))
    frame = pd.DataFrame({"stage": np.roll(upstream, 30) + 0.01 * MEMORY, "upstream": upstream}, HOURS)
    frame.iloc[[700, 701, 3000, 3001, 3002], 0] = np.nan
    frame.iloc[3100:3110, 1] = np.nan
    return frame


@pytest.fixture(scope="module")
def tuned(gauge, brief):
    return brief(horizon=[1, 6]).fit(gauge[:HALF], target="stage")


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_both_tails_of_negative_values_are_near_the_truth_at_each_lead(side):
    frame, sign = pd.DataFrame({"y": MEMORY - 50}), 1 if side == "upper" else -1
    model = untrained(frame, side, horizon=[1, 5])
    for lead in (1, 5):
        truth = 0.9**lead * np.roll(MEMORY, lead) - 50 + sign * Z * np.sqrt((1 - 0.81**lead) / 0.19)
        assert over_truth(model, frame, truth, 0.5 + sign * 0.49, lead) < 1.12


@pytest.mark.parametrize("aggregate", ["sum", "max"])
def test_an_aggregate_is_near_the_truth(aggregate):
    frame = pd.DataFrame({"y": 10 + SHOCKS})
    truth = 40 + 2 * Z if aggregate == "sum" else 10 + stats.norm.ppf(0.99**0.25)
    assert over_truth(untrained(frame, horizon=4, aggregate=aggregate), frame, np.full(ROWS, truth)) < 1.15


def test_a_tide_is_forecast_nearly_as_well_as_by_one_who_knows_it():
    frame = pd.DataFrame({"level": TIDE + MEMORY})
    truth = TIDE + 0.9 * np.roll(MEMORY, 1) + Z
    assert over_truth(untrained(frame), frame, truth) < 1.25


def test_a_long_cycle_is_found_in_counts_without_dates():
    rate = np.random.default_rng(1).gamma(2, 20, 61)[STEPS % 61]
    frame = pd.DataFrame({"count": np.random.default_rng(2).poisson(rate)})
    model = untrained(frame)
    assert "61" in model.describe()[0]
    assert over_truth(model, frame, stats.poisson.ppf(0.99, rate)) < 1.3


def test_noise_has_no_cycle_and_no_use_for_an_idle_column():
    model = untrained(pd.DataFrame({"y": MEMORY, "idle": OTHERS}, HOURS))
    assert (
        model.describe()[0] == 'The pretrained network "series" is used, with no cycle; its weight is 100%.'
    )


def test_a_series_that_is_mostly_zero_is_calibrated():
    frame = pd.DataFrame({"rain": np.round((MEMORY - 3).clip(0) ** 1.5, 1)}, HOURS)
    forecasts = untrained(frame).predict(frame, [0.5, 0.99])[HALF:ROWS]
    assert 10 <= (frame["rain"][HALF:] > forecasts[0.99]).sum() <= 45
    assert 0 <= forecasts[0.5].min() <= forecasts[0.5].median() < 0.05


def test_a_travel_time_beyond_the_window_reaches_the_forecast(gauge, tuned):
    assert "'upstream'" in tuned.describe()[0]
    assert tuned.pipeline().combination.weights[0] > 0.8
    assert tuned.score(gauge[HALF:]) > 0.25 * untrained(gauge[["stage"]]).score(gauge[HALF:])


def test_without_the_newest_covariate_the_forecast_widens(gauge, tuned):
    widths = tuned.predict(gauge, [0.5, 0.99]).diff(axis=1)[0.99]
    assert widths.iloc[3101:3111].min() > 3 * widths.iloc[3090:3100].max()


def test_a_column_that_is_known_ahead_is_read_at_the_time_forecast():
    frame = pd.DataFrame({"y": 5 * OTHERS + SHOCKS, "plan": OTHERS})
    assert over_truth(untrained(frame, horizon=3, known_ahead=["plan"]), frame, 5 * OTHERS + Z) < 1.15


@pytest.mark.parametrize("start", [3003, 3004, 3105, 3110, 3500])
def test_no_forecast_sees_past_its_issue_time_even_across_a_gap(gauge, tuned, start):
    frame = gauge[:3600]
    changed = frame.copy()
    changed.iloc[start:] += 3
    for lead in (1, 6):
        before, after = (tuned.predict(data, lead=lead).to_numpy() for data in (frame, changed))
        np.testing.assert_allclose(after[: start + lead], before[: start + lead], rtol=1e-9)
        assert after[start + lead] != before[start + lead]


@pytest.mark.parametrize(("unit", "datum"), [(1e-12, 0), (1e9, -5e9), (1, 300)])
def test_the_unit_and_the_datum_do_not_matter(gauge, unit, datum):
    moved = gauge * unit + datum
    plain, other = (untrained(data, floor=None).predict(data, [0.5, 0.999]) for data in (gauge, moved))
    np.testing.assert_allclose((other - datum) / unit, plain, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("times", [2, 10])
def test_a_level_beyond_the_record_neither_collapses_nor_blows_up(gauge, times):
    frame = gauge[["stage"]][:2900].copy()
    model, top = untrained(frame), times * frame["stage"].max()
    frame.iloc[-4:, 0] = top * np.array([0.4, 0.7, 0.9, 1])
    median, high = model.predict(frame, [0.5, 0.999]).iloc[-1] / top
    assert 0.6 < median < high < 3


@pytest.mark.parametrize("seed", range(3))
def test_a_year_of_water_levels_gives_no_forecast_of_many_times_the_record(seed):
    frame = np.sqrt(simulate.catchment(2000, seed).frame["flow"]).to_frame("stage")
    model = eqrn.Forecaster(pretrained_weight=1).fit(frame[:365], target="stage")
    rare, rarest = model.predict(frame, [0.999, 1 - 1 / 36525]).max() / frame["stage"].max()
    assert 1 < rare < 3
    assert rarest < 4


def test_tuning_moves_the_thresholds_at_the_top_of_the_record_little(brief):
    frame = np.sqrt(simulate.catchment(ROWS, 0).frame["flow"]).to_frame("stage")
    pipelines = (
        brief(1, horizon=3).fit(frame, "stage").pipeline(),
        brief(1, horizon=3, pretrained_weight=1).fit(frame, "stage").pipeline(),
    )
    windows = pipelines[0].windows(frame)
    after, before = (pipeline.experts[0].tail(windows) for pipeline in pipelines)
    top = np.argsort(before.quantile(0.5))[-25:]
    moved = (after.threshold - before.threshold) / (before.threshold - before.quantile(0.5))
    assert np.abs(moved[top]).mean() < 0.03


def test_pieces_of_a_long_record_give_the_forecasts_of_the_whole(gauge, tuned, monkeypatch):
    whole = tuned.predict(gauge, lead=6)
    monkeypatch.setattr("eqrn.forecast.experts.series.expert._STEPS_AT_ONCE", 1100)
    pd.testing.assert_frame_equal(tuned.predict(gauge, lead=6), whole, rtol=1e-6)


def test_a_saved_model_holds_its_network_and_needs_no_pickle(gauge, tuned, tmp_path):
    tuned.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["arrays.safetensors", "model.json"]
    pd.testing.assert_frame_equal(eqrn.load(tmp_path).predict(gauge), tuned.predict(gauge), check_exact=True)


def test_the_shipped_network_is_small():
    files = (Path(eqrn.__file__).parent / "forecast/experts/series/weights").iterdir()
    assert 0 < sum(file.stat().st_size for file in files) < 5e6


def frozen_features(gauge):
    record = record_of(gauge.assign(stage=gauge["stage"] + TIDE / 100), "stage")
    site, found = Site.learn(record[:HALF], [Lead(1), Lead(6, "max")]), []
    for models, sign in zip(site.leads, (1.0, -1.0), strict=True):
        for some in issues(site.history(record), models, np.array([5, 3003, 3105, 4999]), sign):
            found.append(
                np.column_stack([some.centre, some.scale, *(part.numpy() for part in some.inputs())])
            )
    return np.vstack(found)


def test_the_features_are_those_that_it_was_trained_on(gauge):
    kept = np.load(Path(__file__).with_name("series-1.npy"))
    np.testing.assert_allclose(frozen_features(gauge), kept, rtol=1e-4, atol=1e-4)


def test_daily_water_levels_go_to_the_network_for_any_series():
    flow = simulate.catchment(1500, 0).frame["flow"]
    for column, name in [
        (flow, "rivers"),
        (flow.rename("stage"), "series"),
        (flow.rename("y") + 300, "series"),
    ]:
        assert f'"{name}"' in eqrn.Forecaster(pretrained_weight=1).fit(column.to_frame()).describe()[0]


def test_it_serves_the_leads_of_a_river_that_are_too_long_for_rivers():
    frame = simulate.catchment(1500, 0).frame
    model = eqrn.Forecaster(horizon=[1, 30], pretrained_weight=1).fit(frame, target="flow")
    names = [[type(expert).__name__ for expert in pipeline.experts] for pipeline in model.pipelines_]
    assert names == [["RiversExpert"], ["SeriesExpert"]]
    assert model.outlook(frame)["q0.99"].notna().all()


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (pd.DataFrame({"y": MEMORY[:20]}), {}, "25 known outcomes"),
        (pd.DataFrame({"y": MEMORY, "x": OTHERS}), {"pretrained_columns": {"precip": "x"}}, "no roles"),
    ],
)
def test_what_it_cannot_do_is_named(frame, settings, message):
    with pytest.raises(EqrnError, match=message):
        untrained(frame, **settings)


def test_a_network_of_ones_own_learns_series_of_mixed_steps_and_signs(tmp_path):
    rng = np.random.default_rng(3)
    values = signal.lfilter([1], [1, -0.9], rng.normal(size=(6, 1200)))
    frames = {n: pd.DataFrame({"y": row}, HOURS[:1200] if n % 2 else None) for n, row in enumerate(values)}
    training = eqrn.Training(max_epochs=2, batch_size=200)
    eqrn.pretrain(frames, "y", kind="series", hidden=[8], members=2, training=training).save(tmp_path)
    frame = pd.DataFrame({"y": MEMORY})
    model = eqrn.Forecaster(pretrained=tmp_path, pretrained_weight=1).fit(frame[:HALF])
    assert "of your own" in model.describe()[0]
    assert over_truth(model, frame, 0.9 * np.roll(MEMORY, 1) + Z) < 1.3


def test_the_ridge_drops_an_idle_group_and_leaves_each_fold_out():
    rng, folds = np.random.default_rng(4), STEPS // 1250
    groups = [rng.normal(size=(2, ROWS)), rng.normal(size=(30, ROWS))]
    target = 7 + [2, -1] @ groups[0] + SHOCKS
    found = Ridge(groups, STEPS, np.ones(ROWS), folds, 1).solve(target)
    for fold, row in enumerate(found):
        design = np.column_stack([groups[0].T, np.ones(ROWS)])[folds != fold]
        np.testing.assert_allclose(
            row[[0, 1, -1]], np.linalg.lstsq(design, target[folds != fold])[0], atol=3e-3
        )
    assert np.abs(found[-1, 2:-1]).max() < 0.01


@pytest.mark.filterwarnings("ignore::eqrn.EqrnWarning")
def test_the_datum_of_a_rounded_water_level_does_not_change_the_local_model():
    flow = eqrn.data.simulate.catchment(700, 1).frame["flow"].resample("6h").interpolate()
    stage = np.sqrt(flow).round(2).to_frame("stage")
    old, new = (
        eqrn.Forecaster(horizon=2, pretrained=None).fit(rows[:2000], "stage").predict(rows, 0.999) - datum
        for datum, rows in ((0, stage), (300, stage + 300))
    )
    pd.testing.assert_frame_equal(new, old, rtol=1e-4)


def test_the_first_cycle_of_a_tide_does_not_decide_the_weights(brief):
    frame = pd.DataFrame({"level": 5 * TIDE + MEMORY})
    model = brief(epochs=30, horizon=6).fit(frame[:HALF], target="level")
    truth = 5 * TIDE + 0.9**6 * np.roll(MEMORY, 6) + Z * np.sqrt((1 - 0.81**6) / 0.19)
    assert model.pipeline().combination.weights[0] > 0.9
    assert over_truth(model, frame, truth) < 1.6


def test_less_than_a_cycle_of_history_makes_the_forecast_a_guess():
    frame = pd.DataFrame({"level": TIDE + MEMORY}, HOURS)
    model = untrained(frame, tracking=False)
    for rows in (frame[-11:], pd.concat([frame[:400], frame[-11:]])):
        with pytest.warns(eqrn.EqrnWarning) as caught:
            model.outlook(rows)
        assert any("hold 11 recent values, less than the cycle" in str(one.message) for one in caught)
    with warnings.catch_warnings(action="error"):
        model.outlook(frame)


def test_the_local_model_counts_little_until_the_record_has_seen_the_seasons(brief):
    def local_weight(step):
        frame = pd.DataFrame({"y": MEMORY[:HALF]}, pd.date_range("2020", periods=HALF, freq=step))
        return brief(season=False).fit(frame, target="y").pipeline().combination.weights[-1]

    assert local_weight("15min") < 0.05 < local_weight("D")
