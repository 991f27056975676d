"""Time zones and daylight saving: from what the clock showed to an index without jumps."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from eqrn.data.cells import limits
from eqrn.data.cells.base import Notes
from eqrn.data.cells.dates import Stamps, later
from eqrn.data.cells.zones import time_zone
from eqrn.errors import EqrnError
from eqrn.text import exact_time_text

_DAY = 86_400_000_000


def time_index(
    stamps: Stamps, zone: str | None, place: Callable[[int], str], record: Notes
) -> pd.DatetimeIndex:
    """Return the times in the order of the rows."""
    local, offsets = stamps.local, stamps.offsets
    _check_span(local, place, zoned=offsets is not None)
    if offsets is None:
        index = pd.DatetimeIndex(local)
        return index if zone is None else _localized(index, zone, place)
    if np.isnan(offsets).any():
        raise EqrnError(
            f"{place(int(np.isnan(offsets).argmax()))} has no known time zone, though other rows have one. "
            "Give every row its zone or offset, or none."
        )
    if zone is None and not np.ptp(local.astype(np.int64) % _DAY):
        return pd.DatetimeIndex(local)  # Daily values keep the dates they were given.
    if zone is not None and len(local) > 1 and not (offsets.any() or (local.astype(np.int64) % _DAY).any()):
        return _localized(pd.DatetimeIndex(local), zone, place)  # Programs write a date as midnight in UTC.
    instants = pd.DatetimeIndex(later(local, -3600 * offsets)).tz_localize("UTC")
    if zone is not None:
        return instants.tz_convert(time_zone(zone))
    standard = datetime.timezone(datetime.timedelta(minutes=round(60 * offsets.min())))
    record.settled["timezone"] = str(standard)
    if np.ptp(offsets):
        record.note(f"The clock changes within the file; all times are given in {standard} (data.timezone).")
    return instants.tz_convert(standard)


def in_zone(local: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give clock times the zone of another index, if it has one."""
    return local.tz_localize(like.tz, ambiguous=np.ones(len(local), dtype=bool), nonexistent="shift_forward")


def _check_span(local: np.ndarray, place: Callable[[int], str], zoned: bool) -> None:
    ends = [int(local.argmin()), int(local.argmax())]
    first, last = local[ends].astype("M8[Y]").astype(np.int64) + 1970
    if last - first > limits.YEARS or first < 1 + zoned or last > 9000:
        raise EqrnError(
            f"the times run from the year {first} ({place(ends[0])}) to {last} ({place(ends[1])}); the limit "
            f"is a span of {limits.YEARS:,} years within the years {1 + zoned} to 9000. Correct the "
            "date that is wrong, or split the record."
        )


def _localized(index: pd.DatetimeIndex, zone: str, place: Callable[[int], str]) -> pd.DatetimeIndex:
    """In the hour that autumn repeats, rows are summer time until the clock steps back."""
    tz = time_zone(zone)
    if not 1678 < index.min().year <= index.max().year < 2262:
        raise EqrnError("data.timezone is set, but zones apply only to the years 1679 to 2261. Leave it out.")
    summer = np.ones(len(index), dtype=bool)
    twice = np.flatnonzero(index.tz_localize(tz, ambiguous="NaT", nonexistent="shift_forward").isna())
    twice = twice[::-1] if index[0] > index[-1] else twice
    for _, rows in pd.Series(twice).groupby(index[twice].normalize()):
        back = np.diff(index[rows].asi8) <= 0
        summer[rows.to_numpy()[1:]] = np.cumsum(back) == 0
    daily = not np.ptp(index.asi8 % _DAY)
    result = index.tz_localize(tz, ambiguous=summer, nonexistent="shift_forward" if daily else "NaT")
    if result.hasnans:
        row = int(result.isna().argmax())
        raise EqrnError(
            f"{place(row)} has the time {exact_time_text(index[row])}, which clocks in {zone} skipped. If "
            "the record ignores daylight saving, give its fixed offset, such as data.timezone=UTC+01:00."
        )
    return result
