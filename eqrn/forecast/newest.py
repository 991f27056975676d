"""A fitted `Forecaster` that does only the work that the forecasts from the newest rows need."""

from typing import Any

import numpy as np
import pandas as pd

from eqrn.checks import Booleans
from eqrn.distributions import Tail
from eqrn.forecast.forecaster import Forecaster
from eqrn.forecast.leads import Lead
from eqrn.forecast.tracking import MEMORY
from eqrn.forecast.windows import Windows, in_time_order
from eqrn.models.estimator import scattered


class Newest(Forecaster):
    """Serves one job on one frame, which must not change meanwhile.

    `predict_tail` has the forecasts of the times after the last observation or, failing those, the latest
    one. Earlier times are NaN, and the earliest may be absent.
    """

    _cuts: dict[int, tuple[Any, Windows]]

    @classmethod
    def of(cls, forecaster: Forecaster) -> "Newest":
        newest = cls()
        newest.__dict__ = {**vars(forecaster), "_cuts": {}}
        return newest

    def predict_tail(self, frame: Any, threshold: Any = None, *, lead: int | None = None) -> Tail:
        if threshold is not None:
            return super().predict_tail(frame, threshold, lead=lead)
        ahead, windows = self._lead(lead), self._windows(frame, lead)
        self._check_history(windows, ahead)
        wanted = _coming(windows)
        wanted[-1:] = True
        needed = self._corrections(ahead).bearing_on(windows, wanted)
        tail = self._tail(windows.only(needed), ahead)[wanted[needed]]
        return scattered(tail, windows.marks(wanted), windows.index)

    def _windows(self, frame: Any, lead: int | None = None) -> Windows:
        ahead = self._lead(lead)
        if ahead.steps not in self._cuts or self._cuts[ahead.steps][0] is not frame:
            data, windowing = in_time_order(frame), self._own(ahead).windowing
            forgotten = self._forgotten(data, ahead)
            windows = windowing.cut(data.iloc[forgotten:], ahead.steps)
            if forgotten and not _coming(windows).any():
                windows = windowing.cut(data, ahead.steps)
            self._cuts[ahead.steps] = frame, windows
        return self._cuts[ahead.steps][1]

    def _forgotten(self, data: pd.DataFrame, lead: Lead) -> int:
        """Count the first rows, which have no bearing on what follows the last observation."""
        reach = self.windowing_.window + lead.steps
        remembered = reach + max(MEMORY, self._remembered(lead))
        if len(data) <= remembered or self.target_ not in data:
            return 0
        target = self.windowing_.encoder.columns[0].encode(data[self.target_])[0][:, 0]
        end = np.flatnonzero(~np.isnan(target)).max(initial=0) + 1
        return max(
            self._corrections(lead).first_to_count(data.index[:end], target[:end], reach) - remembered, 0
        )


def _coming(windows: Windows) -> Booleans:
    """Mark the windows of the times after the last observation."""
    newest = windows.newest
    return np.flatnonzero(windows.present) > (-1 if newest is None else windows.kept[newest])
