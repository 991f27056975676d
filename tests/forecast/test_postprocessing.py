import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from eqrn import Tail
from eqrn.data import simulate
from eqrn.forecast.experts.base import Prior
from eqrn.forecast.inputs.ewma import weighted_sums
from eqrn.forecast.postprocessing.combination import Blend, Combination
from eqrn.forecast.postprocessing.recalibration import Observed, Recalibration
from eqrn.models.preprocessing.floor import floor_of

N = 20_000
TIMES = np.arange(N)
Y = np.random.default_rng(0).exponential(size=N)


def exponential(scale, side="upper"):
    scale, sign = np.broadcast_to(scale, N), 1 if side == "upper" else -1
    body = {chance: -sign * scale * np.log(chance) for chance in (0.5, 0.2)}
    return Tail(-sign * scale * np.log(0.02), scale, 0.0, 0.02, side=side, body=body)


def tracked(tracking, tail, y, ahead=1):
    state = tracking.update(tracking.start, tail, Observed(y, TIMES, TIMES - ahead))
    return tracking.apply(tail, state.at(TIMES - ahead))


@pytest.mark.parametrize("kept", [0.3, 0.75, 0.999])
def test_weighted_sums_are_scipys(kept):
    np.testing.assert_allclose(weighted_sums(Y - 1, kept), signal.lfilter([1], [1, -kept], Y - 1), atol=1e-9)


@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("change", [0.6, 1.8])
def test_tracking_restores_the_rate_after_a_change(side, change):
    sign, level = (1, 0.99) if side == "upper" else (-1, 0.01)
    y = sign * Y * np.where(TIMES < 5000, 1, change)
    tail, late = exponential(1.0, side), TIMES > 8000
    assert not 0.002 < np.mean(sign * (y - tail.quantile(level))[late] > 0) < 0.05
    for tracking in (Recalibration(0.06), Recalibration(0.06, patience=1.5)):
        quantile = tracked(tracking, tail, y).quantile(level)
        assert np.mean(sign * (y - quantile)[late] > 0) == pytest.approx(0.01, abs=0.0015)


def test_tracking_leaves_a_true_forecast_nearly_alone():
    tracking, _ = Recalibration.learn(exponential(1.0), Observed(Y[::-1], TIMES, TIMES - 1), 1, None, False)
    quantile = tracked(tracking, exponential(1.0), Y).quantile(0.99)
    assert np.mean(np.abs(quantile / stats.expon.ppf(0.99) - 1)) < 0.02


@pytest.mark.parametrize("ahead", [1, 5])
def test_an_exceedance_counts_from_the_first_forecast_issued_after_it(ahead):
    flood = np.where(TIMES == 100, 1e3, 0.0)
    calm, hit = (tracked(Recalibration(0.06), exponential(1.0), y, ahead).scale for y in (0 * flood, flood))
    assert np.flatnonzero(calm != hit)[0] == 100 + ahead
    assert hit[100 + ahead] / calm[100 + ahead] == pytest.approx(np.exp(0.06))


def test_a_long_drought_leaves_a_tail():
    assert tracked(Recalibration(0.06), exponential(1.0), 0 * Y).scale.min() > 0.2


@pytest.mark.parametrize(
    "tracking", [Recalibration(0.12, reference=2.0, far=0.5), Recalibration(0.06, patience=1.5)]
)
@pytest.mark.parametrize("ahead", [1, 7])
def test_tracking_goes_on_from_where_it_stood(tracking, ahead):
    y, tail = np.where(TIMES % 11, 1.5 * Y, np.nan), exponential(1.0)
    seen = Observed(y, TIMES, TIMES - ahead)
    whole = tracking.update(tracking.start, tail, seen)
    for cut in np.flatnonzero(y > 8)[[3, 20]] + 1:
        before, after = (seen._replace(y=np.where(part, y, np.nan)) for part in (cut > TIMES, cut <= TIMES))
        state = tracking.update(tracking.start, tail, before).recent(ahead)
        rest = tracking.update(state, tail, after)
        np.testing.assert_array_equal(rest.at(seen.issued[cut:]), whole.at(seen.issued[cut:]))
        assert rest.recent(ahead) == whole.recent(ahead)
        assert len(state.times) <= ahead


def test_a_blend_lies_between_its_parts_and_leaves_the_own_model_beyond_the_record():
    sizes = np.exp(np.random.default_rng(1).normal(size=N))
    blend = Blend.learn(exponential(sizes), exponential(3 * sizes), Y * sizes, Prior(0.5, 0))
    usual, beyond = (blend.tail(exponential(size), exponential(3 * size)) for size in (1.0, 1e3))
    np.testing.assert_allclose(usual.quantile(0.8), stats.expon.ppf(0.8, scale=2), rtol=0.01)
    np.testing.assert_allclose(usual.scale, 3**0.25, rtol=0.01)
    np.testing.assert_allclose(beyond.quantile(0.9999), stats.expon.ppf(0.9999, scale=1e3))


@pytest.mark.parametrize("right", [0, 1])
def test_the_weight_goes_to_the_part_that_is_right(right):
    sizes = np.exp(np.random.default_rng(1).normal(size=N))
    parts = [exponential(sizes if part == right else 2.0) for part in (0, 1)]
    assert Blend.learn(*parts, Y * sizes, Prior(0.5, 0.3, True)).weight == pytest.approx(right, abs=0.25)


@pytest.mark.parametrize("right", [0, 1, 2])
def test_of_three_experts_the_one_that_is_right_gets_most_of_the_weight(right):
    sizes = np.exp(np.random.default_rng(1).normal(size=N))
    tails = [exponential(sizes if part == right else 2.0 + part) for part in range(3)]
    combination, tail = Combination.learn(tails, Y * sizes, [Prior(0.5, 0.3, True)] * 3)
    assert combination.weights[right] > 0.6
    assert sum(combination.weights) == pytest.approx(1)
    np.testing.assert_allclose(
        combination.tail(tails[: combination.in_use]).quantile(0.99), tail.quantile(0.99)
    )


def test_an_amount_has_a_floor_and_a_mild_temperature_has_none():
    mild = np.random.default_rng(0).normal(11, 4, 3000).clip(0.1)
    assert [floor_of("auto", values) for values in (Y, mild, Y - 0.1)] == [0, None, None]
    assert (floor_of("auto", mild, "Discharge"), floor_of("auto", Y, "temp")) == (0, None)


def test_a_low_flow_is_never_negative(brief):
    frame = simulate.catchment(1000, 0).frame
    frame["flow"] = (frame["flow"] - frame["flow"].quantile(0.1)).clip(0)
    assert brief(side="lower").fit(frame, "flow").predict(frame, [0.01, 1e-5]).min(axis=None) == 0
    assert brief(side="lower", floor=None).fit(frame, "flow").predict(frame, [1e-5]).min(axis=None) < 0


def test_returns_are_followed_into_a_crisis(brief):
    returns = np.random.default_rng(0).standard_normal(2000) * np.where(np.arange(2000) < 1800, 1, 8)
    frame = pd.DataFrame({"loss": returns}, pd.bdate_range("2001-01-01", periods=2000))
    model = brief(horizon=[1, 10], aggregate="sum").fit(frame[:1500], "loss")
    assert "volatility" in model.describe()[0]
    truth = 8 * stats.norm.ppf(0.99) * np.sqrt([1, 10])
    np.testing.assert_allclose(model.outlook(frame)["q0.99"], truth, rtol=0.4)
