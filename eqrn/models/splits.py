"""Folds for step 1, and the validation rows that stop a network."""

import numpy as np

from eqrn.checks import Integers
from eqrn.models.preprocessing.rows import Rows
from eqrn.nn.training.optimisation import Split

# A series is cut into this many stretches, so that both a fifth and a seventh of it are whole ones.
_BLOCKS = 35


def fold_labels(rows: Rows, folds: int, rng: np.random.Generator) -> Integers:
    """Label each row with its fold: contiguous stretches of a series, random sets of independent rows."""
    return (_ranks(_identity(rows), "sequential" if rows.ordered else "random", rng) * folds).astype(np.int64)


def outside_fold(rows: Rows, labels: Integers, fold: int) -> Integers:
    """Return the rows that may train a model for ``fold``: not in it, and with no window reaching into it."""
    allowed = labels != fold
    if rows.positions is not None:
        held = rows.positions[~allowed]
        oldest = rows.positions - rows.horizon - rows.window + 1
        allowed &= (rows.positions < held.min()) | (oldest > held.max())
    return np.flatnonzero(allowed)


def validation_splits(
    rows: Rows, among: Integers, members: int, how: str, fraction: float, rng: np.random.Generator
) -> list[Split]:
    """Split the rows ``among`` for each member. Unless ``how`` is sequential, members stop on other rows."""
    ranks = _ranks(_identity(rows)[among], how, rng)
    splits = []
    for member in range(members):
        turned = ranks if how == "sequential" else (ranks + member / members) % 1
        # Both parts keep a row, however few there are.
        validation = turned >= np.clip(1 - fraction, np.nextafter(turned.min(), 1), turned.max())
        splits.append(Split(among[~validation], among[validation]))
    return splits


def _identity(rows: Rows) -> Integers:
    # A window whose gaps were filled lies at the end of the table, whatever its time.
    return rows.last if rows.positions is None else rows.positions


def _ranks(identity: Integers, how: str, rng: np.random.Generator) -> np.ndarray:
    """Spread rows evenly over [0, 1). Copies of a row, as a bootstrap makes them, stay together."""
    distinct, place = np.unique(identity, return_inverse=True)
    count = len(distinct)
    if how == "random":
        return rng.permutation(count)[place] / count
    if how == "sequential":
        return place / count
    block, within = np.divmod(place * _BLOCKS / count, 1)
    return (rng.permutation(_BLOCKS)[block.astype(int)] + within) / _BLOCKS
