"""Classical extreme value analysis of one sample or series. Nothing here imports torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

# Names load on first use, so that the kernel can be imported without pandas and scikit-learn.
_MODULES = {
    "PeaksOverThreshold": "peaks",
    "block_maxima": "series",
    "cross_tail": "order_statistics",
    "decluster": "series",
    "extremal_index": "series",
    "fit_gev": "gev",
    "fit_gpd": "gpd",
    "interpolated_cdf": "thresholds.wilson",
    "l_moments": "lmoments",
    "rank_by_tail": "ranking",
    "select_threshold": "thresholds.selection",
    "tail_index": "order_statistics",
    "threshold_diagnostics": "thresholds.diagnostics",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
