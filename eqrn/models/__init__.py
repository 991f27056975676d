"""The two steps, the estimator that joins them, and saving."""

from eqrn.models.estimator import EQRN
from eqrn.models.quantile_network import QuantileNetwork
from eqrn.models.saving import load
from eqrn.models.tail_network import TailNetwork
from eqrn.models.tails import ConstantTail
from eqrn.models.training import Training

__all__ = ["EQRN", "ConstantTail", "QuantileNetwork", "TailNetwork", "Training", "load"]
