"""Choosing the intermediate level, and checking that a threshold is exceeded as often as its level says."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.distributions.losses import counted_losses, quantile_losses, sample_quantiles
from eqrn.errors import EqrnError, EqrnWarning, TooFewRows
from eqrn.models.preprocessing.rows import Sample
from eqrn.models.preprocessing.ties import off_the_pile
from eqrn.models.recipes import SHAPE_BOUNDS
from eqrn.models.tail.constant import ConstantTail
from eqrn.models.tail.start import TailStart

# Fewer cannot fix a GPD's two parameters; the threshold rules of the literature stop here too.
FEWEST_EXCESSES = 10
_CANDIDATES = np.array([0.8, 0.9, 0.95, 0.98])
# With this many, a shape has a standard error of about 0.1.
_EXCESSES_OF_A_CANDIDATE = 100
_MOST_EXCESSES = 20_000
_SCORED = np.array([0.99, 0.999])
# A threshold is clearly off its level at this many standard errors, which chance gives once in 2,000 fits.
_CLEARLY_OFF = 3.5
# The observed rate makes up for a smaller factor than this. A larger one points to a poor step 1.
_FAR_OFF = 1.4


class NoSkill(EqrnWarning):
    """Step 1 does no better than a constant."""


def candidate_levels(rows: int) -> Floats:
    """Return the levels that ``"auto"`` chooses from: 0.8, and higher ones that leave enough excesses."""
    return _CANDIDATES[(rows * (1 - _CANDIDATES) >= _EXCESSES_OF_A_CANDIDATE) | (_CANDIDATES == 0.8)]


def level_scores(sample: Sample, levels: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Score each level by the bootstrapped quantile discrepancy of its standardised excesses.

    Excesses are divided by a scale that follows step 1. Resamples of them are fitted by
    a GPD and turned into exponential values, whose mean distance from the diagonal of the QQ plot is the
    score (Varty et al. 2021). A low level scores badly by its bias, a high one by its noise.
    """
    from eqrn.classical import kernel  # Numba is slow to import, and a prediction does not need it.
    from eqrn.classical.compiled import kernel_seed

    scores = []
    for level in levels:
        candidate = replace(sample, limit=None).at_level(float(level))
        above = candidate[candidate.excess > 0]
        discrepancy = np.nan
        if len(np.unique(above.excess)) >= FEWEST_EXCESSES:
            start = TailStart.fit(candidate, SHAPE_BOUNDS, follows=True, varying=False)
            z = above.excess / start.predict(above.rows, above.quantiles)[0]
            z = np.sort(z[:: len(z) // _MOST_EXCESSES + 1])
            discrepancy = kernel.resampled_fits(z / z[-1], 100, 500, True, kernel_seed(rng))[:, 2].mean()
        scores.append({"level": float(level), "excesses": len(above), "discrepancy": discrepancy})
    return pd.DataFrame(scores)


def constant_level_scores(
    sample: Sample, levels: Floats, tail: ConstantTail, rng: np.random.Generator
) -> pd.DataFrame:
    """Score each level by the check loss of a constant tail at 0.99 and 0.999, each over the best level's.

    A QQ plot does not show what one scale for all rows costs, nor a shape that is held at its bound.
    """
    losses, counts = np.full((len(levels), len(_SCORED)), np.nan), []
    for place, level in enumerate(levels):
        candidate = sample.at_level(float(level))
        counts.append(int(np.sum(candidate.excess > 0)))
        if len(np.unique(candidate.excess[candidate.excess > 0])) >= FEWEST_EXCESSES:
            with warnings.catch_warnings(action="ignore", category=EqrnWarning):
                excess = tail._fit(candidate, rng).predict(candidate.rows, candidate.quantiles)
            quantiles = candidate.threshold[:, None] + excess.quantile(1 - (1 - _SCORED) / (1 - level))
            known = sample.rows.weight, sample.censored
            losses[place] = counted_losses(sample.observed, quantiles, _SCORED, *known).mean(axis=0)
    table = pd.DataFrame(losses)
    return pd.DataFrame(
        {"level": levels, "excesses": counts, "discrepancy": (table / table.min()).mean(axis=1) - 1}
    )


def warn_of_no_skill(sample: Sample) -> None:
    """Say so if, out of fold, step 1's check loss is not even one standard error under a constant's."""
    rows, level = sample.rows, sample.quantiles.level
    if not any((values != values[:1]).any() for values in (rows.table, rows.static)):
        return  # With no input that varies, a constant is all that was asked for.
    constant = sample_quantiles(sample.y, np.array([level]), sample_weight=rows.weight)
    both = np.column_stack([np.broadcast_to(constant, len(sample)), sample.threshold])
    losses = quantile_losses(sample.y, both, level)
    gain = rows.evidence * (losses[:, 0] - losses[:, 1])
    if gain.mean() <= gain.std() / np.sqrt(len(gain)):
        step = "Step 1 of the local model" if sample.ordered else "Step 1"
        warnings.warn(
            f"{step} is no better than a constant threshold at the intermediate level {level:g}, on rows "
            "that it did not train on. Either the inputs say little about that quantile, or it failed to "
            "learn them. If they should matter, add rows or try another intermediate model.",
            NoSkill,
            stacklevel=2,
        )


def can_carry_a_tail(sample: Sample) -> bool:
    """Say whether limits and ties leave a candidate level half the distinct excesses that it should have."""
    exact = (sample.excess > 0) & (True if sample.censored is None else ~sample.censored)
    return len(np.unique(sample.y[exact])) >= _EXCESSES_OF_A_CANDIDATE / 2


def require_excesses(sample: Sample) -> None:
    """Refuse a sample whose excesses cannot carry a tail."""
    excess = sample.excess[(sample.excess > 0) & (True if sample.censored is None else ~sample.censored)]
    if len(excess) < FEWEST_EXCESSES:
        raise TooFewRows(
            f"Only {len(excess)} of {len(sample)} rows exceed their threshold; at least {FEWEST_EXCESSES} "
            "are needed. Lower intermediate_level, add rows, or check that the target is not capped."
        )
    if np.ptp(excess) == 0:
        raise EqrnError(
            f"All {len(excess)} excesses over the threshold are equal, so there is no tail to fit."
        )


def with_checked_rate(sample: Sample) -> Sample:
    """If the threshold is clearly not at its level, go by the rate observed.

    Extrapolating from a wrong rate would shift every level, as with a response that is mostly zero.
    """
    require_excesses(sample)
    level, exceeded = sample.quantiles.level, sample.y > sample.threshold
    evidence, some = sample.rows.evidence, off_the_pile(sample.y, sample.threshold)
    # Rows at a pile are left out since they exceed less often. Where they do not, all rows count.
    weights = max((w / w.sum() for w in (evidence * some, evidence)), key=lambda w: w @ exceeded)
    rate = max(float(weights @ exceeded), 1 / len(sample))
    if abs(rate - (1 - level)) <= _CLEARLY_OFF * np.sqrt(level * (1 - level) * (weights @ weights)):
        return sample
    if abs(np.log(rate / (1 - level))) > np.log(_FAR_OFF):
        warnings.warn(
            f"The threshold is exceeded on {rate:.1%} of the rows, where the intermediate level {level:g} "
            f"implies {1 - level:.1%}. The tail uses the observed share as its probability.",
            EqrnWarning,
            stacklevel=2,
        )
    return replace(sample, probability=rate)
