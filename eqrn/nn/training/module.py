"""The LightningModule that trains both steps, and a trainer that leaves no trace."""

import copy
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import lightning.pytorch as pl
import torch
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from rich.console import Console
from rich.progress import Progress

from eqrn.errors import EqrnError
from eqrn.nn.training.devices import LocalDDP, OneMachine, share
from eqrn.nn.training.pretraining import PooledOptimisation
from eqrn.nn.training.resuming import Run, SavedState
from eqrn.progress import labelled


class TrainingModule(pl.LightningModule):
    """Trains on one record or on many. It logs ``train_loss`` and ``val_loss`` after each epoch."""

    def __init__(self, run: Run, watched: bool, saved: SavedState | None) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.network, self.run, self.watched, self.saved = run.network, run, watched, saved

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if isinstance(self.run, PooledOptimisation):
            # Lightning's backward pass is the one that averages gradients over devices.
            self.run.join(self.global_rank, self.trainer.world_size, self.manual_backward)
        optimiser = self.run.begin(self.device)
        if self.saved is not None:
            self.saved.restore()
        return optimiser

    def on_train_end(self) -> None:
        self.run.restore()

    def on_train_epoch_end(self) -> None:
        # If one device stops, all must, or the others would wait for its gradients.
        trainer = self.trainer
        trainer.should_stop = trainer.strategy.reduce_boolean_decision(trainer.should_stop, all=False)
        if self.saved is not None:
            self.saved.write(trainer.should_stop or len(self.run.history) > self.run.schedule.max_epochs)

    def training_step(self, group: torch.Tensor, index: int) -> None:
        optimiser = self.optimizers() if self.watched else self.optimizers(use_pl_optimizer=False)
        self.run.train(group, cast(torch.optim.Optimizer, optimiser))
        # Done here so that callbacks find this epoch's losses in their own end-of-epoch hooks.
        if index == len(self.run) - 1:
            self.trainer.should_stop |= self.run.end_epoch()
            if self.watched:
                last = self.run.history[-1]
                losses = {"train_loss": last["training"], "val_loss": last["validation"]}
                for label, (training, validation) in self.run.labelled_losses().items():
                    losses |= {f"{label}/train_loss": training, f"{label}/val_loss": validation}
                self.log_dict(losses, on_step=False, on_epoch=True, batch_size=1)


class _ProgressBar(pl.Callback):
    """One passing line on standard error, where that is a terminal."""

    bar: Progress

    def __init__(self, label: str) -> None:
        self.label = label

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        run = cast(TrainingModule, module).run
        self.bar = Progress(console=Console(stderr=True), transient=True)
        self.task = self.bar.add_task(self.label, total=run.schedule.max_epochs * len(run))
        if self.bar.console.is_terminal and trainer.is_global_zero:
            self.bar.start()

    def on_train_batch_end(self, *_: object, **__: object) -> None:
        self.bar.advance(self.task)

    def on_train_end(self, *_: object) -> None:
        if hasattr(self, "bar") and self.bar.live.is_started:
            self.bar.stop()


def run_trainer(
    run: Run,
    device: str,
    callbacks: Sequence[pl.Callback],
    logger: Logger | bool | None,
    label: str | None,
    devices: int = 1,
    checkpoints: str | os.PathLike[str] | None = None,
    records: Any = None,
) -> None:
    """Train to the end. ``label`` names a progress bar, if one is wanted. Each device gets a process.

    The training resumes from the folder ``checkpoints``. ``records`` are data that the run only draws from.
    """
    saved = None
    if checkpoints is not None:
        if devices > 1:
            raise EqrnError(f"checkpoints needs one device, and devices is {devices}. Leave one of them out.")
        saved = SavedState(checkpoints, run, device, [type(c).__name__ for c in callbacks], records)
    train = partial(_train, run, device, callbacks, logger, label, devices, saved)
    with _afresh(callbacks):
        for callback in callbacks:
            if isinstance(callback, pl.callbacks.ModelCheckpoint):
                callback.filename = f"{run.name.replace('/', '-')}-{callback.filename or '{epoch}-{step}'}"
        if devices == 1:
            train(None)
        else:
            share(train, devices)


def _train(
    run: Run,
    device: str,
    callbacks: Sequence[pl.Callback],
    logger: Logger | bool | None,
    label: str | None,
    devices: int,
    saved: SavedState | None,
    strategy: LocalDDP | None,
) -> None:
    """Take one process's part in a training."""
    accelerator, _, index = device.partition(":")
    bars = [_ProgressBar(labelled(label))] if label else []
    rank = strategy.rank if strategy else 0
    with _no_trace(rank):
        try:
            numbers = list(range(int(index), int(index) + devices)) if index else None
            trainer = pl.Trainer(
                accelerator=accelerator,
                devices=numbers if numbers and accelerator != "cpu" else devices,  # torch has but one CPU
                strategy=strategy or "auto",
                max_epochs=run.schedule.max_epochs,
                callbacks=[*callbacks, *bars],
                logger=logger or False,
                log_every_n_steps=1,
                enable_checkpointing=any(isinstance(c, pl.callbacks.Checkpoint) for c in callbacks),
                enable_progress_bar=any(isinstance(c, pl.callbacks.ProgressBar) for c in callbacks),
                enable_model_summary=False,
                plugins=[OneMachine(rank)],
            )
        except (MisconfigurationException, TypeError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise EqrnError(f"Training cannot start on device={device!r}: {reason}") from error
        # Left to choose, Lightning resumes any hpc_ckpt_* file under SLURM, and the checkpoint of an earlier
        # failure. It has no public way to say that there is nothing to resume.
        trainer._checkpoint_connector._user_managed = True
        module = TrainingModule(run, bool(callbacks or logger), saved)
        if saved is not None and saved.finished:
            run.network.to(trainer.strategy.root_device)
            run.begin(trainer.strategy.root_device)
            saved.restore()
            run.restore()
            run.network.cpu()
            return
        if saved is not None:
            epochs: Any = trainer.fit_loop.epoch_progress.current
            epochs.processed = epochs.completed = saved.epochs
        try:
            trainer.fit(module, train_dataloaders=run)
        except SIGTERMException:
            raise SystemExit(128 + signal.SIGTERM) from None
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit
                raise KeyboardInterrupt from None
            raise
        finally:
            for bar in bars:
                bar.on_train_end()


@contextmanager
def _afresh(callbacks: Sequence[pl.Callback]) -> Iterator[None]:
    """Undo what the last training did to the user's callbacks, or an early stop would end all later ones.

    They are not copied, since their owner reads them afterwards. Attributes that a training assigned get
    their old values back, unless the owner has set them since. A list that a callback appends to goes on
    growing, unless the callback declares a ``state_dict``.
    """
    starts = []
    for callback in callbacks:
        if not isinstance(callback, pl.Callback):
            raise EqrnError(f"callbacks holds {callback!r}; each must be a lightning.pytorch.Callback.")
        state = vars(callback)
        before, after = state.pop("_eqrn_undo", ({}, {}))
        for name in [name for name, value in after.items() if name in state and state[name] is value]:
            del state[name]
        state.update(before | state)
        starts.append(dict(state))
        if callback.state_dict():
            state.update(
                {name: copy.copy(v) for name, v in state.items() if isinstance(v, list | dict | set)}
            )
    try:
        yield
    finally:
        for callback, start in zip(callbacks, starts, strict=True):
            vars(callback)["_eqrn_undo"] = start, dict(vars(callback))


@contextmanager
def _no_trace(rank: int) -> Iterator[None]:
    """Silence Lightning's notices, and undo what it does to signal handlers and the environment.

    Loggers write only at rank 0, and Lightning would take the rank of a surrounding job for this ``rank``.
    """
    loggers = {log: log.level for log in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric"))}
    main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if main}
    variables = set(os.environ)
    gate: Any = rank_zero_only
    outer_rank, gate.rank = gate.rank, rank
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            for log in loggers:
                log.setLevel(logging.ERROR)
            yield
    finally:
        gate.rank = outer_rank
        for log, level in loggers.items():
            log.setLevel(level)
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
        for name in set(os.environ) - variables:
            os.environ.pop(name, None)
