"""Thresholds that the user gives in place of the intermediate quantile model's."""

from dataclasses import replace

import pandas as pd
from numpy.typing import ArrayLike

from eqrn.checks import FrameLike, as_floats
from eqrn.errors import EqrnError
from eqrn.forecast.inputs.times import in_time_order
from eqrn.forecast.inputs.windows import Windows
from eqrn.models.preprocessing.frames import as_pandas


def with_thresholds(windows: Windows, threshold: ArrayLike | None, frame: FrameLike) -> Windows:
    """``threshold`` is None, one value, one for each row of ``frame``, or a Series labelled by time."""
    if threshold is None:
        return windows
    if isinstance(threshold, pd.Series):
        by_time = threshold
    else:
        values, table = as_floats("threshold", threshold), pd.DataFrame(as_pandas(frame))
        if values.shape not in ((), (len(table),)):
            raise EqrnError(
                f"threshold has {values.size} values for {len(table)} rows. Give one for each row."
            )
        labelled = in_time_order(table.assign(_own=values))["_own"]
        by_time = labelled if values.ndim else pd.Series(float(values), index=windows.index)
    return replace(windows, thresholds=as_floats("threshold", by_time.reindex(windows.times)))
