"""Keep the state of a training on disk, so that a fit that was killed goes on where it stopped.

A fit is a fixed sequence of trainings. Run again, it reaches each with the same data, weights and random
state, and a digest of those names its file. So no other training can pick that file up.
"""

import hashlib
import json
import os
import pickle
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eqrn import __version__
from eqrn.atomic import staged_file
from eqrn.errors import EqrnError, EqrnWarning
from eqrn.nn.training.optimisation import Optimisation
from eqrn.nn.training.pretraining import PooledOptimisation

Run = Optimisation | PooledOptimisation

# An epoch of a small network takes less time than a file does to reach the disk.
_SECONDS_APART = 2.0
# In a repr it differs from one process to the next.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class SavedState:
    """The file of one training. ``settings`` are whatever else decides its result."""

    def __init__(self, folder: Any, run: Run, *settings: Any) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise EqrnError(f"checkpoints is {folder!r}; it must be the path of a folder, or None.")
        network, digest = run.network, hashlib.sha256()
        layers = [{k: v for k, v in vars(layer).items() if k[0] != "_"} for layer in network.modules()]
        weights = [*network.parameters(), *network.buffers()]
        versions = __version__, torch.__version__, torch.get_num_threads()
        for part in _bytes_of([versions, repr(network), layers, weights, run.inputs(), settings]):
            digest.update(part)
        self.path = Path(folder, f"{run.name.replace('/', '-')}-{digest.hexdigest()[:16]}.pt")
        self.run, self._written, self._state = run, time.monotonic(), self._read()

    @property
    def epochs(self) -> int:
        """The number of epochs that the file holds."""
        return len(self._state["fields"]["history"]) - 1 if self._state else 0

    @property
    def finished(self) -> bool:
        return bool(self._state and self._state["finished"])

    def restore(self) -> None:
        """Bring the run, which has just begun, to where the file has it."""
        run, state = self.run, self._state
        if not state:
            return
        run.network.load_state_dict(state["network"])
        vars(run).update(state["fields"])
        for group, (rate, moments) in zip(run.optimiser.param_groups, state["optimiser"], strict=True):
            group["lr"] = rate
            run.optimiser.state.update(zip(group["params"], moments, strict=True))
        run.resume_drawing(json.loads(state["numpy"]))
        torch.set_rng_state(state["torch"])
        if state.get("cuda"):  # Dropout on a GPU draws from the device's own generator.
            torch.cuda.set_rng_state_all(state["cuda"])

    def write(self, finished: bool) -> None:
        """Save the run between two epochs: always at its end, and before that every few seconds."""
        run = self.run
        if not finished and time.monotonic() - self._written < _SECONDS_APART:
            return
        state = {
            "finished": finished,
            "network": run.network.state_dict(),
            "fields": {name: getattr(run, name) for name in run.progress},
            "optimiser": [
                (group["lr"], [run.optimiser.state.get(weight, {}) for weight in group["params"]])
                for group in run.optimiser.param_groups
            ],
            "numpy": json.dumps(run.rng.bit_generator.state, default=np.ndarray.tolist),
            "torch": torch.get_rng_state(),
            "cuda": torch.cuda.get_rng_state_all() if next(run.network.parameters()).is_cuda else [],
        }
        try:
            with staged_file(self.path) as staging, staging.open("wb") as file:
                torch.save(state, file)
        except OSError as error:
            raise EqrnError(f"Cannot write to checkpoints={self.path.parent}: {error.strerror}.") from error
        self._written = time.monotonic()

    def _read(self) -> dict[str, Any] | None:
        if not self.path.is_file():
            return None
        try:
            return torch.load(self.path, weights_only=True)
        except (OSError, RuntimeError, EOFError, LookupError, ValueError, pickle.UnpicklingError):
            warnings.warn(
                f"{self.path} is damaged, so that training starts again.", EqrnWarning, stacklevel=2
            )
            return None


def _bytes_of(value: Any) -> Iterator[bytes]:
    if torch.is_tensor(value):
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        yield repr((value.shape, value.dtype)).encode()
        yield value.tobytes()
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _bytes_of(item)
    else:
        yield f"{_ADDRESS.sub('', repr(value))};".encode()
