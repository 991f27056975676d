"""`Training`: how a network is optimised, and where."""

import os
from collections.abc import Sequence
from typing import Any

from sklearn.base import BaseEstimator


class Training(BaseEstimator):
    """Settings of a network's training. ``None`` leaves a choice to the network's recipe.

    Parameters
    ----------
    max_epochs, batch_size, learning_rate
        Of Adam.
    decay, decay_patience
        The rate is multiplied by ``decay`` after each ``decay_patience`` epochs without progress.
    patience
        Training stops after this many epochs without progress, and the best weights are restored.
    restarts
        Each member is the best of this many trainings.
    validation_fraction, validation_split
        The share of rows that judges progress, and how they are chosen: ``"random"``, ``"sequential"``
        (the last rows) or ``"blocks"`` (stretches from all over a series).
    device
        ``"cpu"``, ``"cuda"``, ``"cuda:1"``, ``"mps"`` or ``"auto"``. Prediction always uses the CPU.
    threads
        Of torch. Small networks are fastest on one, and the last digits of a result depend on the number.
    callbacks, logger
        For Lightning's trainer, which logs ``train_loss`` and ``val_loss``. They are not saved. A fit trains
        several times, and each training finds the callbacks as they were given. Each fold's losses are also
        logged under a label, as in ``intermediate/fold2/restart1/val_loss``, which a ``ModelCheckpoint`` puts
        before its file names.
    progress
        Show a progress bar on a terminal.
    gradient_clip
        The largest norm of each member's gradient. A fit has none by default, and pretraining 150.
    checkpoints
        A folder in which each training keeps its state. The same fit, run again after a kill, goes on from
        there and gives the result of an uninterrupted one.

    >>> from eqrn import TailNetwork
    >>> TailNetwork(training=Training(max_epochs=50, progress=True)).training.max_epochs
    50
    """

    # A pickle of an earlier release lacks these.
    gradient_clip: float | None = None
    checkpoints: str | os.PathLike[str] | None = None

    def __init__(
        self,
        *,
        max_epochs: int | None = None,
        batch_size: int | None = None,
        learning_rate: float | None = None,
        decay: float | None = None,
        decay_patience: int | None = None,
        patience: int | None = None,
        restarts: int | None = None,
        validation_fraction: float | None = None,
        validation_split: str | None = None,
        device: str = "cpu",
        threads: int = 1,
        callbacks: Sequence[Any] | None = None,
        logger: Any = None,
        progress: bool = False,
        gradient_clip: float | None = None,
        checkpoints: str | os.PathLike[str] | None = None,
    ) -> None:
        self.max_epochs = max_epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.decay = decay
        self.decay_patience = decay_patience
        self.patience = patience
        self.restarts = restarts
        self.validation_fraction = validation_fraction
        self.validation_split = validation_split
        self.device = device
        self.threads = threads
        self.callbacks = callbacks
        self.logger = logger
        self.progress = progress
        self.gradient_clip = gradient_clip
        self.checkpoints = checkpoints

    def __sklearn_clone__(self) -> "Training":
        # A copy of a callback or logger would record where its owner cannot look.
        return Training(**self.get_params(deep=False))
