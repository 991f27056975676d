"""The two kinds of network: a backbone under a head that gives quantiles, or a GPD's parameters.

Heads start at zero, so an untrained network is the simple model that its fit starts from.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import elu

from eqrn.checks import Floats
from eqrn.nn.backbones import Architecture, StackedLinear
from eqrn.nn.batches import Batch
from eqrn.nn.losses import check_loss, group_penalty, orthogonal_deviance

_SMALLEST_SPREAD = 0.007


@dataclass(frozen=True)
class Penalties:
    """Weights of the terms that join the mean loss."""

    l2: float = 0.0
    inputs: float = 0.0  # on each input's weights, as a group
    first: float = 0.0  # on the head's weights for the location, or the scale
    rest: float = 0.0  # on those for the gaps between quantiles, or the shape
    shape: float = 0.0  # on the squared distance of the shape from its start


class Network(nn.Module):
    """Several members of one architecture. With more than one, every parameter's first axis is the member."""

    def __init__(self, architecture: Architecture, members: int, outputs: int) -> None:
        super().__init__()
        self.members = members
        self.backbone = architecture.build(members)
        self.head = StackedLinear(members, self.backbone.features, outputs)

    def start(self, generator: torch.Generator) -> None:
        """Draw the first weights."""
        self.backbone.start(generator)

    def loss(self, batch: Batch, penalties: Penalties | None = None) -> Tensor:
        """Return the loss of each member on each row, with the penalties that are counted by row."""
        raise NotImplementedError

    def penalty(self, penalties: Penalties) -> Tensor | float:
        """Return the penalties on groups of weights, summed over members. The optimiser applies L2."""
        return penalties.inputs * self.backbone.input_penalty() if penalties.inputs else 0.0


@dataclass(frozen=True)
class QuantileHead:
    """Quantiles that cannot cross: a location, plus a spread times summed positive gaps."""

    levels: Floats
    start: Floats  # the quantiles of an untrained network, about its linear location
    weights: Floats  # of the levels in the loss

    def build(self, architecture: Architecture, members: int) -> "QuantileModule":
        return QuantileModule(architecture, members, self)


class QuantileModule(Network):
    """Step 1. With one level it is plain quantile regression."""

    slope: Tensor
    levels: Tensor
    weights: Tensor
    summing: Tensor

    def __init__(self, architecture: Architecture, members: int, head: QuantileHead) -> None:
        count = len(head.levels)
        super().__init__(architecture, members, count + (count > 1))
        anchor = int(np.abs(head.levels - 0.5).argmin())
        self.centre = float(head.start[anchor])
        gap, level = np.arange(count - 1)[:, None], np.arange(count)
        summing = np.diff(head.start)[:, None] * ((gap < level) * 1.0 - (gap < anchor))
        for name, values in {"levels": head.levels, "weights": head.weights, "summing": summing}.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32, device="cpu"), False)
        # A fixed linear location in the newest inputs, which carries forecasts beyond the training range.
        self.register_buffer("slope", torch.zeros(members, architecture.channels + architecture.static, 1))

    def forward(self, batch: Batch) -> Tensor:
        return self._quantiles(batch)[0]

    def loss(self, batch: Batch, penalties: Penalties | None = None) -> Tensor:
        quantiles, spread = self._quantiles(batch)
        loss = check_loss(batch.target[..., None] - quantiles, self.levels) @ self.weights
        # Dividing by the spread makes calm rows count as much as wild ones, as a likelihood would.
        return loss if spread is None else loss / spread + torch.log(spread)

    def penalty(self, penalties: Penalties) -> Tensor | float:
        total = super().penalty(penalties)
        if penalties.first:
            total = total + penalties.first * group_penalty(self.head.weight[..., 0], 1)
        if penalties.rest:
            total = total + penalties.rest * group_penalty(self.head.weight[..., 2:], (1, 2))
        return total

    def _quantiles(self, batch: Batch) -> tuple[Tensor, Tensor | None]:
        output = self.head(self.backbone(batch))
        newest = torch.cat([batch.sequence[:, :, -1], batch.static], -1)
        location = output[..., :1] + (newest @ self.slope + self.centre)
        if len(self.levels) == 1:
            return location, None
        # Exponential downward and linear upward, so that unusual inputs cannot blow a forecast up.
        positive = elu(output[..., 1:]) + (1 + _SMALLEST_SPREAD)
        spread = positive[..., :1]
        return location + spread * (positive[..., 1:] @ self.summing), spread[..., 0]


@dataclass(frozen=True)
class TailHead:
    """``log nu`` and the shape, for excesses that are measured in the starting model's scale."""

    shape: float  # at the start
    bounds: tuple[float, float]
    varying: str  # "varying", "constant" or "separate"
    linear_growth: bool  # nu grows linearly with the network's output, not exponentially

    def build(self, architecture: Architecture, members: int) -> "TailModule":
        return TailModule(architecture, members, self)


class TailModule(Network):
    """Step 2."""

    def __init__(self, architecture: Architecture, members: int, head: TailHead) -> None:
        super().__init__(architecture, members, 1)
        self.settings = head
        self.shape_backbone = architecture.build(members) if head.varying == "separate" else None
        features = 0 if head.varying == "constant" else self.backbone.features
        self.shape_head = StackedLinear(members, features, 1)
        low, high = head.bounds
        self.middle, self.reach = (high + low) / 2, (high - low) / 2
        self.origin = float(np.arctanh((head.shape - self.middle) / self.reach))

    def start(self, generator: torch.Generator) -> None:
        super().start(generator)
        if self.shape_backbone is not None:
            self.shape_backbone.start(generator)

    def forward(self, batch: Batch) -> Tensor:
        return torch.stack(self._parameters_of(batch), -1)

    def loss(self, batch: Batch, penalties: Penalties | None = None) -> Tensor:
        log_nu, shape = self._parameters_of(batch)
        loss = orthogonal_deviance(batch.target, log_nu, shape)
        if penalties is not None and penalties.shape:
            return loss + penalties.shape * (shape - self.settings.shape).square()
        return loss

    def penalty(self, penalties: Penalties) -> Tensor | float:
        total = super().penalty(penalties)
        if penalties.inputs and self.shape_backbone is not None:
            total = total + penalties.inputs * self.shape_backbone.input_penalty()
        if penalties.first:
            total = total + penalties.first * self.head.weight.square().sum()
        if penalties.rest:
            total = total + penalties.rest * self.shape_head.weight.square().sum()
        return total

    def _parameters_of(self, batch: Batch) -> tuple[Tensor, Tensor]:
        features = self.backbone(batch)
        output = self.head(features)[..., 0]
        if self.settings.linear_growth:
            rise = torch.relu(output)
            output = output - rise + torch.log1p(rise)
        if self.settings.varying == "constant":
            raw = self.shape_head.bias[..., 0].expand_as(output)
        else:
            own = features if self.shape_backbone is None else self.shape_backbone(batch)
            raw = self.shape_head(own)[..., 0]
        shape = self.middle + self.reach * torch.tanh(raw + self.origin)
        return output + float(np.log1p(self.settings.shape)), shape
