"""The constants with which a pretrained network forecasts several quantile levels at once."""

from collections.abc import Sequence
from statistics import NormalDist

import torch
from torch import nn


def register_levels(module: nn.Module, levels: Sequence[float], emphasis: Sequence[float]) -> None:
    """Give a module three buffers, which are not saved.

    ``levels`` is a column. ``precisions`` weigh the loss at each level. ``summing`` turns the gaps between
    successive quantiles into their distances from the median.
    """
    normal, median, gaps = NormalDist(), levels.index(0.5), range(len(levels) - 1)
    constants = {
        "levels": [[level] for level in levels],
        "precisions": [e / normal.pdf(normal.inv_cdf(p)) for e, p in zip(emphasis, levels, strict=True)],
        "summing": [[1.0 * (gap < at) - (gap < median) for gap in gaps] for at in range(len(levels))],
    }
    for name, values in constants.items():
        module.register_buffer(name, torch.tensor(values, device="cpu"), False)
