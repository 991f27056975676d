"""The simple tail that step 2's network starts from: one shape, and a scale that follows step 1."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize

from eqrn.checks import Floats
from eqrn.models.rows import Quantiles
from eqrn.nn.losses import orthogonal_deviance

_MOST_EXCESSES = 50_000
_SMALLEST_CONSTANT = 1e-4


@dataclass(frozen=True)
class ProportionalTail:
    """``scale = weights @ (1, threshold - floor, distances between step 1's quantiles)``.

    No weight is negative, so the scale is positive for any row, and it grows no faster than the threshold.
    """

    floor: float
    weights: Floats
    shape: float

    @classmethod
    def fit(
        cls, quantiles: Quantiles, excess: Floats, bounds: tuple[float, float], constant: bool = False
    ) -> "ProportionalTail":
        """Maximise the likelihood of positive excesses, with the shape strictly inside ``bounds``."""
        floor, some = float(quantiles.threshold.min()), slice(None, None, len(excess) // _MOST_EXCESSES + 1)
        terms = _terms(quantiles[some], floor)[:, : 1 if constant else None]
        unit, sizes = np.median(excess), terms.mean(axis=0)
        sizes[sizes <= 0] = np.inf
        # Rounded, so that data in other units take the very same path to the optimum.
        x, z = (torch.from_numpy(v).float().double() for v in (terms / sizes, excess[some] / unit))

        def deviance(parameters: Floats) -> tuple[float, Floats]:
            p = torch.tensor(parameters, requires_grad=True)
            with torch.enable_grad():
                loss = orthogonal_deviance(z, torch.log(x @ p[1:] * (1 + p[0])), p[0]).mean()
                return loss.item(), torch.autograd.grad(loss, p)[0].numpy()

        margin = 0.03 * (bounds[1] - bounds[0])
        inside = (bounds[0] + margin, bounds[1] - margin)
        start = [np.clip(0.1, *inside), *np.full(len(sizes), 1.4 / len(sizes))]
        limits = [inside, (_SMALLEST_CONSTANT, None), *[(0, None)] * (len(sizes) - 1)]
        best = minimize(deviance, start, jac=True, method="L-BFGS-B", bounds=limits).x
        return cls(floor, unit * best[1:] / sizes, float(best[0]))

    def scale(self, quantiles: Quantiles) -> Floats:
        """Return the scale of each row."""
        return (_terms(quantiles, self.floor)[:, : len(self.weights)] * self.weights).sum(axis=1)


def _terms(quantiles: Quantiles, floor: float) -> Floats:
    threshold, values = quantiles.threshold, quantiles.values
    terms = [np.ones(len(threshold)), np.maximum(threshold - floor, 0)]
    if values.shape[1] > 1:
        top = values[:, -1] - values[:, max(values.shape[1] - 3, 0)]
        terms += [top, threshold - values[:, max(quantiles.column - 1, 0)]]
    return np.column_stack(terms)
