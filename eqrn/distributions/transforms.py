"""A `Tail` made wider or narrower."""

from eqrn.checks import Floats
from eqrn.distributions.tail import Tail


def stretched(tail: Tail, factor: Floats | float, centre: Floats | float = 0.0) -> Tail:
    """Multiply the distance of every quantile from ``centre``."""
    body = {chance: centre + factor * (values - centre) for chance, values in tail.body.items()}
    return tail.replace(
        threshold=centre + factor * (tail.threshold - centre), scale=factor * tail.scale, body=body
    )
