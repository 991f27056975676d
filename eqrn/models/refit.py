"""Variants of a freshly fitted `EQRN`: with another tail over the same thresholds, or on some of its rows."""

import copy
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
from sklearn.base import clone

from eqrn.checks import Integers, generator
from eqrn.distributions import Tail
from eqrn.distributions.joining import placed
from eqrn.errors import EqrnError
from eqrn.models.estimator import EQRN
from eqrn.models.level import with_checked_rate
from eqrn.models.preprocessing.rows import Rows, Sample
from eqrn.saving.saveable import require_fit


@dataclass(frozen=True)
class Refits:
    """Fits to halves of a model's rows, which it keeps for its intervals."""

    models: list[EQRN]
    least: float  # of the turned response


def has_training_sample(model: EQRN) -> bool:
    """Say whether a model was fitted in this process, and so still has its rows."""
    return hasattr(model, "_sample")


def training_sample(model: EQRN) -> Sample:
    """Return the rows that a model was fitted on."""
    require_fit(model)
    if not has_training_sample(model):
        raise EqrnError("A saved or copied model does not keep its training rows. Fit it again first.")
    return model._sample


def threshold_levels(model: EQRN) -> list[float]:
    """Return the levels of step 1 that could serve as the threshold."""
    return [float(level) for level in model.levels_ if level >= min(0.8, model.intermediate_level_)]


def refit_tail(
    model: EQRN, tail: Any = None, rows: Any = None, level: float | None = None, random_state: Any = None
) -> EQRN:
    """Return a model whose step 2 alone is new: another tail, on some ``rows``, or at another level."""
    sample = training_sample(model)
    other = copy.copy(model)
    if tail is not None:
        other.tail = tail
    if level is not None:
        if not np.isclose(model.levels_, level).any():
            raise EqrnError(f"level is {level}; step 1 has the quantile levels {threshold_levels(model)}.")
        other.intermediate_level, sample = level, sample.at_level(level)
    rng = generator(model.random_state if random_state is None else random_state)
    # The rate is judged on all rows, so that a resample's noise raises no warning.
    sample = with_checked_rate(sample) if level is not None else sample
    other._fit_tail(sample if rows is None else sample[rows], model.sign_, rng)
    other._sample = sample
    return other


def refit_both(model: EQRN, rows: Integers, seed: int) -> EQRN:
    """Fit both steps anew on some training rows. Thresholds that the user gave stay as they are."""
    if model.intermediate_ is None:
        return refit_tail(model, rows=rows, random_state=seed)
    part, other = training_sample(model)[rows], clone(model).set_params(random_state=seed)
    other._fit_steps(part.rows, part.y, part.limit, None, generator(seed))
    other.encoder_, other.gaps_, other.floor_ = model.encoder_, model.gaps_, model.floor_
    return other


def sample_tail(model: EQRN, rows: Any = None) -> Tail:
    """Return the tail of training rows over their out-of-fold thresholds."""
    sample = training_sample(model)
    chosen = sample if rows is None else sample[rows]
    return model._tail_of(chosen.rows, chosen.quantiles.values)


def has_unseen_tail(model: object) -> TypeGuard[EQRN]:
    """Say whether `unseen_tail` can be asked of a model."""
    return isinstance(model, EQRN) and has_training_sample(model)


def unseen_tail(model: EQRN, rows: Rows, other: bool) -> Tail:
    """Return the tail of the training windows over out-of-fold thresholds; with ``other``, at any lead."""
    sample = training_sample(model)
    if not other:
        return sample_tail(model)
    # Folds are stretches of time, numbered in order.
    trained, times = np.sort(np.asarray(sample.rows.positions)), np.asarray(rows.positions)
    folds = np.sort(sample.folds)[np.searchsorted(trained, times).clip(max=len(sample) - 1)]
    parts, count = [], int(sample.folds.max()) + 1
    for fold in np.unique(folds):
        places, single = np.flatnonzero(folds == fold), copy.copy(model)
        single.intermediate_ = model.intermediate_.fold(int(fold), count)
        parts.append((places, single.predict_tail(rows[places])))
    return placed(parts, len(rows), None)
