"""What a fitted model remembers of its training rows, for its repr, its summary and its plot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.distributions import GPD
from eqrn.distributions.gpd import log1p_over
from eqrn.distributions.losses import plotting_positions
from eqrn.models.preprocessing.rows import Sample

SHARES = {"least": 0.0, "5%": 0.05, "median": 0.5, "95%": 0.95, "most": 1.0}
MOST_ROWS = 50_000
_POINTS = 150
# An excess past its end point has an infinite hazard, which is shown as this one.
_LARGEST_HAZARD = 20.0


@dataclass(frozen=True)
class Description:
    """Counts, the spread of the tails, and the points of a QQ plot of the excesses."""

    rows: int
    excesses: int
    parameters: Floats  # the threshold, the scale and the shape, each at the `SHARES` of the rows
    due: Floats  # quantiles of the standard exponential distribution
    seen: Floats  # those of the excesses, each turned into an exponential value by its own GPD

    @classmethod
    def of(cls, sample: Sample, some: Sample, fitted: GPD, sign: float) -> "Description":
        """``fitted`` holds the tails of ``some`` of the rows of ``sample``."""
        threshold, scale, shape = np.broadcast_arrays(sign * some.threshold, fitted.scale, fitted.shape)
        parameters = np.quantile([threshold, scale, shape], list(SHARES.values()), axis=1).T
        above = some.excess > 0
        hazards = log1p_over(shape, some.excess / scale)[above].clip(max=_LARGEST_HAZARD)
        excesses = some[above]
        hazards, shares, _ = plotting_positions(hazards, excesses.rows.weight, excesses.censored)
        due = -np.log1p(-shares)
        # Evenly along the axis, which keeps each of the largest.
        kept = np.unique(np.searchsorted(due, np.linspace(0, due.max(initial=0), _POINTS)))[: len(due)]
        return cls(len(sample), int(np.sum(sample.excess > 0)), parameters, due[kept], hazards[kept])

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.parameters, ["threshold", "scale", "shape"], list(SHARES))
