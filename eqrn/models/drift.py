"""Whether one GPD holds from the threshold all the way out, or its shape drifts."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from eqrn.checks import Booleans, Floats
from eqrn.distributions import GPD
from eqrn.distributions.gpd import log1p_over
from eqrn.distributions.losses import effective_weights, excess_losses
from eqrn.errors import EqrnWarning
from eqrn.models.preprocessing.rows import Sample

# The shares of the excesses that lie beyond each cut, and the fewest exact ones that a part may hold.
_SHARES, _FEWEST_IN_A_PART = (0.5, 0.25, 0.1, 0.05), 40
# Past a fitted end point the hazard is infinite.
_LARGEST_HAZARD = 30.0
_MOST_EXCESSES = 20_000
# The level rises at this p-value. On simulated tails it gave better shortfalls than 0.01 or 0.001 did: a
# needless rise costs a little noise, and a missed one a large bias.
RISE = 0.05
# A warning needs clearer evidence, and a change of shape that matters.
_CLEAR, _MATERIAL = 0.01, 0.1


class Drift(NamedTuple):
    """The test's p-value, and at the clearest cut the shapes of all excesses and of the largest ``share``."""

    p_value: float
    shape: float = np.nan
    far_shape: float = np.nan
    share: float = np.nan


def shape_drift(sample: Sample, tail: Any) -> Drift:
    """Test the excesses of a fitted ``tail``, once each has been carried to the GPD of a typical row."""
    above = np.flatnonzero(sample.excess > 0)
    excesses = sample[above[:: len(above) // _MOST_EXCESSES + 1]]
    fitted = tail.predict(excesses.rows, excesses.quantiles)
    shape = float(np.median(fitted.shape))
    hazard = np.minimum(log1p_over(fitted.shape, excesses.excess / fitted.scale), _LARGEST_HAZARD)
    cut = np.zeros(len(excesses), dtype=bool) if excesses.censored is None else excesses.censored
    return drift_test(GPD(1.0, shape).return_level(np.exp(hazard)), excesses.rows.evidence, cut)


def warn_of_drift(drift: Drift, level: float, remedy: str) -> None:
    """Say so if the largest excesses clearly have another shape than the rest."""
    if drift.p_value < _CLEAR and abs(drift.far_shape - drift.shape) > _MATERIAL:
        warnings.warn(
            f"The shape of the tail drifts: it is {drift.shape:.2f} for all excesses over the threshold at "
            f"the intermediate level {level:g}, and {drift.far_shape:.2f} for the largest {drift.share:.0%} "
            "of them. Extreme quantiles, shortfalls and layers may be far too "
            f"{'large' if drift.far_shape < drift.shape else 'small'}. {remedy}",
            EqrnWarning,
            stacklevel=2,
        )


def drift_test(z: Floats, weights: Floats, censored: Booleans) -> Drift:
    """Test one GPD against two that are spliced at a cut, by their likelihood ratio.

    The first is fitted to the excesses censored at the cut, and the second to what lies beyond it. That is
    two parameters more. Several cuts are tried, with Bonferroni's correction. A QQ distance averages over
    all excesses, and so overlooks the few largest, on which a shortfall depends.
    """
    weights, found = effective_weights(weights), []
    shape, whole = _best(z, weights, censored)
    for share in _SHARES:
        cut = np.quantile(z, 1 - share, weights=weights, method="inverted_cdf")
        far = z > cut
        if min(len(np.unique(z[part & ~censored])) for part in (far, ~far)) < _FEWEST_IN_A_PART:
            continue
        far_shape, beyond = _best(z[far] - cut, weights[far], censored[far])
        within = _best(np.minimum(z, cut), weights, censored | far)[1]
        found.append(Drift(float(stats.chi2.sf(2 * (whole - within - beyond), 2)), shape, far_shape, share))
    if not found:
        return Drift(1.0)
    return min(found)._replace(p_value=min(len(found) * min(found).p_value, 1.0))


def _best(z: Floats, weights: Floats, censored: Booleans) -> tuple[float, float]:
    """Return the shape of the likeliest GPD, and its negative log-likelihood."""
    from eqrn.classical.weighted import weighted_fit  # A prediction does without this package.

    scale, shape = weighted_fit(z, weights, censored)
    return shape, float(weights @ excess_losses(GPD(scale, shape), z, censored))
