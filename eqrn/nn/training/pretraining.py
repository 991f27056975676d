"""One training run on many gauges, with the same hooks as `Optimisation`. Its rows are drawn as it goes."""

import math
from collections.abc import Callable, Iterator
from statistics import fmean
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from eqrn.nn.training.muon import Muon
from eqrn.nn.training.optimisation import Schedule

# The rows of this many steps are drawn together and shuffled, so that each step sees many gauges.
STEPS_A_GROUP = 100
# Tuned on basins that were not trained on. One flood can be a thousand times the usual gradient.
_WEIGHT_DECAY, _LARGEST_GRADIENT, _WARM_UP = 0.02, 150.0, 0.03
_LAYER_RATE = 2.5  # of the hidden layers' weights, over that of the others
_ROWS_AT_ONCE = 8192  # of the validation, to bound its memory


class _Rows(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: Tensor) -> Self: ...

    def to(self, where: torch.device) -> Self: ...


_Examples = TypeVar("_Examples", bound=_Rows)


class PooledOptimisation(Generic[_Examples]):
    """A run. ``draw(rows, rng)`` gives fresh examples; ``validation`` decides which weights are kept.

    The network's ``loss`` and ``judged`` take examples, and return a number for each member and row.
    """

    name = "pretraining"
    # What changes from epoch to epoch, beside the network, the optimiser and the generators.
    progress = ("history", "_best", "_steps", "_record", "_flat_epochs")

    def __init__(
        self,
        network: nn.Module,
        draw: Callable[[int, np.random.Generator], _Examples],
        validation: _Examples,
        schedule: Schedule,
        groups: int,
        seed: int,
        threads: int = 1,
        weight_decay: float = _WEIGHT_DECAY,
    ) -> None:
        self.network: Any = network
        self.draw, self.validation, self.weight_decay = draw, validation, weight_decay
        self.schedule, self.groups, self.seed, self.threads = schedule, groups, seed, threads
        self.history: list[dict[str, float]] = []
        self.join(0, 1, Tensor.backward)

    def __len__(self) -> int:
        return self.groups

    def __iter__(self) -> Iterator[Tensor]:
        """Yield the number of each group of an epoch. Every process draws its own rows for it."""
        return iter(torch.arange(self.groups))

    def join(self, rank: int, processes: int, backward: Callable[[Tensor], object]) -> None:
        """Take one process's share of every batch."""
        self.rng, self.backward = np.random.default_rng([self.seed, rank]), backward
        self.batch_size = math.ceil(self.schedule.batch_size / processes)

    def inputs(self) -> list[Any]:
        """Return what decides the result, beside the network and the records that are drawn from."""
        return [vars(self.validation), self.schedule, self.groups, self.seed]

    def resume_drawing(self, state: dict[str, Any]) -> None:
        """Draw the next epoch's rows from this state of the generator."""
        self.rng.bit_generator.state = state

    def labelled_losses(self) -> dict[str, tuple[float, float]]:
        """Return nothing: there is one training, so its plain losses need no label."""
        return {}

    def begin(self, device: torch.device) -> torch.optim.Optimizer:
        """Score the untrained network and return the optimiser."""
        torch.set_num_threads(self.threads)
        self.device, self.validation, self._steps = device, self.validation.to(device), 0
        self._losses: list[float] = []
        groups: list[dict[str, Any]] = [
            {
                "params": [weight],
                "weight_decay": self.weight_decay * ("bias" not in name),
                "orthogonal": name.startswith("backbone") and "bias" not in name,
            }
            for name, weight in self.network.named_parameters()
        ]
        self.optimiser = Muon(groups, self.schedule.learning_rate, self.schedule.momenta)
        self._record, self._flat_epochs = math.inf, 0
        self._judge(math.nan)
        return self.optimiser

    def train(self, group: Tensor, stepper: torch.optim.Optimizer) -> None:
        """Take the steps of one group. The rate rises briefly, and falls evenly to 0 at the last epoch."""
        examples = self.draw(STEPS_A_GROUP * self.batch_size, self.rng).to(self.device)
        order = torch.from_numpy(self.rng.permutation(len(examples)))
        for rows in order.tensor_split(STEPS_A_GROUP):
            done = (self._steps + 0.5) / (self.schedule.max_epochs * self.groups * STEPS_A_GROUP)
            rate = self.schedule.learning_rate * min(done / _WARM_UP, 1 - done)
            for weights in self.optimiser.param_groups:
                weights["lr"] = rate * (_LAYER_RATE if weights["orthogonal"] else 1)
            loss = self.network.loss(examples[rows]).mean(1)
            self.optimiser.zero_grad()
            self.backward(loss.sum())
            largest = self.schedule.gradient_clip or _LARGEST_GRADIENT
            if torch.nn.utils.clip_grad_norm_(self.network.parameters(), largest).isfinite():
                stepper.step()
                self._losses.append(float(loss.detach().mean()))
            self._steps += 1

    def end_epoch(self) -> bool:
        """Keep the weights if they are the best so far, and say whether to stop."""
        self._judge(fmean(self._losses or [math.nan]))
        self._losses = []
        return self._flat_epochs >= self.schedule.patience

    def restore(self) -> None:
        """Give the network its best weights."""
        self.network.load_state_dict(self._best)

    @torch.no_grad()
    def _judge(self, training: float) -> None:
        chunks = torch.arange(len(self.validation)).split(_ROWS_AT_ONCE)
        score = float(torch.cat([self.network.judged(self.validation[rows]) for rows in chunks], 1).mean())
        self.history.append({"epoch": len(self.history), "training": training, "validation": score})
        self._flat_epochs += 1
        if score < self._record or len(self.history) == 1:
            self._record, self._flat_epochs = score, 0
            self._best = {name: value.clone() for name, value in self.network.state_dict().items()}
