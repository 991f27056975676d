"""Training on several devices. Nothing here may listen beyond the loopback address."""

import os
import sys
import threading

import lightning.pytorch as pl
import pytest
import torch

import eqrn
from eqrn.data import simulate

# Imported by name, so that no test runs against a trainer that lacks the loopback backend.
from eqrn.nn.training.devices import share

psutil = pytest.importorskip("psutil")

FRAMES = {name: simulate.catchment(2000, seed).frame for seed, name in enumerate("abcd")}
# What a job on several machines leaves in the environment of its second one.
JOB = {"NODE_RANK": "1", "GROUP_RANK": "1", "LOCAL_RANK": "1", "WORLD_SIZE": "8", "SLURM_NTASKS": "8"}


def pretrain(**training):
    training = eqrn.Training(**{"max_epochs": 1, "batch_size": 100, "learning_rate": 0.01} | training)
    return eqrn.pretrain(FRAMES, "flow", hidden=[16], members=2, training=training, devices=2)


def helpers():
    return [child for child in psutil.Process().children() if share.__module__ in " ".join(child.cmdline())]


def test_two_processes_share_a_training_in_a_notebook_inside_a_job(monkeypatch, tmp_path, capfd):
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    monkeypatch.setattr("lightning.pytorch.trainer.connectors.accelerator_connector._IS_INTERACTIVE", True)
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")
    for name, value in JOB.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ), sys.excepthook
    earlier = set(psutil.Process().net_connections())

    class Watch(pl.Callback):
        """Like a notebook's class, it cannot be imported. It stops the first process alone."""

        def on_train_epoch_end(self, trainer, module):
            self.weights = module.all_gather(module.network.head.weight.detach())
            self.threads = module.all_gather(torch.tensor(torch.get_num_threads())).tolist()
            if trainer.is_global_zero:
                processes = [psutil.Process(), *helpers()]
                links = {link for process in processes for link in process.net_connections()} - earlier
                self.addresses = {link.laddr.ip for link in links}
                trainer.should_stop = True

    watch, saver = Watch(), pl.callbacks.ModelCheckpoint(tmp_path, monitor="val_loss")
    network = pretrain(max_epochs=2, threads=2, callbacks=[watch, saver])

    first, last = network.history["validation"]
    assert last < 0.8 * first
    assert float(saver.best_model_score) == pytest.approx(last)
    assert torch.equal(*watch.weights)
    assert (watch.addresses, watch.threads) == ({"127.0.0.1"}, [2, 2])
    assert (dict(os.environ), sys.excepthook) == before
    assert (helpers(), torch.distributed.is_initialized(), *capfd.readouterr()) == ([], False, "", "")


def test_a_helper_that_dies_at_its_start_is_reported(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "no number")  # with which no interpreter starts
    with pytest.raises(eqrn.EqrnError, match="device 2 of 2 failed"):
        pretrain()
    assert not helpers()


def test_a_callback_that_cannot_be_copied_is_refused():
    callback = pl.Callback()
    callback.lock = threading.Lock()
    with pytest.raises(eqrn.EqrnError, match="copy of the callbacks.*lock"):
        pretrain(callbacks=[callback])
