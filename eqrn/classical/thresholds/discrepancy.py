"""The expected quantile discrepancy (Murphy, Tawn and Varty 2024), and its exponential-scale original."""

import numpy as np

from eqrn.checks import Floats
from eqrn.classical import kernel
from eqrn.classical.compiled import kernel_seed, threaded_map
from eqrn.classical.thresholds.candidates import excesses_over
from eqrn.classical.thresholds.rule import Choice, Tuning


def least_discrepancy(
    x: Floats, candidates: Floats, tuning: Tuning, rng: np.random.Generator, exponential: bool = False
) -> Choice:
    """Minimise the mean distance from the diagonal of the QQ plots of resampled, refitted excesses."""

    def expected(task: tuple[float, np.uint64]) -> float:
        threshold, seed = task
        z = excesses_over(x, threshold)
        fits = kernel.resampled_fits(z / z[-1], tuning.n_resamples, tuning.n_points, exponential, seed)
        return fits[:, 2].mean() * (1 if exponential else z[-1])

    scores = np.array(threaded_map(expected, [(threshold, kernel_seed(rng)) for threshold in candidates]))
    return Choice(int(np.nanargmin(scores)), {"score": scores})
