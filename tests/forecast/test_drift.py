"""A network that was fitted to a few unrepresentative years catches up with the years after them."""

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn.data import simulate
from eqrn.forecast.experts.rivers.drift import Drift

RIVER = simulate.catchment(7000, 3).frame
FLOW, RAIN = (RIVER[name].to_numpy() / RIVER[name][:1000].mean() for name in ("flow", "precip"))
DRIFT = Drift.of(FLOW[:1000], [RAIN[:1000]], *np.quantile(FLOW[:1000], [0.99, 0.998]))


def features(flow, steps, rain=RAIN):
    columns, top = DRIFT.features(flow, [rain[: len(flow)]], np.array(steps))
    return pd.DataFrame(columns | {"top": top}, steps)


def test_a_feature_pools_the_record_with_the_known_values_of_the_last_3000_steps():
    flow, steps = np.where(np.random.default_rng(0).uniform(size=7000) < 0.2, np.nan, FLOW), [5, 2999, 6500]
    window = pd.Series(flow).rolling(3000, min_periods=1)
    pooled = (window.sum() + 1000) / (window.count() + 1000)
    found = np.exp(np.sinh(features(flow, steps)["drift of flow"]) / 3)
    np.testing.assert_allclose(found, pooled[steps], rtol=1e-4)


def test_a_history_that_is_the_record_shows_no_drift():
    found = features(FLOW[:1000], [999])
    np.testing.assert_allclose(found.filter(like="drift of"), 0, atol=1e-9)
    assert found["top"].item() == pytest.approx(DRIFT.top)


def test_the_top_is_that_of_the_record_and_the_history_together():
    # Beside as many days with three times the flow, the squares have a mean of 5 and the flows one of 2.
    assert features(3 * FLOW[:1000], [999])["top"].item() == pytest.approx(2.5 * DRIFT.top, rel=1e-4)


def test_neither_later_steps_nor_those_before_the_window_matter():
    changed = np.where((np.arange(7000) < 2000) | (np.arange(7000) > 5000), 50.0, FLOW)
    np.testing.assert_allclose(features(changed, [100, 5000])[1:], features(FLOW, [5000]), atol=1e-9)


def test_the_sway_of_a_faulty_reading_is_bounded():
    faulty = [np.where(np.arange(7000) == 4000, size, FLOW) for size in (1e6, 1e30)]
    pd.testing.assert_frame_equal(*(features(flow, [5000]) for flow in faulty))


def test_a_dry_river_and_absent_rain_give_finite_features():
    assert np.isfinite(features(np.zeros(4000), [0, 3999], np.full(4000, np.nan))).all(axis=None)


def test_a_model_of_three_dry_years_learns_from_the_wet_ones_after_them():
    dry = RIVER.assign(flow=RIVER["flow"] * np.where(np.arange(7000) < 1096, 0.2, 1))
    stale, right = (
        eqrn.Forecaster(pretrained_weight=1, tracking=False).fit(frame[:1096], target="flow")
        for frame in (dry, RIVER)
    )
    y = RIVER["flow"][4000:]
    scores = [
        eqrn.validation.quantile_score(y, model.predict(dry, 0.99)[4000:-1].squeeze(), 0.99)
        for model in (stale, right)
    ]
    assert scores[0] < 1.1 * scores[1]
