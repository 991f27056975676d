"""Forecasts for a series, and the warnings and risk measures that follow from them."""

from eqrn.alerts.risk import risk_measures
from eqrn.alerts.rule import WarningRule
from eqrn.forecast.drivers import covariate_effects, tail_drivers
from eqrn.forecast.forecaster import Forecaster

__all__ = ["Forecaster", "WarningRule", "covariate_effects", "risk_measures", "tail_drivers"]
