import os
import random
import signal
import warnings

import lightning.pytorch as pl
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.utilities import rank_zero_only

import eqrn
from eqrn import TailNetwork, Training
from eqrn.nn.training.optimisation import Optimisation


def tail_fit(table, **training):
    tail = TailNetwork(recipe="paper", training=Training(**{"restarts": 1, "max_epochs": 4} | training))
    return eqrn.EQRN(tail=tail).fit(table.X, table.y, table.quantile(0.8))


def process_state():
    generators = (
        random.getstate(),
        np.random.get_bit_generator().state["state"],
        torch.get_rng_state().tolist(),
    )
    return repr((generators, dict(os.environ), signal.getsignal(signal.SIGINT), torch.get_num_threads()))


def test_a_fit_leaves_no_trace(table, brief, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    before = process_state()
    tail = TailNetwork("lstm", dropout=0.1, training=Training(max_epochs=2))
    brief(tail=tail).fit(table.X, table.y).predict(table.X)
    assert process_state() == before
    assert (*capfd.readouterr(), list(tmp_path.iterdir()), recwarn.list) == ("", "", [], [])


def test_training_stops_early_and_restores_the_best_weights(table):
    settings = {"learning_rate": 0.05, "patience": 5, "decay": 1}
    long = tail_fit(table, max_epochs=300, **settings)
    curve = long.history_["tail"]["validation"]
    assert curve.idxmin() < len(curve) - 1 < 300
    short = tail_fit(table, max_epochs=int(curve.idxmin()), **settings)
    np.testing.assert_array_equal(*(m.predict(table.X, threshold=0.0) for m in (long, short)))


def test_restarts_keep_the_best(table):
    one, five = (tail_fit(table, restarts=count).history_["tail"]["validation"].min() for count in (1, 5))
    assert five < one


def test_the_rate_decays_on_a_plateau(table):
    rates = []
    watch = pl.callbacks.LambdaCallback(
        on_train_epoch_end=lambda trainer, _: rates.append(trainer.optimizers[0].param_groups[0]["lr"])
    )
    tail_fit(table, learning_rate=1e-9, decay=0.5, decay_patience=2, callbacks=[watch])
    assert rates == pytest.approx([1e-9, 5e-10, 5e-10, 2.5e-10], rel=1e-6, abs=0)


def test_a_logger_receives_both_losses(table, tmp_path):
    tail_fit(table, logger=pl.loggers.CSVLogger(tmp_path))
    logged = pd.read_csv(next(tmp_path.rglob("metrics.csv")))
    assert logged[["train_loss", "val_loss"]].count().tolist() == [4, 4]


class Impatient(pl.Callback):
    """Stops after three epochs by a count of its own, and notes how long each training took."""

    def __init__(self):
        self.count, self.lengths = 0, []

    def on_train_epoch_end(self, trainer, _):
        self.count += 1
        trainer.should_stop |= self.count >= 3

    def on_train_end(self, trainer, _):
        self.lengths.append(trainer.current_epoch)


def test_callbacks_start_afresh_in_each_training_and_each_fit(table, brief):
    own = Impatient()
    brief(Training(max_epochs=9, restarts=2, callbacks=[own])).fit(table.X, table.y)
    assert own.lengths == [3] * 4

    stopper = pl.callbacks.EarlyStopping("val_loss", min_delta=1e3, patience=2)
    assert [len(tail_fit(table, callbacks=[stopper]).history_["tail"]) - 1 for _ in range(2)] == [3, 3]
    stopper.patience = 1
    assert len(tail_fit(table, callbacks=[stopper]).history_["tail"]) - 1 == 2


def test_each_training_keeps_its_best_checkpoint(table, tmp_path):
    tail_fit(table, restarts=2, callbacks=[pl.callbacks.ModelCheckpoint(tmp_path, monitor="val_loss")])
    names = sorted(path.name.partition("-epoch=")[0] for path in tmp_path.iterdir())
    assert names == ["tail-restart1", "tail-restart2"]


def test_the_log_tells_steps_folds_and_restarts_apart(table, brief, tmp_path):
    brief(Training(max_epochs=2, restarts=2, logger=pl.loggers.CSVLogger(tmp_path))).fit(table.X, table.y)
    logged = pd.read_csv(next(tmp_path.rglob("metrics.csv")))
    labels = [
        f"{step}/restart{n}" for step in ("intermediate/fold1", "intermediate/fold2", "tail") for n in "12"
    ]
    assert logged.filter(like="/val_loss").count().to_dict() == {f"{label}/val_loss": 2 for label in labels}
    np.testing.assert_allclose(
        logged.filter(like="/train_loss").mean(axis=1), logged["train_loss"], rtol=1e-5
    )


def test_each_members_gradient_is_clipped(table):
    def note(trainer, module, optimiser):
        gradients = [weight.grad.reshape(module.network.members, -1) for weight in module.parameters()]
        norms.append(torch.cat(gradients, 1).norm(dim=1))

    norms, watch = [], pl.callbacks.LambdaCallback(on_before_optimizer_step=note)
    training = Training(max_epochs=1, gradient_clip=1e-3, callbacks=[watch])
    eqrn.EQRN(tail=TailNetwork(members=3, training=training)).fit(table.X, table.y, table.quantile(0.8))
    np.testing.assert_allclose(torch.stack(norms), 1e-3, rtol=1e-4)
    with pytest.raises(eqrn.EqrnError, match="gradient_clip is 0"):
        tail_fit(table, gradient_clip=0)


@pytest.mark.parametrize(("kind", "fused"), [("cpu", True), ("mps", False)])
def test_adam_is_fused_only_where_torch_can(table, monkeypatch, kind, fused):
    class Device(str):
        """The CPU under another name."""

        type = kind

    def start(run, *_):
        seen.append(run.begin(Device("cpu")).defaults["fused"])

    seen = []
    monkeypatch.setattr("eqrn.nn.training.module.run_trainer", start)
    tail_fit(table)
    assert seen == [fused]


def test_progress_bars_name_their_stage_and_what_remains(table, brief, monkeypatch):
    labels = []
    monkeypatch.setattr(
        "rich.progress.Progress.advance", lambda bar, _: labels.append(bar.tasks[0].description)
    )
    brief(Training(max_epochs=1, restarts=2, progress=True)).fit(table.X, table.y)
    assert list(dict.fromkeys(labels)) == [
        "Step 1 of 2: threshold, 1 more to train",
        "Step 1 of 2: threshold",
        "Step 2 of 2: tail, 1 more to train",
        "Step 2 of 2: tail",
    ]


def test_a_diverging_fit_says_so_and_stays_finite(table):
    with pytest.warns(eqrn.EqrnWarning, match="diverged"):
        model = tail_fit(table, learning_rate=1e6)
    assert np.isfinite(model.predict(table.X, threshold=0.0)).all()


def test_ctrl_c_reaches_the_caller(table):
    def press(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tail_fit(table, callbacks=[pl.callbacks.LambdaCallback(on_train_epoch_end=press)])


def test_the_cpu_may_be_numbered_as_torch_allows(table):
    plain, numbered = (tail_fit(table, device=device).history_["tail"] for device in ("cpu", "cpu:0"))
    pd.testing.assert_frame_equal(numbered, plain)
    with pytest.raises(eqrn.EqrnError, match="device='cpu:first'"):
        tail_fit(table, device="cpu:first")


def test_a_fit_inside_a_slurm_job_resumes_no_stray_checkpoint(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saver = pl.callbacks.ModelCheckpoint(tmp_path, "hpc_ckpt_1")
    outside = tail_fit(table, callbacks=[saver]).history_["tail"]
    next(tmp_path.glob("*hpc_ckpt_1.ckpt")).rename("hpc_ckpt_1.ckpt")
    monkeypatch.setenv("SLURM_NTASKS", "1")
    pd.testing.assert_frame_equal(tail_fit(table).history_["tail"], outside)


def test_a_later_task_of_a_job_still_writes_its_log(table, tmp_path, monkeypatch):
    monkeypatch.setattr(rank_zero_only, "rank", 3)  # as Lightning reads from SLURM_PROCID on import
    tail_fit(table, logger=pl.loggers.CSVLogger(tmp_path))
    assert len(list(tmp_path.rglob("metrics.csv"))) == 1
    assert rank_zero_only.rank == 3


def test_a_validation_loss_that_soars_alone_is_no_divergence(table, brief, monkeypatch):
    """On two real gauges, it rose from 1.0 to over 2.3 while the training loss fell."""
    sound = Optimisation._validation_loss
    monkeypatch.setattr(Optimisation, "_validation_loss", lambda run: sound(run) + 2 * len(run.history))
    with warnings.catch_warnings(record=True, action="always") as caught:
        brief().fit(table.X, table.y)
    assert not [one for one in caught if "diverged" in str(one.message)]
