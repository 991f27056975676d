"""The settings of warnings and of tail risk: checked before a fit, and matched to the kind of data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eqrn.app.config import Config
from eqrn.app.dataset import Dataset
from eqrn.checks import number, whole_number
from eqrn.errors import EqrnError

_NUMBERS: dict[tuple[str, str], Callable[[str, Any], Any]] = {
    ("warning", "level"): number,
    ("warning", "return_period"): partial(number, low=2),
    ("warning", "ratio"): partial(number, low=1),
    ("warning", "run_length"): whole_number,
    ("risk", "attachment"): number,
    ("risk", "limit"): number,
}
_IMPLYING = {"warning": ("level", "return_period"), "risk": ("attachment",)}
# Returns change sign on about every other step; a stage or a temperature stays on one side for long.
_SIGN_CHANGES = 0.35


def check_risk_settings(config: Config) -> None:
    """Refuse values that no data could make right."""
    for section in _IMPLYING:
        if not isinstance(enabled := config[section]["enabled"], bool) and enabled != "auto":
            raise EqrnError(f"{section}.enabled is {enabled!r}; it must be auto, true or false.")
    for (section, key), check in _NUMBERS.items():
        if config[section][key] is not None:
            check(f"{section}.{key}", config[section][key])
    if (limit := config["risk"]["limit"]) is not None:
        if limit <= 0:
            raise EqrnError(f"risk.limit is {limit:g}; the width of a layer must be positive.")
        if config["risk"]["attachment"] is None:
            raise EqrnError(
                "risk.limit is set without risk.attachment. Give the value where the layer starts."
            )


def wanted(config: Config, section: str) -> bool | None:
    """Say whether the user asked for ``warning`` or ``risk``; None leaves it to the kind of data."""
    settings = config[section]
    if settings["enabled"] != "auto":
        return settings["enabled"]
    return True if any(settings[key] is not None for key in _IMPLYING[section]) else None


def is_converted(data: Dataset) -> bool:
    """Say whether the target was read as prices and turned into returns."""
    return data.label != data.target


def is_returns(data: Dataset) -> bool:
    """Say whether the target was turned into returns, or looks as if it holds them already."""
    if is_converted(data):
        return True
    values = data.observed.dropna().to_numpy(dtype=float)
    negative = values[values != 0] < 0
    return data.is_series and negative.size > 1 and np.mean(negative[1:] != negative[:-1]) > _SIGN_CHANGES
