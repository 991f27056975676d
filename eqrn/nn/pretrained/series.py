"""The network for any series: both steps on one backbone, in units of a scale that the site supplies.

Step 1 gives quantiles of the error of the site's centre, and step 2 a GPD beyond the highest. The median may
also move towards other guesses of the site, such as the newest value. Every distance is the exponential of an
output until it nears the range of the record, and grows only linearly beyond, so that none blows up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from eqrn.nn.backbones import Architecture, StackedLinear
from eqrn.nn.batches import Batch
from eqrn.nn.losses import orthogonal_deviance
from eqrn.nn.pretrained.levels import JUDGED, LEVELS, MEDIAN, far_scores, over_ceiling, register_levels

# Saved networks were trained with the next three.
GUESSES = 3
_FAR_GUESS = 8.0  # A guess that is further than this from the centre pulls less and less.
_SHAPES = (-0.3, 0.9)

# The weights in the loss were tuned on series that were not trained on.
_EMPHASIS = (0.2, 0.2, 0.3, 0.6, 0.4, 0.5, 1.0, 1.0, 1.0)  # of each level, beside its precision
_DEVIANCE = 0.5
_LARGE_DEVIANCE = 12.0  # Beyond this it counts by its logarithm, or one faulty reading would decide a step.
_FAR_SCORES = {0.01: 4.0, 0.001: 1.5}  # chance: weight of its score in the target's own units
_OVER_CEILING = 8.0  # the weight of a far quantile's excess over the series' ceiling, in those units too
_SIZE_POWER = 0.4  # a row counts as this power of its forecast's width


class Inputs(NamedTuple):
    """Each tensor starts with the axis of rows."""

    features: Tensor
    guesses: Tensor  # the distances from the centre to other guesses
    room: Tensor  # the logarithm of the distance at which growth turns linear


@dataclass(frozen=True)
class Examples:
    """Inputs with what followed them."""

    inputs: Inputs
    value: Tensor
    weight: Tensor
    usual: Tensor  # the score of a plain forecast of the series, which puts series on one scale
    ceiling: Tensor  # a value that the whole series makes implausible

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls._of([torch.cat(same) for same in zip(*(part._tensors for part in parts), strict=True)])

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Tensor) -> "Examples":
        return self._of([tensor[rows] for tensor in self._tensors])

    def to(self, where: torch.device) -> "Examples":
        return self._of([tensor.to(where) for tensor in self._tensors])

    @property
    def _tensors(self) -> list[Tensor]:
        return [*self.inputs, self.value, self.weight, self.usual, self.ceiling]

    @classmethod
    def _of(cls, tensors: list[Tensor]) -> "Examples":
        return cls(Inputs(*tensors[:-4]), *tensors[-4:])


class Forecast(NamedTuple):
    """Each tensor has the axes (members, rows), with the levels between them in ``quantiles``."""

    quantiles: Tensor
    log_nu: Tensor
    shape: Tensor


@dataclass(frozen=True)
class SeriesArchitecture:
    """All that is needed to build the network again."""

    hidden: tuple[int, ...]
    members: int
    features: int


class SeriesModule(nn.Module):
    """Several members that see the same rows."""

    levels: Tensor
    precisions: Tensor
    summing: Tensor

    def __init__(self, architecture: SeriesArchitecture) -> None:
        super().__init__()
        layers = Architecture("mlp", architecture.hidden, "silu", 0.0, False, 1, 0, architecture.features, 0)
        self.backbone = layers.build(architecture.members)
        self.head = StackedLinear(architecture.members, self.backbone.features, 3 + GUESSES + len(LEVELS))
        register_levels(self, _EMPHASIS)

    def start(self, generator: torch.Generator) -> None:
        """Draw the first weights."""
        for name, weight in self.backbone.named_parameters():
            nn.init.normal_(weight, 0, weight.shape[-1] ** -0.5 if "weight" in name else 0.1, generator)

    def forward(self, inputs: Inputs) -> Forecast:
        return self.forecast(self.hidden(inputs), inputs)

    def hidden(self, inputs: Inputs) -> Tensor:
        """Return the backbone's last layer, with the axes (members, units, rows)."""
        static = inputs.features[None].to(self.head.weight.dtype)
        none = static[..., :0]
        return self.backbone(Batch(none[:, :, None], static, none, none, none, none))

    def forecast(self, hidden: Tensor, inputs: Inputs) -> Forecast:
        """Take the last layer through the head."""
        output = self.head(hidden)
        (spread, location, nu, shape), pulls = output[:, :4].unbind(1), output[:, 4 : 4 + GUESSES]
        gaps = _bent(spread[:, None] + output[:, 4 + GUESSES :] - 0.6, inputs.room - 1) + 1e-3
        median = location * (gaps[:, MEDIAN - 1] + gaps[:, MEDIAN]).detach()
        guesses = inputs.guesses / (1 + (inputs.guesses / _FAR_GUESS) ** 2)
        quantiles = (median + (torch.tanh(pulls) * guesses.T).sum(1))[:, None] + self.summing @ gaps
        width = gaps[:, MEDIAN:].sum(1).detach()
        log_nu = torch.log(_bent(torch.log(width) + 2 * nu - 1, inputs.room))
        shape = _SHAPES[0] + (_SHAPES[1] - _SHAPES[0]) * torch.sigmoid(shape - 0.5)
        return Forecast(quantiles, log_nu, shape)

    def loss(self, examples: Examples) -> Tensor:
        """Return the loss of both steps, for each member and row."""
        return self.loss_of(self(examples.inputs), examples)

    def loss_of(self, forecast: Forecast, examples: Examples) -> Tensor:
        """Return the `loss` of a given forecast."""
        residual = examples.value - forecast.quantiles
        # The weights follow the inputs alone, so the truth stays the best forecast.
        width = (forecast.quantiles[:, -1] - forecast.quantiles[:, 1]).detach()
        width = width + torch.exp(forecast.log_nu.detach()) / 2
        check = self.precisions @ (residual * self.levels + torch.relu(-residual)) / width
        excess = residual[:, -1]
        deviance = orthogonal_deviance(excess.detach().clamp(min=0), forecast.log_nu, forecast.shape)
        deviance = deviance - forecast.log_nu.detach()
        deviance = deviance.clamp(max=_LARGE_DEVIANCE) + torch.log1p(
            (deviance - _LARGE_DEVIANCE).clamp(min=0)
        )
        deviance = torch.where(excess > 0, deviance, 0) / (1 - LEVELS[-1])
        importance = (width / examples.usual + 0.02).clamp(max=100) ** _SIZE_POWER
        far = far_scores(forecast.log_nu, forecast.shape, excess, _FAR_SCORES)
        room = examples.ceiling - forecast.quantiles[:, -1]
        far = far + _OVER_CEILING * over_ceiling(forecast.log_nu, forecast.shape, room)
        return examples.weight * (importance * (check + _DEVIANCE * deviance) + far / examples.usual)

    def judged(self, examples: Examples) -> Tensor:
        """Return the scores at 0.99 and 0.999, which unlike the loss can be compared between networks."""
        forecast: Forecast = self(examples.inputs)
        excess = examples.value - forecast.quantiles[:, -1]
        scores = far_scores(forecast.log_nu, forecast.shape, excess, JUDGED)
        return examples.weight * scores / examples.usual


def _bent(logs: Tensor, knee: Tensor) -> Tensor:
    """A value that is ``exp(logs)`` under ``exp(knee)``, and linear in ``logs`` above."""
    return torch.exp(knee) * torch.log1p(torch.exp((logs - knee).clamp(-25, 25)))
