"""An expert that forecasts the newest value times a ratio, whose distribution it learns from the record."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

import eqrn
from eqrn.forecast.experts.base import Expert, register


@register
@dataclass(frozen=True)
class Persistence(Expert):
    median: float = 1.0
    threshold: float = 1.0  # the 0.9 quantile of the ratio
    scale: float = 1.0
    shape: float = 0.0

    held_out: ClassVar = "Nothing: its four numbers were fitted to all the rows."

    @classmethod
    def propose(cls, task):
        applies = task.side == "upper" and task.leads[0].steps == 1 and np.nanmin(task.windows.column()) > 0
        return cls() if applies else None

    def serves(self, lead):
        return lead.steps == 1

    def fit(self, task):
        windows = task.windows.only(task.windows.usable)
        ratios = windows.y / windows.column()[windows.issue_steps]
        median, threshold = np.quantile(ratios, [0.5, 0.9]).tolist()
        gpd = eqrn.fit_gpd(ratios[ratios > threshold] - threshold)
        return replace(self, median=median, threshold=threshold, scale=gpd.scale, shape=gpd.shape)

    def tail(self, windows):
        newest = windows.column()[windows.issue_steps]
        body = {0.5: self.median * newest}
        return eqrn.Tail(self.threshold * newest, self.scale * newest, self.shape, 0.1, body=body)

    def describe(self, columns):
        return f"The newest {columns[0]} is carried forward"
