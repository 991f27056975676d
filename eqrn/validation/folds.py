"""The folds and levels of SCV: how to ask a part of the data a question as extreme as the real one."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqrn.checks import Floats, Integers, generator, number, whole_number
from eqrn.errors import EqrnError, FoldsLeftOut
from eqrn.validation.inputs import exceedance_chance, one_probability

FOLDS = (3, 5, 9, 17)

# From the training rows, the rows to score and a level, to one mean score for each predictor.
FoldScore = Callable[[Integers, Integers, float], Floats]


class OutsideTail(EqrnError):
    """A fold's level is not beyond the threshold of the model that was fitted to it."""


@dataclass(frozen=True)
class Trial:
    """A number of folds, and the level at which its training parts are as stretched as the whole sample."""

    method: int | str
    folds: int
    level: float

    def splits(self, order: Integers) -> Iterator[tuple[Integers, Integers]]:
        """Yield training rows and rows to score. Without a shuffle, both stay in order."""
        if self.method == "plain":
            yield order, order
            return
        parts = np.array_split(order, self.folds)
        for k, fold in enumerate(parts):
            rest = np.concatenate(parts[:k] + parts[k + 1 :])
            yield (fold, rest) if self.method == 1 else (rest, fold)


def plan(n: int, level: float, method: Any, folds: Any = FOLDS, alpha: Any = None) -> list[Trial]:
    """Return a trial for each number of folds or, if they are given, for each ``alpha``."""
    level = one_probability("level", level)
    if isinstance(method, bool) or method not in (1, 2, "plain"):
        raise EqrnError(
            f"method is {method!r}; it must be 1 (train on one fold), 2 (score on one fold) or 'plain'."
        )
    if method == "plain":
        return [Trial(method, 1, level)]
    chance, toward_centre = float(exceedance_chance(level)), -1 if level >= 0.5 else 1
    if alpha is None:
        counts = [whole_number("folds", k, minimum=2) for k in _several("folds", folds)]
        shifts = [chance * (k - 1) if method == 1 else chance / (k - 1) for k in counts]
    else:
        shifts = [number("alpha", value, low=1e-12) / n for value in _several("alpha", alpha)]
        # 1 - level is rounded, which must not take a whole number of folds down by one.
        ratios = [(shift / chance if method == 1 else chance / shift) * (1 + 1e-7) for shift in shifts]
        counts = [int(1 + ratio) for ratio in ratios]
        if min(counts) < 2:
            raise EqrnError(
                f"alpha is {alpha!r}, which gives fewer than 2 folds. With method {method} it must be at "
                f"{'least' if method == 1 else 'most'} {n * chance:g}, the expected exceedances."
            )
    if max(counts) > n:
        raise EqrnError(f"{max(counts)} folds cannot be made of {n} values. Use fewer folds or add data.")
    return [Trial(method, k, level + toward_centre * shift) for k, shift in zip(counts, shifts, strict=True)]


def combined_score(
    score: FoldScore, n: int, trials: Sequence[Trial], shuffle: bool, random_state: Any
) -> Floats:
    """Average over the folds of each trial, then over the trials. Say which of them cannot be used."""
    rng, means, refused = generator(random_state), [], []
    for trial in trials:
        order = rng.permutation(n) if shuffle and trial.folds > 1 else np.arange(n)
        try:
            if not 1e-12 < trial.level < 1 - 1e-12:
                raise OutsideTail("is not a probability")
            means.append(np.mean([score(*split, trial.level) for split in trial.splits(order)], axis=0))
        except OutsideTail as reason:
            refused.append(f"{trial.folds} folds need the quantile level {trial.level:.6g}, which {reason}")
        except EqrnError as error:
            raise EqrnError(
                f"With {trial.folds} folds, at the quantile level {trial.level:.6g}: {error}"
            ) from error
    if not means:
        raise EqrnError(f"{'; '.join(refused)}. Use fewer folds, method=2 or a more extreme quantile level.")
    if refused:
        message = (
            f"{'; '.join(refused)}. The score leaves those out: compare it only with scores that do too."
        )
        warnings.warn(message, FoldsLeftOut, stacklevel=3)
    return np.mean(means, axis=0)


def _several(name: str, values: Any) -> list[Any]:
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not listed:
        raise EqrnError(f"{name} is empty; it must hold at least one number.")
    return listed
