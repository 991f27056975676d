"""Classical extreme value analysis of one sample or series. Nothing here imports torch."""

from eqrn.classical.gev import fit_gev
from eqrn.classical.gpd import fit_gpd
from eqrn.classical.lmoments import l_moments
from eqrn.classical.order_statistics import cross_tail, tail_index
from eqrn.classical.peaks import PeaksOverThreshold
from eqrn.classical.ranking import rank_by_tail
from eqrn.classical.series import block_maxima, decluster, extremal_index
from eqrn.classical.thresholds.diagnostics import threshold_diagnostics
from eqrn.classical.thresholds.selection import select_threshold
from eqrn.classical.thresholds.wilson import interpolated_cdf

__all__ = [
    "PeaksOverThreshold",
    "block_maxima",
    "cross_tail",
    "decluster",
    "extremal_index",
    "fit_gev",
    "fit_gpd",
    "interpolated_cdf",
    "l_moments",
    "rank_by_tail",
    "select_threshold",
    "tail_index",
    "threshold_diagnostics",
]
