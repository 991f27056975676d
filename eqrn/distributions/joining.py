"""The rows of several tails as one `Tail`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from eqrn.checks import Booleans, Floats, Integers
from eqrn.distributions.tail import Tail, widest_chance

if TYPE_CHECKING:
    import pandas as pd

# Knots 4% apart in probability follow a GPD of shape 1 to within 0.02% of its scale there.
_KNOT_RATIO = 1.04


def joined(tails: Sequence[Tail], levels: Sequence[float]) -> Tail:
    """Put tails with labelled rows end to end, at the most extreme of their thresholds' levels.

    A GPD stays one above a higher threshold, so nothing changes beyond it. What the move passes over becomes
    part of the body, which is exact at ``levels`` and interpolated between close knots elsewhere. A floor is
    kept only if all the tails have it.
    """
    first, floors = tails[0], {tail.floor for tail in tails}
    chances = np.concatenate([tail.probability for tail in tails])
    if np.isnan(chances).all():
        chances = np.ones(1)
    least, most = float(np.nanmin(chances)), float(np.nanmax(chances))
    known = [tail for tail in tails if not np.isnan(tail.threshold).all()]
    widest = min(map(widest_chance, known), default=1.0)
    passed = np.geomspace(least, most, 1 + int(np.ceil(np.log(most / least) / np.log(_KNOT_RATIO))))
    own = [chance for tail in known for chance in (*tail.body, np.nanmin(tail.probability))]
    wanted = sorted([least, *passed, *own, *(min(level, 1 - level) for level in levels)])
    knots = [high for low, high in pairwise(wanted) if least <= low < high * (1 - 1e-9) and high <= widest]
    free = [tail.replace(floor=None) for tail in tails]

    def values_at(chance: float) -> Floats:
        return np.concatenate([tail.return_level(1 / chance) for tail in free])

    return first.replace(
        threshold=values_at(least),
        scale=np.concatenate([tail.scale * (tail.probability / least) ** tail.shape for tail in tails]),
        shape=np.concatenate([tail.shape for tail in tails]),
        probability=least,
        body={chance: values_at(chance) for chance in knots},
        index=first.index.append([tail.index for tail in tails[1:]]),
        floor=floors.pop() if len(floors) == 1 else None,
    )


def scattered(tail: Tail, present: Booleans, index: "pd.Index | None") -> Tail:
    """Spread a tail over the rows marked ``present``, with NaN on the others."""
    return placed([(np.flatnonzero(present), tail)], len(present), index)


def placed(parts: Sequence[tuple[Integers, Tail]], rows: int, index: "pd.Index | None") -> Tail:
    """Put each tail in its places among ``rows`` rows, with NaN on the others. They share their levels."""

    if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(rows)) and parts[0][1].threshold.ndim == 1:
        return parts[0][1].replace(index=index)

    def spread(values: list[Floats]) -> Floats:
        full = np.full(rows, np.nan)
        for (places, _), part in zip(parts, values, strict=True):
            full[places] = part
        return full

    tails = [tail for _, tail in parts]
    names = ("threshold", "scale", "shape", "probability")
    parameters = {name: spread([getattr(tail, name) for tail in tails]) for name in names}
    body = {chance: spread([tail.body[chance] for tail in tails]) for chance in tails[0].body}
    return tails[0].replace(**parameters, body=body, index=index)
