"""Training on a GPU agrees with training on the CPU. These tests are skipped where there is no GPU."""

import numpy as np
import pytest
import torch

import eqrn
from eqrn.data import simulate

pytestmark = [
    pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU"),
    pytest.mark.filterwarnings("ignore::eqrn.EqrnWarning"),
    pytest.mark.filterwarnings("error:RNN module weights"),
]


def forecasts(device, network):
    training = eqrn.Training(device=device, max_epochs=3, gradient_clip=5)
    steps = (kind(training=training, **network) for kind in (eqrn.QuantileNetwork, eqrn.TailNetwork))
    frame = simulate.sequence(1500, 0).frame
    model = eqrn.Forecaster(eqrn.EQRN(*steps), pretrained=None, tracking=False).fit(frame, target="y")
    return model.predict(frame, 0.999).dropna().to_numpy()


def pretrained_losses(device, settings):
    frames = {seed: simulate.catchment(1500, seed).frame for seed in range(3)}
    training = eqrn.Training(device=device, max_epochs=1, batch_size=200)
    return eqrn.pretrain(frames, "flow", hidden=[16], training=training, **settings).history["validation"]


@pytest.mark.parametrize("backbone", ["mlp", "lstm", "gru"])
def test_a_short_fit_on_a_gpu_gives_the_forecasts_of_the_cpu(backbone):
    network = {"backbone": backbone, "dropout": 0.0}
    np.testing.assert_allclose(forecasts("cuda", network), forecasts("cpu", network), rtol=0.01)


@pytest.mark.parametrize("settings", [{}, {"backbone": "lstm"}, {"kind": "series"}], ids=str)
def test_pretraining_on_a_gpu_reaches_the_score_of_the_cpu(settings):
    expected = pretrained_losses("cpu", settings)
    np.testing.assert_allclose(pretrained_losses("cuda", settings), expected, rtol=0.03)


def test_a_seed_decides_the_dropout_on_a_gpu_and_the_callers_generator_is_kept():
    before = torch.cuda.get_rng_state()
    first, second = (forecasts("cuda:0", {"dropout": 0.3}) for _ in range(2))
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert torch.equal(torch.cuda.get_rng_state(), before)
