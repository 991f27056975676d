"""Classical extreme value analysis of one sample or series. Nothing here imports torch."""

from eqrn.classical.gpd import fit_gpd
from eqrn.classical.lmoments import l_moments

__all__ = ["fit_gpd", "l_moments"]
