"""The ceiling of a series: a value so far beyond its record that pretraining penalises a forecast of it.

The data say little about the far tail of the few widest forecasts, and left alone it runs to many times any
record. The ceiling is a prior belief that fills this gap. The network is not shown it, and learns from its
inputs where it is likely to lie, so a forecast can still exceed a short record many times over.
"""

import numpy as np

from eqrn.checks import Floats

_LONG_RECORD = 5000  # steps; a shorter record rules out less


def ceiling_of(values: Floats, ranges: float) -> float:
    """Return the value that lies so many ``ranges`` of the known ``values`` above their lowest."""
    known = values[~np.isnan(values)]
    return float(known.min() + ranges * np.ptp(known) * np.sqrt(max(_LONG_RECORD / len(known), 1)))
