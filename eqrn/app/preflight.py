"""Refuse wrong settings before any file is read, so that a slip costs one message and not a fit a gauge."""

from collections.abc import Callable

from eqrn.app.config import Config
from eqrn.app.estimator import levels_of
from eqrn.app.risk_settings import check_risk_settings
from eqrn.app.verdict_settings import check_validation_settings
from eqrn.checks import whole_number
from eqrn.errors import EqrnError

# Each raises an `EqrnError`, and must be quick to import.
CHECKS: list[Callable[[Config], object]] = [
    levels_of,
    check_risk_settings,
    check_validation_settings,
]


def check_settings(config: Config) -> None:
    """Check what can be checked of the settings of ``eqrn fit`` without data."""
    for key, minimum in {"window": 1, "horizon": 1, "threads": 1, "seed": 0, "data_seed": 0}.items():
        whole_number(key, config[key], minimum)
    for key in ("refit", "season"):
        if not isinstance(config[key], bool):
            raise EqrnError(f"{key} is {config[key]!r}; it must be true or false.")
    for check in CHECKS:
        check(config)
