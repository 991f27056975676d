import numpy as np
import pandas as pd
import pytest
import torch

import eqrn
from eqrn import EqrnError
from eqrn.data import simulate
from eqrn.forecast.experts.rivers.gauge import Gauge
from eqrn.forecast.pretraining.augmentation import Augmentation
from eqrn.forecast.pretraining.trainer import schedule_of
from eqrn.forecast.pretraining.unseen import across_halves, split
from eqrn.nn.pretrained.rivers import Inputs, PooledArchitecture, PooledModule
from eqrn.timegrid import TimeStep

FRAMES = {
    name: simulate.catchment(2000, seed).frame.rename(columns={"precip": "p"}) * [10.0**seed, 1, 1]
    for seed, name in enumerate("abcd")
}
NEW = simulate.catchment(3000, 9)
SMALL = {"hidden": [16], "members": 2}


def short(epochs=1):
    return eqrn.Training(max_epochs=epochs, batch_size=100, learning_rate=0.01)


def on_a_new_gauge(network):
    frame = NEW.frame.rename(columns={"precip": "p"})
    model = eqrn.Forecaster(pretrained=network, pretrained_weight=1).fit(frame[:730], "flow")
    return model.predict(frame)[0.99].to_numpy()[730:-1]


@pytest.mark.parametrize("backbone", ["mlp", "lstm"])
def test_it_learns_how_rain_moves_an_unseen_gauge(backbone, tmp_path):
    network = eqrn.pretrain(FRAMES, "flow", backbone=backbone, training=short(2), **SMALL)
    assert (network.covariates, network.kinds) == (["p", "temp"], ("amount", "state"))
    network.save(tmp_path / "region")
    forecast = on_a_new_gauge(network)
    np.testing.assert_array_equal(on_a_new_gauge(tmp_path / "region"), forecast)
    # The rival is yesterday's flow times the factor that is best in hindsight.
    y, before = NEW.frame["flow"].to_numpy()[730:], NEW.frame["flow"].to_numpy()[729:-1]
    score = eqrn.validation.quantile_score
    assert score(y, forecast, 0.99) < 0.5 * score(y, before * np.quantile(y / before, 0.99), 0.99)


def test_a_long_frame_gives_what_a_mapping_does_and_leaves_the_global_seed_alone():
    state = torch.random.get_rng_state()
    long = pd.concat(FRAMES, names=["gauge"]).reset_index()
    one = eqrn.pretrain(long, "flow", station="gauge", training=short(), **SMALL)
    other = eqrn.pretrain(FRAMES, "flow", training=short(), **SMALL)
    np.testing.assert_array_equal(one.weights["head.weight"], other.weights["head.weight"])
    assert torch.equal(state, torch.random.get_rng_state())


def test_the_gauges_and_times_that_stop_it_are_not_trained_on():
    # Each value tells its gauge and its step.
    steps = np.arange(4000)
    gauges = [(0, Gauge((10_000.0 * n + steps + 1)[None], steps % 73, ())) for n in range(10)]
    seen, validation, _ = split(gauges, TimeStep("day"), 0.2, np.random.default_rng(0))
    assert len(seen) == 8
    unseen = steps // 365.25 % 8 == 0
    for gauge in seen:
        np.testing.assert_array_equal(np.isnan(gauge.values[0]), unseen)
    assert len(validation) == pytest.approx(2 * unseen.sum(), abs=2)


def test_any_weights_give_ordered_quantiles_that_follow_the_flow():
    module = PooledModule(PooledArchitecture("mlp", (4,), 2, 1, 1, 1)).double()
    for weight in module.parameters():
        torch.nn.init.normal_(weight, generator=torch.Generator().manual_seed(0))
    last, zeros = torch.tensor([1e4, 1e6], dtype=torch.float64), torch.zeros(2, dtype=torch.float64)
    forecast = module(Inputs(zeros[:, None, None], zeros[:, None], last, zeros, zeros + 10))
    assert (forecast.logs.diff(dim=1) > 0).all()
    np.testing.assert_allclose(forecast.logs.diff(dim=2).detach(), np.log(100), rtol=1e-3)
    assert (forecast.shape < 0.01).all()


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ({"a": FRAMES["a"]}, "at least 2 gauges"),
        (FRAMES["a"], "station="),
        (FRAMES | {"e": FRAMES["a"] - 1}, "Gauge e: .*not negative"),
        (FRAMES | {"e": FRAMES["a"][:50]}, "Gauge e: .*50 values"),
        (FRAMES | {"e": FRAMES["a"].resample("W").mean()}, "7 days at e"),
        (FRAMES | {"e": FRAMES["a"].rename(columns={"flow": "Flow"})}, "Did you mean 'Flow'"),
    ],
)
def test_bad_gauges_are_named(frames, message):
    with pytest.raises(EqrnError, match=message):
        eqrn.pretrain(frames, "flow")


def test_a_run_reaches_the_end_of_its_falling_rate_unless_it_is_given_a_patience():
    assert schedule_of(eqrn.Training(max_epochs=40), 100).patience == 40
    assert schedule_of(eqrn.Training(max_epochs=40, patience=3), 100).patience == 3


def test_a_record_that_is_dry_beside_the_other_years_gives_no_absurd_examples():
    steps = np.arange(4000)
    flow = (1 + steps % 7) * np.where(steps < 3000, 1e-40, 1.0)
    examples = Augmentation([Gauge(flow[None], steps % 73, ())], 6)(5000, np.random.default_rng(0))
    assert examples.outcomes.value.max() < 1e5


def test_the_tail_is_corrected_on_each_half_of_a_gauge_as_the_other_half_scales_it():
    steps = np.arange(2000)
    gauge = Gauge(((2 + (-1.0) ** steps) * np.where(steps < 1000, 1, 10))[None], steps % 73, ())
    values = across_halves([gauge], np.random.default_rng(0)).outcomes.value
    np.testing.assert_allclose(np.unique(values), [0.05, 0.15, 5, 15], rtol=1e-6)
