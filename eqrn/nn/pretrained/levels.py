"""What the pretrained networks share: their quantile levels, and the scores of the GPD beyond those."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import torch
from torch import Tensor, nn

# Saved networks were trained with these. The last is the threshold's.
LEVELS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98)
MEDIAN = LEVELS.index(0.5)
# For each chance, the weight of its score when networks are compared. Both then count about alike.
JUDGED = {0.01: 1.0, 0.001: 0.5}
RAREST = 0.00003  # about the chance of a 100-year level on one day


def register_levels(module: nn.Module, emphasis: Sequence[float]) -> None:
    """Give a module three buffers, which are not saved.

    ``levels`` is a column. ``precisions`` weigh the loss at each level. ``summing`` turns the gaps between
    successive quantiles into their distances from the median.
    """
    normal, gaps = NormalDist(), range(len(LEVELS) - 1)
    constants = {
        "levels": [[level] for level in LEVELS],
        "precisions": [e / normal.pdf(normal.inv_cdf(p)) for e, p in zip(emphasis, LEVELS, strict=True)],
        "summing": [[1.0 * (gap < at) - (gap < MEDIAN) for gap in gaps] for at in range(len(LEVELS))],
    }
    for name, values in constants.items():
        module.register_buffer(name, torch.tensor(values, device="cpu"), False)


def _beyond_threshold(log_nu: Tensor, shape: Tensor, chance: float) -> Tensor:
    """Return the distance from the threshold to the value that is exceeded with ``chance``."""
    shape = torch.where(shape.abs() < 1e-4, 1e-4, shape)
    growth = torch.expm1(shape * torch.log(shape.new_tensor((1 - LEVELS[-1]) / chance))) / shape
    return torch.exp(log_nu) / (1 + shape) * growth


def far_scores(log_nu: Tensor, shape: Tensor, excess: Tensor, weights: Mapping[float, float]) -> Tensor:
    """Return a weighted sum over chances. Each adds its quantile's check loss, divided by the chance."""
    total = torch.zeros_like(excess)
    for chance, weight in weights.items():
        residual = excess - _beyond_threshold(log_nu, shape, chance)
        total = total + weight * (torch.relu(residual) / chance - residual)
    return total


def over_ceiling(log_nu: Tensor, shape: Tensor, room: Tensor) -> Tensor:
    """Return by how much the `RAREST` quantile exceeds a ceiling that lies ``room`` above the threshold."""
    return torch.relu(_beyond_threshold(log_nu, shape, RAREST) - room.detach())
