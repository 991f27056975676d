"""A few steps that fit a pooled network to one gauge.

One record has many ordinary days and few floods. So step 1 learns from it, the less the higher the day, while
step 2 is held near what the many gauges taught: tuning more made tails too light. The record's excesses then
correct just two numbers, the width and the shape of all tails. The settings were chosen on basins that were
not trained on, and on first halves of other rivers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from eqrn.nn.backbones import StackedLinear
from eqrn.nn.pretrained.rivers import (
    TAIL_OUTPUTS,
    Examples,
    Forecast,
    PooledModule,
    excess_deviance,
    importance,
)
from eqrn.nn.training.ensemble import threads_limited

# The rows of a step, Adam's first learning rate, and the norm at which a gradient is clipped.
_BATCH, _RATE, _LARGEST_GRADIENT = 256, 3.5e-4, 50.0
# A record earns one step for every 20 rows, within these bounds.
_FEWEST_STEPS, _MOST_STEPS, _ROWS_A_STEP = 10, 60, 20
# Of what a record of so many rows changes, half is kept.
_HALF_KEPT = 1100
# The steps and the learning rate for the few weights that read whether an input is missing.
_FLAG_STEPS, _FLAG_RATE = 30, 0.03
# What it costs to move the shape, the scale and, on the highest days, the width of step 1.
_HOLD = (2.0, 0.5, 4.0)
# The spreads of the normal priors on the two corrections, and the points of their posterior in such spreads.
_SPREADS, _GRID = (0.1, 0.17), torch.linspace(-3.6, 3.6, 19)
# Past a tail's end point the deviance has no bound, and one faulty reading would decide everything.
_LARGEST_DEVIANCE = 15.0


def tune(
    module: PooledModule,
    examples: Examples,
    left_out: Tensor,
    rows: int,
    passes: int,
    rng: np.random.Generator,
) -> None:
    """Change the weights in place. ``left_out`` names for each example the member that must not learn it.

    The examples stand for a record of so many ``rows``.
    """
    steps = passes * int(np.clip(rows // _ROWS_A_STEP, _FEWEST_STEPS, _MOST_STEPS))
    batches = _batches(examples, steps, rng)
    with partly_kept(module, rows), threads_limited(1), torch.enable_grad():
        _tune_thresholds(module, examples, left_out, batches, _RATE)
        correct_tail(module, examples, left_out, rows)


@contextmanager
def partly_kept(module: nn.Module, rows: int) -> Iterator[None]:
    """Keep only a share of the change to the weights, which grows with the ``rows`` that they learn from.

    A pretrained network has already allowed for how little a short record says, and tuning would undo that.
    """
    before = [weight.detach().clone() for weight in module.parameters()]
    yield
    for weight, pretrained in zip(module.parameters(), before, strict=True):
        weight.detach().lerp_(pretrained, _HALF_KEPT / (rows + _HALF_KEPT))


def tune_flags(module: PooledModule, examples: Examples, flags: list[int], rng: np.random.Generator) -> None:
    """Learn what it means at this gauge when the newest value of an input is missing.

    Only the weights of the channels ``flags``, which say so, change, so complete rows keep their forecasts.
    """
    flagged = examples[examples.inputs.sequence[:, -1, flags].any(1)]
    if not len(flagged):
        return
    first = cast(StackedLinear, module.get_submodule("backbone.layers.0"))
    learning = torch.zeros(first.weight.shape[2])
    learning[(module.lags - 1) * examples.inputs.sequence.shape[2] + torch.tensor(flags)] = 1
    module.requires_grad_(False)
    hook = first.weight.requires_grad_().register_hook(lambda gradient: gradient * learning)
    batches, nobody = _batches(flagged, _FLAG_STEPS, rng), torch.full((len(flagged),), -1)
    with threads_limited(1), torch.enable_grad():
        _tune_thresholds(module, flagged, nobody, batches, _FLAG_RATE)
    hook.remove()
    module.requires_grad_()


def _batches(examples: Examples, steps: int, rng: np.random.Generator) -> Tensor:
    return torch.from_numpy(np.resize(rng.permutation(len(examples)), (steps, _BATCH)))


def _tune_thresholds(
    module: PooledModule, examples: Examples, left_out: Tensor, batches: Tensor, rate: float
) -> None:
    optimiser = torch.optim.Adam(module.parameters(), rate, (0.9, 0.99))
    with torch.no_grad():
        before = _held(module(examples.inputs))
    for step, chosen in enumerate(batches):
        batch = examples[chosen]
        forecast = module(batch.inputs)
        shape, scale, width = ((_held(forecast) - before[:, :, chosen]) ** 2).unbind(1)
        height = (batch.inputs.last / batch.inputs.top).clamp(max=1)
        drift = _HOLD[0] * shape + _HOLD[1] * scale + _HOLD[2] * height * width
        loss = (module.check_loss(forecast, batch.outcomes) + drift) * importance(forecast, batch.outcomes)
        learns = left_out[chosen] != torch.arange(len(loss))[:, None]
        optimiser.zero_grad()
        (loss * learns * batch.outcomes.weight).mean(1).sum().backward()
        optimiser.param_groups[0]["lr"] = rate * (1 - step / len(batches))
        if torch.nn.utils.clip_grad_norm_(module.parameters(), _LARGEST_GRADIENT).isfinite():
            optimiser.step()


def _held(forecast: Forecast) -> Tensor:
    width = torch.log(forecast.width)
    return torch.stack([forecast.shape, forecast.log_nu - 0.5 * width.detach(), width], 1)


@torch.no_grad()
def correct_tail(module: PooledModule, examples: Examples, left_out: Tensor, rows: int) -> None:
    """Shift step 2's outputs by the posterior mean, as judged by the members that were left out."""
    unseen = module.outputs(examples.inputs)[left_out, :, torch.arange(len(examples))].T[None]
    above = module.forecast(unseen, examples.inputs).excess(examples.outcomes)[0] > 0
    excesses, grid = examples[above], torch.cartesian_prod(_GRID, _GRID)
    shifts = grid * grid.new_tensor(_SPREADS)
    outputs = unseen[:, :, above].repeat(len(grid), 1, 1)
    outputs[:, TAIL_OUTPUTS] += shifts[:, :, None]
    forecast = module.forecast(outputs, excesses.inputs)
    deviance = excess_deviance(forecast, excesses.outcomes) - torch.log(forecast.width)
    loss = deviance.clamp(max=_LARGEST_DEVIANCE) @ excesses.outcomes.weight * rows / len(examples)
    module.head.bias[:, TAIL_OUTPUTS, 0] += torch.softmax(-loss - grid.square().sum(1) / 2, 0) @ shifts
