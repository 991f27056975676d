"""Where pickles of earlier releases look for `WarningRule`."""

from eqrn.alerts.rule import WarningRule as WarningRule
