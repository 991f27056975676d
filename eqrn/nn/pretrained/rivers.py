"""The network for many gauges: both steps on one backbone, for a target that cannot be negative.

Step 1 gives quantiles of the logarithm, as a change from the last value, and step 2 a GPD whose scale is a
multiple of their spread. A forecast is thus a multiple of today's value, however far above the record that
lies, and can neither collapse nor turn negative.

Two more things keep it from blowing up. A soaked catchment passes on the rain that it gets and no more, so
beyond the gauge's high values a quantile grows with the network's output, not with its exponential. And the
higher the threshold already is, the less room is left above it, so the bound on the shape falls towards 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from eqrn.nn.backbones import Architecture, StackedLinear
from eqrn.nn.batches import Batch
from eqrn.nn.losses import orthogonal_deviance
from eqrn.nn.pretrained.levels import (
    JUDGED,
    LEVELS,
    MEDIAN,
    RAREST,
    far_scores,
    over_ceiling,
    register_levels,
)

# Saved networks were trained with the next two. The offset lets a dry river have a logarithm, in its means.
OFFSET = 0.01
_SHAPES = (-0.28, 0.98)
TAIL_OUTPUTS = slice(3, 5)  # of the head: those for nu and the shape

# The weights in the loss were tuned on basins that were not trained on, and on first halves of other rivers.
_EMPHASIS = (0.3, 0.3, 0.3, 1.0, 0.5, 0.5, 1.0, 1.0, 1.0)  # of each level, beside its precision
_DEVIANCE = 0.5
_FAR_SCORES = {0.01: 1.0, 0.001: 0.5, RAREST: 0.03}  # chance: weight of its score in the target's own units
_OVER_CEILING = 0.4  # the weight of a far quantile's excess over the gauge's ceiling, in those units too
_SIZE_POWER = 0.3  # a day counts as this power of its forecast's width


class Inputs(NamedTuple):
    """Each tensor starts with the axis of rows."""

    sequence: Tensor  # then (window, channels)
    static: Tensor
    last: Tensor  # the target's newest value, over its mean
    change: Tensor  # of its logarithm in the last step
    top: Tensor  # the target's 0.998 quantile, over its mean


class Outcomes(NamedTuple):
    value: Tensor
    weight: Tensor
    usual: Tensor  # a typical width of the gauge's forecasts, which puts gauges on one scale
    ceiling: Tensor  # a value that the gauge's whole record makes implausible


@dataclass(frozen=True)
class Examples:
    """Inputs with what followed them, in single precision."""

    inputs: Inputs
    outcomes: Outcomes

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        inputs, outcomes = (
            zip(*(p.inputs for p in parts), strict=True),
            zip(*(p.outcomes for p in parts), strict=True),
        )
        return cls(Inputs(*map(torch.cat, inputs)), Outcomes(*map(torch.cat, outcomes)))

    def __len__(self) -> int:
        return len(self.inputs.last)

    def __getitem__(self, rows: Tensor) -> "Examples":
        return self._each(lambda tensor: tensor[rows])

    def to(self, where: torch.device | torch.dtype) -> "Examples":
        return self._each(lambda tensor: tensor.to(where))

    def _each(self, change: Callable[[Tensor], Tensor]) -> "Examples":
        return Examples(Inputs(*map(change, self.inputs)), Outcomes(*map(change, self.outcomes)))


class Forecast(NamedTuple):
    """Each tensor has the axes (members, rows), with the levels between them in ``logs``."""

    logs: Tensor  # of the quantiles plus the offset
    width: Tensor  # from the median to the threshold
    log_nu: Tensor
    shape: Tensor

    def excess(self, outcomes: Outcomes) -> Tensor:
        return outcomes.value + OFFSET - torch.exp(self.logs[:, -1])


@dataclass(frozen=True)
class PooledArchitecture:
    """All that is needed to build the network again."""

    backbone: str  # "mlp", or "lstm" for an LSTM over the window under the same layers
    hidden: tuple[int, ...]
    members: int
    window: int
    channels: int
    static: int
    memory: int = 32  # units of the LSTM


class PooledModule(nn.Module):
    """Several members that see the same rows."""

    levels: Tensor
    precisions: Tensor
    summing: Tensor

    def __init__(self, architecture: PooledArchitecture) -> None:
        super().__init__()
        a, members = architecture, architecture.members
        lstm = Architecture("lstm", (a.memory,), "tanh", 0.0, False, a.window, a.channels, 0, 0)
        self.recurrent = nn.ModuleList(lstm.build(1) for _ in range(members * (a.backbone == "lstm")))
        self.lags, memory = (1, a.memory) if self.recurrent else (a.window, 0)
        layers = Architecture("mlp", a.hidden, "silu", 0.0, False, self.lags, a.channels, a.static, memory)
        self.backbone = layers.build(members)
        self.head = StackedLinear(members, self.backbone.features, 4 + len(LEVELS))
        register_levels(self, _EMPHASIS)

    def start(self, generator: torch.Generator) -> None:
        """Draw the first weights."""
        for name, weight in self.named_parameters():
            if not name.startswith("head"):
                spread = weight.shape[-1] ** -0.5 if "weight" in name else 0.1
                nn.init.normal_(weight, 0, spread, generator)

    def forward(self, inputs: Inputs) -> Forecast:
        return self.forecast(self.outputs(inputs), inputs)

    def outputs(self, inputs: Inputs) -> Tensor:
        """Return the head's free numbers, with the axes (members, outputs, rows)."""
        return self.head(self._features(inputs))

    def forecast(self, output: Tensor, inputs: Inputs) -> Forecast:
        """Give any outputs the form of a forecast."""
        spread, location, momentum, nu, shape = output[:, :5].unbind(1)
        spread = 2 * spread - 2.5
        gaps = softplus(spread[:, None] + output[:, 5:]) + 1e-4
        median = torch.log(inputs.last + OFFSET) + 2 * softplus(spread) * location
        median = median + torch.tanh(inputs.change) * momentum / 2
        knee = torch.log(1.5 * inputs.top + 2.5 * inputs.last)
        logs = _bent(median[:, None] + self.summing @ gaps, knee)
        threshold = torch.exp(logs[:, -1])
        width = (threshold - torch.exp(logs[:, MEDIAN])).clamp(min=1e-7)
        heaviest = _SHAPES[1] / (1 + threshold.detach() / inputs.top)
        shape = _SHAPES[0] + (heaviest - _SHAPES[0]) * torch.sigmoid(2 * shape)
        return Forecast(logs, width, _bent(torch.log(width).detach() + 2 * nu, knee - 1.6), shape)

    def check_loss(self, forecast: Forecast, outcomes: Outcomes) -> Tensor:
        """Return step 1's loss, measured in each row's own spread."""
        residual = torch.log(outcomes.value + OFFSET) - forecast.logs
        spread = (forecast.logs[:, -1] - forecast.logs[:, 1]).detach() + 0.02
        return self.precisions @ (residual * self.levels + torch.relu(-residual)) / spread

    def loss(self, examples: Examples) -> Tensor:
        """Return the loss of both steps, for each member and row."""
        forecast, outcomes, chance = self(examples.inputs), examples.outcomes, 1 - LEVELS[-1]
        excess, deviance = forecast.excess(outcomes), excess_deviance(forecast, outcomes)
        deviance = torch.where(excess > 0, deviance - forecast.log_nu.detach(), 0) / chance
        fit = self.check_loss(forecast, outcomes) + _DEVIANCE * deviance
        far = far_scores(forecast.log_nu, forecast.shape, excess, _FAR_SCORES)
        room = outcomes.ceiling - torch.exp(forecast.logs[:, -1])
        far = far + _OVER_CEILING * over_ceiling(forecast.log_nu, forecast.shape, room)
        return outcomes.weight * (importance(forecast, outcomes) * fit + far / outcomes.usual)

    def judged(self, examples: Examples) -> Tensor:
        """Return the scores at 0.99 and 0.999, which unlike the loss can be compared between networks."""
        forecast, outcomes = self(examples.inputs), examples.outcomes
        scores = far_scores(forecast.log_nu, forecast.shape, forecast.excess(outcomes), JUDGED)
        return outcomes.weight * scores / outcomes.usual

    def _features(self, inputs: Inputs) -> Tensor:
        sequence, static = inputs.sequence[None], inputs.static[None]
        none = static[..., :0]
        batch = Batch(sequence, none, none, none, none, none)
        if not self.recurrent:
            return self.backbone(batch._replace(static=static))
        memory = torch.cat([lstm(batch) for lstm in self.recurrent]).mT
        newest, static = (part.expand(len(memory), *part.shape[1:]) for part in (sequence[:, :, -1:], static))
        return self.backbone(batch._replace(sequence=newest, static=static, guide=memory))


def excess_deviance(forecast: Forecast, outcomes: Outcomes) -> Tensor:
    """Return step 2's deviance, which means something only where there is an excess."""
    excess = forecast.excess(outcomes).detach().clamp(min=0)
    return orthogonal_deviance(excess, forecast.log_nu, forecast.shape)


def importance(forecast: Forecast, outcomes: Outcomes) -> Tensor:
    """Weigh the days with wide forecasts more. This follows the inputs alone, so the truth stays the best."""
    return (forecast.width.detach() / outcomes.usual + 0.02).clamp(max=100) ** _SIZE_POWER


def _bent(logs: Tensor, knee: Tensor) -> Tensor:
    """The logarithm of a value that is ``exp(logs)`` under ``exp(knee)``, and linear in ``logs`` above."""
    return knee + torch.log(torch.asinh(torch.exp((logs - knee).clamp(-30, 30))))
