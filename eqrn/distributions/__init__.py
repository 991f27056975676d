"""Distributions of extremes, in NumPy alone. A positive shape means a heavy tail."""

from eqrn.distributions.gev import GEV
from eqrn.distributions.gpd import GPD
from eqrn.distributions.tail import Tail

__all__ = ["GEV", "GPD", "Tail"]
