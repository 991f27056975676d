import lightning.pytorch as pl
import numpy as np
import pandas as pd
import pytest
import torch

import eqrn
from eqrn import QuantileNetwork, TailNetwork, Training
from eqrn.data import simulate

pytestmark = pytest.mark.usefixtures("hasty")
DEVICES = [
    "cpu",
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")),
]


class Killed(BaseException):
    """Nothing catches it, so the fit gets no chance to save."""


class Killer(pl.Callback):
    """Notes each epoch that starts, and ends the fit at the start of one."""

    def __init__(self, after=None):
        self.after, self.epochs = after, []

    def on_train_epoch_start(self, trainer, _):
        if len(self.epochs) == self.after:
            raise Killed
        self.epochs.append(trainer.current_epoch)


@pytest.fixture(autouse=True)
def _save_every_epoch(monkeypatch):
    monkeypatch.setattr("eqrn.nn.training.resuming._SECONDS_APART", 0)


def fit(table, folder, killer=None, rows=600, **settings):
    """Two trainings of step 1 and two of step 2, with dropout, of four epochs each."""
    training = Training(
        max_epochs=4, restarts=2, checkpoints=folder, callbacks=[killer or Killer()], **settings
    )
    first = QuantileNetwork(members=1, folds=2, dropout=0.1, training=training)
    return eqrn.EQRN(first, TailNetwork("gru", training=training)).fit(table.X[:rows], table.y[:rows])


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("after", [2, 9])
def test_a_killed_fit_resumes_to_the_uninterrupted_result(table, tmp_path, after, device):
    with pytest.raises(Killed):
        fit(table, tmp_path, Killer(after), device=device)
    resumed = fit(table, tmp_path, watcher := Killer(), device=device)
    whole = fit(table, None, device=device)
    assert watcher.epochs == ([0, 1, 2, 3] * 4)[after:]
    np.testing.assert_array_equal(resumed.predict(table.X), whole.predict(table.X))
    for step, history in whole.history_.items():
        pd.testing.assert_frame_equal(resumed.history_[step], history, check_exact=True)


def test_only_the_very_same_training_is_resumed(table, tmp_path):
    def epochs(**settings):
        fit(table, tmp_path, watcher := Killer(), **settings)
        return len(watcher.epochs)

    assert [epochs(), epochs()] == [16, 0]
    next(tmp_path.glob("tail-restart2-*")).write_bytes(b"cut short")
    with pytest.warns(eqrn.EqrnWarning, match="damaged"):
        assert epochs() == 4
    assert [epochs(rows=601), epochs(learning_rate=0.002)] == [16, 16]


@pytest.mark.parametrize("device", DEVICES)
def test_a_killed_pretraining_resumes_to_the_uninterrupted_result(tmp_path, device):
    def pretrain(folder, killer):
        frames = {name: simulate.catchment(800, seed).frame for seed, name in enumerate("abc")}
        training = Training(
            max_epochs=2, batch_size=50, checkpoints=folder, callbacks=[killer], device=device
        )
        return eqrn.pretrain(frames, "flow", hidden=[8], training=training).weights

    with pytest.raises(Killed):
        pretrain(tmp_path, Killer(1))
    np.testing.assert_equal(pretrain(tmp_path, watcher := Killer()), pretrain(None, Killer()))
    assert watcher.epochs == [1]
