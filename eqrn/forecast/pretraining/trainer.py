"""What the pretraining of every kind of network shares: its settings, and the run."""

from dataclasses import replace
from typing import Any

import pandas as pd
import torch

from eqrn.checks import number, positive, whole_number
from eqrn.errors import EqrnError
from eqrn.models.training import Training
from eqrn.nn.training.ensemble import threads_limited
from eqrn.nn.training.optimisation import Schedule
from eqrn.nn.training.pretraining import PooledOptimisation

_SCHEDULE = Schedule(
    max_epochs=10,
    batch_size=5000,
    learning_rate=6e-3,
    decay=1,
    decay_patience=1,
    patience=10,
    momenta=(0.9, 0.99),
)
_LARGEST_BATCH = 100_000  # The rows of a whole group of steps are in memory together.


def schedule_of(settings: Training, batch_size: int) -> Schedule:
    """Check the settings, and lay them over the usual ones."""
    counts = {name: getattr(settings, name) for name in ("max_epochs", "batch_size", "patience")}
    given: dict[str, Any] = {name: whole_number(name, n) for name, n in counts.items() if n is not None}
    # The score settles only as the rate falls to 0, so a run stops early only if the user asks for that.
    given.setdefault("patience", given.get("max_epochs", _SCHEDULE.max_epochs))
    number("batch_size", given.setdefault("batch_size", batch_size), 1, _LARGEST_BATCH)
    if settings.learning_rate is not None:
        given["learning_rate"] = number("learning_rate", settings.learning_rate, 1e-12, 1e12)
    if settings.gradient_clip is not None:
        given["gradient_clip"] = positive("gradient_clip", settings.gradient_clip)
    return replace(_SCHEDULE, **given)


def trained(run: PooledOptimisation[Any], settings: Training, devices: int, records: object) -> pd.DataFrame:
    """Train the run's network, and return its history. ``records`` tell a checkpoint which data it is of."""
    from eqrn.nn.training.module import run_trainer  # Lightning takes seconds to import.

    with threads_limited(run.threads), torch.enable_grad():
        watchers = settings.callbacks or [], settings.logger, "Pretraining" if settings.progress else None
        run_trainer(run, str(settings.device), *watchers, devices, settings.checkpoints, records)
    history = pd.DataFrame(run.history)
    if not history["validation"][1:].min() < history["validation"][0]:
        raise EqrnError(
            "Training did not improve the score on the held-out series. Add more or longer series of a "
            "similar kind, lower learning_rate, or use a pretrained network that comes with eqrn."
        )
    return history
