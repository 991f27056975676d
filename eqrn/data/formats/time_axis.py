"""The time of each row of a NetCDF series, where its stamp alone would put it on the wrong day."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from eqrn.data.cells.base import Notes
from eqrn.data.cells.options import Options
from eqrn.data.cells.zones import time_zone
from eqrn.data.formats.cf import times_of
from eqrn.data.formats.geometry import Series

_HOUR = np.timedelta64(1, "h")
_SHORTEST_DAY = 23 * _HOUR


def row_times(data: Any, series: Series, options: Options, record: Notes) -> tuple[np.ndarray, Any]:
    """Return the times of ``data``, a part of the series, as the file's clock shows them, and its zone."""
    times, zone = times_of(data[series.time], record)
    known = ~np.isnat(times)
    if not known.any():
        return times, zone
    if zone is None and _at_noon(times[known]):
        if options.timezone is not None and times[known].min() > np.datetime64("1679"):
            zone = datetime.UTC
        elif series.bounds is None:
            record.note("Took the times, all at noon in UTC, for the middle of their days (data.timezone).")
    if series.bounds is None or _are_instants(series):
        return times, zone
    bounds = data[series.bounds].variable.copy(deep=False)
    inherited = {key: value for key, value in data[series.time].attrs.items() if key in ("units", "calendar")}
    bounds.attrs = inherited | bounds.attrs
    starts, ends = np.moveaxis(np.sort(times_of(bounds, Notes())[0]), -1, 0)
    if not ((ends == times) & (starts < times))[known].all():
        return times, zone
    if np.median((ends - starts)[known]) < _SHORTEST_DAY:
        # At its start, a total would stand beside readings that were taken before it was known.
        move = options.resample is not None
    else:
        move = _mostly_before(starts[known], ends[known], zone, options.timezone)
    if not move:
        record.note("Each time is the end of the period that its values cover.")
        return times, zone
    record.note("Dated each row by the start of its period; the file stamps it at the end.")
    return np.where(known, starts, times), zone


def _at_noon(times: np.ndarray) -> bool:
    return bool((times - times.astype("M8[D]") == 12 * _HOUR).all())


def _are_instants(series: Series) -> bool:
    """Say whether the bounds apply to no variable, because all are readings at a point in time."""
    point = re.compile(rf"\b(time|{re.escape(series.along)}): *point")
    measured = (series.data[name] for name in series.variables if name not in series.ancillary)
    return all(point.search(str(variable.attrs.get("cell_methods"))) for variable in measured)


def _mostly_before(starts: np.ndarray, ends: np.ndarray, zone: Any, place: str | None) -> bool:
    """Say whether the greater part of a period lies before the local day on which it ends."""
    middle, end = pd.DatetimeIndex(starts + (ends - starts) // 2), pd.DatetimeIndex(ends)
    if zone is not None and place is not None:
        middle, end = (own.tz_localize(zone).tz_convert(time_zone(place)) for own in (middle, end))
    return bool(np.mean(middle.date < end.date) > 0.5)
