"""What one topic adds to a run, and what it is given to work from.

A topic of ``eqrn fit`` is a function ``(Fit) -> Part``. A topic of ``eqrn predict`` is a function
``(Forecasts, stored) -> Part``, where ``stored`` is what its fit put in `Part.stored`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from eqrn.app.config import Config
from eqrn.app.dataset import Dataset
from eqrn.app.forecasts import Forecasts
from eqrn.checks import Booleans
from eqrn.report.page import Notice, Section

# The verdicts under which a model may understate the risk.
UNDERSTATING = ("unreliable", "doubtful")


@dataclass(frozen=True)
class Fit:
    """A model fitted on the training rows, with its forecasts for the others."""

    config: Config
    data: Dataset
    held_out: Booleans  # for each row of ``data.frame``
    forecasts: Forecasts  # the held-out rows and, for a series, the steps after them
    seconds: float  # how long the fit took

    @property
    def training(self) -> Dataset:
        return self.data.rows(~self.held_out)


@dataclass
class Part:
    """Everything is optional, so a topic that does not apply returns ``Part()``."""

    notices: list[Notice] = field(default_factory=list)  # open the summary and the report
    lines: list[str] = field(default_factory=list)  # follow in the summary
    tables: list[pd.DataFrame] = field(default_factory=list)  # end the summary
    metrics: dict[str, Any] = field(default_factory=dict)  # join metrics.json, or the JSON of a prediction
    columns: dict[str, ArrayLike] = field(default_factory=dict)  # one value for each row of the forecasts
    sections: list[Section] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)  # single values, for a row of summary.csv
    stored: dict[str, Any] = field(default_factory=dict)  # kept as JSON with the run, for later predictions


def combine(parts: Iterable[Part]) -> Part:
    """Join parts in order."""
    whole = Part()
    for part in parts:
        for name, value in vars(part).items():
            joined = getattr(whole, name)
            (joined.update if isinstance(joined, dict) else joined.extend)(value)
    return whole
