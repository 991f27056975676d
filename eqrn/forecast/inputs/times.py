"""The time index of a series: its check, its order, and its times as whole numbers."""

import numpy as np
import pandas as pd
from pandas.api import types

from eqrn.checks import FrameLike, Integers
from eqrn.errors import EqrnError
from eqrn.models.preprocessing.frames import as_frame, as_pandas

DAYS_A_YEAR = 365.25
_LONGEST_GAP = 4000  # steps; far longer than any expert remembers


def in_time_order(data: FrameLike) -> pd.DataFrame:
    """Return a frame sorted by its index, which is times or row numbers, each at most once."""
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise EqrnError(
            f"frame is of type {type(data).__name__}; it must be a DataFrame with a time index. In a "
            'Pipeline, call set_output(transform="pandas").'
        )
    frame = as_frame(data)[0]
    if not len(frame):
        raise EqrnError("The frame has no rows.")
    if timestamps(frame.index) is None:
        clocks = [name for name in frame if types.is_datetime64_any_dtype(frame[name])]
        if len(clocks) == 1:
            frame = frame.set_index(clocks[0])
        elif types.infer_dtype(frame.index) in ("date", "datetime"):
            frame = frame.set_axis(pd.DatetimeIndex(frame.index))
        elif clocks or not types.is_integer_dtype(frame.index) or any(map(_holds_dates, frame.items())):
            raise EqrnError(
                "The frame has no time index. Make one, as in "
                "frame.set_index(pd.to_datetime(frame.pop('date'))), or read the file with eqrn.read_table."
            )
    if frame.index.hasnans:
        raise EqrnError(f"{frame.index.isna().sum()} rows have no time. Remove them.")
    if frame.index.has_duplicates:
        raise EqrnError(
            f"The time {frame.index[frame.index.duplicated()][0]} has several rows. Keep one of them."
        )
    return frame if frame.index.is_monotonic_increasing else frame.sort_index()


def timestamps(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if isinstance(index, pd.DatetimeIndex) else None


def clock_of(index: pd.Index) -> Integers:
    """Return times in microseconds since 1970, and row numbers as they are."""
    times = timestamps(index)
    return index.to_numpy(dtype=np.int64) if times is None else times.as_unit("us").asi8


def dense_steps(positions: Integers) -> Integers:
    """Count steps from the first position. A gap too long to remember anything across is cut short."""
    return np.cumsum(np.minimum(np.diff(positions, prepend=positions[0]), _LONGEST_GAP))


def _holds_dates(column: tuple[object, pd.Series]) -> bool:
    """Dates left as text would hide the gaps between numbered rows."""
    first = column[1].head(20).dropna()
    return types.infer_dtype(first) in ("string", "date") and bool(
        first.astype(str).str.match(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}").all()
    )
