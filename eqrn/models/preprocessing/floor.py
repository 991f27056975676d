"""Whether a target can be negative."""

import numpy as np

from eqrn.checks import Floats, number
from eqrn.data.cells.vocabulary import FLOW_NAME, RAIN_NAME, SIGNED_NAME, words


def floor_of(floor: float | str | None, y: Floats, name: str = "") -> float | None:
    """Check the argument ``floor``, and settle ``"auto"`` by the training values.

    Having no negative value is not enough, or a mild climate could never have a frost. An amount is also
    pressed against its zero: it is skewed to the right, or it often is 0.
    """
    known = y[~np.isnan(y)]
    if floor != "auto":
        return None if floor is None else number("floor", floor, high=known.min(initial=np.inf))
    key = words(name)
    if not len(known) or known.min() < 0 or SIGNED_NAME.search(key):
        return None
    away = (known - known.mean()) / (known.std() or 1)
    named = FLOW_NAME.search(key) or RAIN_NAME.search(key)
    return 0.0 if named or np.mean(away**3) > 0.5 or np.mean(known == 0) > 0.01 else None
