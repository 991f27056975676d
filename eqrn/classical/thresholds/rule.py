"""What every threshold method receives and returns."""

from dataclasses import dataclass
from typing import NamedTuple

from eqrn.checks import Floats


@dataclass(frozen=True)
class Tuning:
    """The settings that some methods use; see `select_threshold`."""

    n_resamples: int = 100
    n_points: int = 500
    confidence: float = 0.8


class Choice(NamedTuple):
    """The position of the chosen candidate, figures for all (``score`` first), and any doubt about it."""

    position: int
    columns: dict[str, Floats]
    doubt: str = ""
