"""Files as people have them, and simulated data with known quantiles."""

from eqrn.data import simulate
from eqrn.data.reading import read_table

__all__ = ["read_table", "simulate"]
