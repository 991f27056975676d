"""Forecasts over several spans, made to agree: the maximum of five days is never below that of two."""

import numpy as np
import pandas as pd

from eqrn.checks import Floats, Integers, side_sign
from eqrn.distributions import Tail
from eqrn.distributions.gpd import expm1_over
from eqrn.distributions.joining import joined, scattered

# Where its shape has to change, a tail keeps its quantile at this chance if it can.
_KEPT_CHANCE = 0.001


def in_order(longer: Tail, issued: Integers, shorter: Tail, shorter_issued: Integers, order: int) -> Tail:
    """Move each row of ``longer`` so that it does not cross the row of ``shorter`` with its issue time.

    With an ``order`` of 1 every quantile becomes at least as extreme, and with -1 at most. Two GPDs above
    one quantile level never cross if their thresholds, their scales and their shapes are each in order.
    """
    places = np.searchsorted(shorter_issued, issued).clip(max=max(len(shorter_issued) - 1, 0))
    paired = shorter_issued[places] == issued if len(shorter_issued) else np.zeros(len(issued), dtype=bool)
    if not paired.any():
        return longer
    own, other = _on_common_levels(longer, scattered(shorter[places[paired]], paired, longer.index))
    sign, hazard = (
        side_sign(own.side),
        np.log(own.probability / np.minimum(_KEPT_CHANCE, own.probability / 2)),
    )

    def bounded(values: Floats, bounds: Floats, direction: float = 1) -> Floats:
        return direction * order * np.fmax(direction * order * values, direction * order * bounds)

    threshold, shape = bounded(own.threshold, other.threshold, sign), bounded(own.shape, other.shape)
    excess = own.scale * expm1_over(own.shape, hazard) - sign * (threshold - own.threshold)
    scale = bounded(excess / expm1_over(shape, hazard), other.scale)
    body = {chance: bounded(values, other.body[chance], sign) for chance, values in own.body.items()}
    return own.replace(threshold=threshold, scale=scale, shape=shape, body=body)


def _on_common_levels(first: Tail, second: Tail) -> tuple[Tail, Tail]:
    known = ~np.isnan(second.probability)
    if first.body.keys() == second.body.keys() and (first.probability == second.probability)[known].all():
        return first, second
    rows = pd.RangeIndex(len(first))
    both = joined([tail.replace(index=rows, floor=None) for tail in (first, second)], [])
    return both[: len(rows)].replace(index=first.index, floor=first.floor), both[len(rows) :]
