"""Forecasts for a series, and the warnings and risk measures that follow from them."""

from eqrn.forecast.drivers import covariate_effects, tail_drivers
from eqrn.forecast.forecaster import Forecaster
from eqrn.forecast.risk import risk_measures
from eqrn.forecast.warning import WarningRule

__all__ = ["Forecaster", "WarningRule", "covariate_effects", "risk_measures", "tail_drivers"]
