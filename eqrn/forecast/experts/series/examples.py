"""The forecasts of a series that the network is trained or tuned on."""

from dataclasses import replace

import numpy as np
import torch

from eqrn.checks import Floats, Integers
from eqrn.forecast.experts.series.features import Issues
from eqrn.nn.pretrained.series import Examples, Inputs


def importance_sample(
    parts: list[Issues], outcomes: Floats, share: float, rng: np.random.Generator, ceiling: float = np.inf
) -> tuple[Integers, Examples]:
    """Draw a ``share`` of the steps, wide forecasts and large errors most often. Weights undo that.

    The ``ceiling`` is on the standard scale, with the sign turned for the lower tail.
    """
    errors = [part.sign * (outcomes[part.steps] - part.centre) for part in parts]
    usual = _usual_score(parts, errors)
    drawn = [
        _drawn(part, error, usual, ceiling, share, rng) for part, error in zip(parts, errors, strict=True)
    ]
    return np.concatenate([steps for steps, _ in drawn]), Examples.joined([found for _, found in drawn])


def _usual_score(parts: list[Issues], errors: list[Floats]) -> float:
    """Score the site's own 0.98 quantile. Its training errors count too, or a quiet stretch would decide."""
    total = 0.0
    for part, error in zip(parts, errors, strict=True):
        residual = error - part.scale * np.abs(part.model.quantiles[0, -2 if part.sign > 0 else 1])
        total += float(np.sum(residual.clip(0) / 0.02 - residual))
    before = parts[-1].model.usual * np.abs(parts[-1].model.quantiles[-1, -2 if parts[-1].sign > 0 else 1])
    return 0.6 * total / sum(map(len, errors)) + 0.4 * max(before, 2 * parts[-1].model.usual)


def _drawn(
    part: Issues, errors: Floats, usual: float, ceiling: float, share: float, rng: np.random.Generator
) -> tuple[Integers, Examples]:
    ratios, count = errors / part.scale, int(share * len(errors)) + 1
    sizes = part.scale, errors.clip(0), ratios.clip(0)
    interest = np.max([size / (np.quantile(size, 0.98) + 1e-9) for size in sizes], axis=0).clip(0.3, 2) ** 1.5
    total = np.cumsum(interest)
    rows: Integers = np.searchsorted(
        total, (np.arange(count) + rng.uniform(0.001, 0.999)) * total[-1] / count
    )
    chosen = replace(part, steps=part.steps[rows])
    # Rounded values are spread over their step, since no density fits a tie.
    blur = np.clip(part.past.marginal.resolution / chosen.scale / part.model.lead.terms, 0.05, 1)
    values = ratios[rows] + blur * rng.uniform(-0.5, 0.5, count)
    # A value a hundred usual scores out is a fault, or beyond any forecast, and would drown the rest.
    values = values.clip(-30 * usual / chosen.scale, 100 * usual / chosen.scale)
    room = (ceiling - part.sign * chosen.centre) / chosen.scale
    outcomes = values, interest.mean() / interest[rows], usual / chosen.scale, room
    inputs = Inputs(*(tensor.float() for tensor in chosen.inputs()))
    return chosen.steps, Examples(inputs, *(torch.from_numpy(array).float() for array in outcomes))
