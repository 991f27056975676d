"""One training run, in plain torch: batches, steps, and what happens after each epoch.

Members share their steps but nothing else: each has its own rows and keeps its own best weights.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eqrn.checks import Integers
from eqrn.nn.batches import Tensors
from eqrn.nn.heads import Network, Penalties

# Lightning spends about as long on a batch as a small network does on a step, so it is handed this many.
_STEPS_A_GROUP = 32
# The least fall of the validation loss that counts as progress. Both losses are of the order of 1.
_IMPROVEMENT = 1e-4
# Where every supported release of torch has a fused Adam.
_FUSING_DEVICES = ("cpu", "cuda")


@dataclass(frozen=True)
class Schedule:
    """How a network is optimised."""

    max_epochs: int
    batch_size: int
    learning_rate: float
    decay: float
    decay_patience: int
    patience: int
    averaging: float = 0.0  # the share of the running mean of the weights that each step keeps; 0 for none
    momenta: tuple[float, float] = (0.9, 0.999)
    warm_up: int = 0  # epochs over which the penalties on groups of weights rise from 0
    gradient_clip: float | None = None  # the largest norm of a member's gradient


@dataclass(frozen=True)
class Split:
    """The rows on which one member trains, and those that decide when it stops."""

    training: Integers
    validation: Integers


class Optimisation:
    """A run. Call `begin`; then, each epoch, `train` on every group it yields, and `end_epoch`.

    ``name`` labels it, and ``labels`` each of its members; those of one fold share theirs.
    """

    # What changes from epoch to epoch, beside the network, the optimiser and the generators.
    progress = ("history", "recoveries", "best_loss", "_best", "_mean", "_record", "_flat_epochs")

    def __init__(
        self,
        network: Network,
        data: Tensors,
        splits: Sequence[Split],
        schedule: Schedule,
        penalties: Penalties,
        rng: np.random.Generator,
        name: str,
        labels: Sequence[str],
    ) -> None:
        self.name, self.labels = name, np.array(labels)
        self.network, self.data, self.splits = network, data, splits
        self.schedule, self.penalties, self.rng = schedule, penalties, rng
        self.chunk = data.most_rows(network.members, network.backbone.width)
        longest = max(len(split.training) for split in splits)
        self.steps = math.ceil(longest / min(schedule.batch_size, self.chunk))
        self.batch_size = math.ceil(longest / self.steps)
        self.history: list[dict[str, float]] = []
        self.recoveries = 0
        self._flat_epochs = 0
        self._resumed: dict[str, Any] | None = None

    def __len__(self) -> int:
        return math.ceil(self.steps / _STEPS_A_GROUP)

    def __iter__(self) -> Iterator[Tensor]:
        """Yield an epoch's rows as groups of shape (steps, members, rows), to spare a trainer's overhead."""
        if self._resumed is not None:  # A trainer that starts draws one epoch that it does not use.
            self.rng.bit_generator.state = self._resumed
        size = self.steps * self.batch_size
        rows = np.stack([np.resize(self.rng.permutation(split.training), size) for split in self.splits])
        shaped = torch.from_numpy(rows).view(len(rows), self.steps, self.batch_size).transpose(0, 1)
        return iter(shaped.split(_STEPS_A_GROUP))

    def inputs(self) -> list[Any]:
        """Return what decides the result, beside the network."""
        data, splits = vars(self.data), [vars(split) for split in self.splits]
        return [data, splits, self.schedule, self.penalties, self.rng.bit_generator.state]

    def resume_drawing(self, state: dict[str, Any]) -> None:
        """Draw the next epoch's rows from this state of the generator."""
        self.rng.bit_generator.state = self._resumed = state

    def labelled_losses(self) -> dict[str, tuple[float, float]]:
        """Return the last epoch's training and validation loss for each label."""
        losses = self._last_losses.cpu().numpy()
        return {own: tuple(losses[:, self.labels == own].mean(axis=1)) for own in self.labels.tolist()}

    def begin(self, device: torch.device) -> torch.optim.Optimizer:
        """Score the untrained network, which is the one to beat, and return the optimiser."""
        self.data = self.data.to(device)
        named = [(name, p) for name, p in self.network.named_parameters() if p.requires_grad]
        self._weights = [p for _, p in named]
        groups: list[dict[str, Any]] = [
            {"params": [p for name, p in named if "bias" not in name], "weight_decay": 2 * self.penalties.l2},
            {"params": [p for name, p in named if "bias" in name]},
        ]
        schedule, fused = self.schedule, device.type in _FUSING_DEVICES
        self.optimiser = torch.optim.Adam(groups, schedule.learning_rate, schedule.momenta, fused=fused)
        self._mean = [p.detach().clone() for p in self._weights] if schedule.averaging else []
        self._best = {name: value.clone() for name, value in self.network.state_dict().items()}
        sizes = np.array([len(split.validation) for split in self.splits])
        rows = np.stack([np.resize(split.validation, sizes.max()) for split in self.splits])
        shares = (np.arange(sizes.max()) < sizes[:, None]) / sizes[:, None]
        self._validation = (
            torch.from_numpy(rows).to(device),
            torch.tensor(shares, dtype=torch.float32).to(device),
        )
        self.best_loss = self._validation_loss().nan_to_num(math.inf)
        self.first_loss = self.best_loss.clone()
        self._training_loss = torch.zeros(self.network.members, device=device)
        self._record = float(self.best_loss.mean())
        self.history.append({"epoch": 0, "training": math.nan, "validation": self._record})
        return self.optimiser

    def train(self, group: Tensor, stepper: torch.optim.Optimizer) -> None:
        """Take the steps of one group. ``stepper`` is the optimiser, or a trainer's wrapper of it."""
        penalties = self._penalties_now()
        for rows in group:
            loss = self._loss(rows, penalties).mean(1)
            for weight in self._weights:
                weight.grad = None
            (loss.sum() + self.network.penalty(penalties)).backward()
            if self.schedule.gradient_clip is not None:
                self._clip(self.schedule.gradient_clip)
            stepper.step()
            with torch.no_grad():
                self._training_loss += loss
                for mean, weight in zip(self._mean, self._weights, strict=False):
                    mean.lerp_(weight, 1 - self.schedule.averaging)

    @torch.no_grad()
    def end_epoch(self) -> bool:
        """Keep the weights of members that improved, lower the rate on a plateau, and say whether to stop."""
        self._swap_mean()
        loss = self._validation_loss()
        better = loss < self.best_loss
        self.best_loss = torch.where(better, loss, self.best_loss)
        self._copy(self.network.state_dict(), self._best, better)
        self._swap_mean()
        self._last_losses, self._resumed = torch.stack([self._training_loss / self.steps, loss]), None
        training = float(self._last_losses[0].mean())
        self._training_loss.zero_()
        validation = float(loss.mean())
        self.history.append({"epoch": len(self.history), "training": training, "validation": validation})
        if not math.isfinite(training + validation):
            self._recover()
        best = float(self.best_loss.mean())
        if best < self._record - _IMPROVEMENT:
            self._record, self._flat_epochs = best, 0
        else:
            self._flat_epochs += 1
            if self._flat_epochs % self.schedule.decay_patience == 0:
                self._slow_down(self.schedule.decay)
        return self._flat_epochs >= self.schedule.patience

    def restore(self) -> None:
        """Give every member its best weights."""
        self.network.load_state_dict(self._best)

    @property
    def diverged(self) -> bool:
        """Whether the training loss ran away, or never came back to where it started.

        The validation loss cannot tell: one held-out excess near a tail's end point makes it soar.
        """
        learnt_nothing = bool((self.best_loss >= self.first_loss).all())
        return self.recoveries > 0 or (learnt_nothing and self.history[-1]["training"] > self._record + 1)

    def _loss(self, rows: Tensor, penalties: Penalties | None = None) -> Tensor:
        batch = self.data.batch(rows)
        return self.network.loss(batch, penalties) * batch.weight

    def _clip(self, largest: float) -> None:
        """Each member has its own norm, or one wild member would slow all the others."""
        gradients = [weight.grad for weight in self._weights if weight.grad is not None]
        members = self.network.members
        norms = torch.cat([gradient.reshape(members, -1) for gradient in gradients], 1).norm(dim=1)
        factors = (largest / norms).clamp(max=1)
        for gradient in gradients:
            gradient.mul_(factors.view(-1, *[1] * (gradient.ndim - 1)) if members > 1 else factors[0])

    def _penalties_now(self) -> Penalties:
        """At full weight from the start, they would drop an input before its curve or interaction shows."""
        done, epochs = len(self.history) - 1, min(self.schedule.warm_up, self.schedule.max_epochs // 3)
        share, full = done / epochs if done < epochs else 1, self.penalties
        return replace(full, inputs=share * full.inputs, location=share * full.location)

    def _recover(self) -> None:
        self.recoveries += 1
        self.restore()
        for mean, weight in zip(self._mean, self._weights, strict=False):
            mean.copy_(weight)
        self.optimiser.state.clear()
        self._slow_down(0.1)

    def _slow_down(self, factor: float) -> None:
        for group in self.optimiser.param_groups:
            group["lr"] *= factor

    def _swap_mean(self) -> None:
        """Swap the values and not the storage, since cuDNN keeps a recurrent layer's weights in one block."""
        for mean, weight in zip(self._mean, self._weights, strict=False):
            kept = weight.clone()
            weight.copy_(mean)
            mean.copy_(kept)

    def _copy(self, source: dict[str, Tensor], target: dict[str, Tensor], members: Tensor) -> None:
        if members.all():
            target.update({name: value.clone() for name, value in source.items()})
        elif members.any():
            for name, value in source.items():
                target[name] = torch.where(members[:, None, None], value, target[name])

    @torch.no_grad()
    def _validation_loss(self) -> Tensor:
        rows, shares = (tensor.split(self.chunk, 1) for tensor in self._validation)
        self.network.eval()
        total = shares[0].new_zeros(self.network.members)
        for some, share in zip(rows, shares, strict=True):
            total += (self._loss(some) * share).sum(1)
        self.network.train()
        return total
