"""A few steps that fit the last layer of the network to one series.

A record has many ordinary steps and few extreme ones. So its quantiles are free to move, but the GPD is held
near what the many series taught, and so is the threshold from near the top of the record. The settings were
chosen on series that are not among the tests, and on first halves.
"""

import numpy as np
import torch
from torch import Tensor

from eqrn.nn.pretrained.series import Examples, Forecast, SeriesModule
from eqrn.nn.training.ensemble import threads_limited
from eqrn.nn.training.fine_tuning import partly_kept

# The rows of a step, Adam's first learning rate, and the norm at which a gradient is clipped.
_BATCH, _RATE, _LARGEST_GRADIENT = 384, 5e-3, 20.0
_MOST_STEPS, _ROWS_A_STEP = 40, 100  # A record earns a step for so many of its rows.
_HOLD = (20.0, 2.0, 150.0)  # What it costs to move the shape, the scale and, at the top, the threshold.


def tune(
    module: SeriesModule,
    examples: Examples,
    left_out: Tensor,
    height: Tensor,
    rows: int,
    rng: np.random.Generator,
) -> None:
    """Change the head in place. The examples stand for a record of so many ``rows``.

    ``left_out`` names for each example the member that must not learn it, and ``height`` is 1 at the top.
    """
    steps = min(rows // _ROWS_A_STEP, _MOST_STEPS)
    batches = torch.from_numpy(np.resize(rng.permutation(len(examples)), (steps, _BATCH)))
    optimiser = torch.optim.Adam(module.head.parameters(), _RATE, (0.9, 0.99))
    with partly_kept(module, rows), threads_limited(1), torch.enable_grad():
        with torch.no_grad():
            hidden = module.hidden(examples.inputs)
            start = module.forecast(hidden, examples.inputs)
            spread = start.quantiles[:, -1] - start.quantiles[:, 1]
            before = _held(start, spread)
        for step, chosen in enumerate(batches):
            batch = examples[chosen]
            forecast = module.forecast(hidden[:, :, chosen], batch.inputs)
            shape, scale, top = ((_held(forecast, spread[:, chosen]) - before[:, :, chosen]) ** 2).unbind(1)
            drift = _HOLD[0] * shape + _HOLD[1] * scale + _HOLD[2] * height[chosen] * top
            learns = left_out[chosen] != torch.arange(len(drift))[:, None]
            optimiser.zero_grad()
            ((module.loss_of(forecast, batch) + drift) * learns).mean(1).sum().backward()
            optimiser.param_groups[0]["lr"] = _RATE * (1 - step / steps)
            if torch.nn.utils.clip_grad_norm_(module.head.parameters(), _LARGEST_GRADIENT).isfinite():
                optimiser.step()


def _held(forecast: Forecast, spread: Tensor) -> Tensor:
    return torch.stack([forecast.shape, forecast.log_nu, forecast.quantiles[:, -1] / spread], 1)
