"""The time step of a series: how it is found, where the gaps are, and what comes next."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqrn.checks import Integers
from eqrn.errors import EqrnError

_DAY = 86_400_000_000  # microseconds, the unit of all times here
_DAYS_A_YEAR = 365.25

# Markets close for up to a week at a time. More absent weekdays than this are a gap in the record.
LONGEST_CLOSURE = 4
_FEWEST_TRADING_DAYS = 15


@dataclass(frozen=True)
class TimeStep:
    """The distance between the rows of a series: ``size`` times ``unit``.

    The units are ``"microsecond"`` (elapsed time), ``"day"`` and ``"month"`` (on the local calendar, so
    daylight saving makes no gap) and ``"trading day"`` (weekdays, with holidays passed over).
    """

    unit: str
    size: int = 1

    @classmethod
    def infer(cls, index: pd.DatetimeIndex) -> "TimeStep":
        """Find the most common step of a sorted index without repeated times."""
        if len(index) < 2:
            raise EqrnError(f"A time step cannot be found from {len(index)} row; at least 2 are needed.")
        elapsed = np.diff(_elapsed(index))
        # Two hours of slack allow for daylight saving, also in a record kept in UTC.
        if np.median(elapsed) < _DAY * 22 / 24:
            return cls("microsecond", _most_common(elapsed))
        months = np.diff(_months(index))
        if months.min() >= 1 and np.mean(elapsed % (28 * _DAY) == 0) < 0.9:
            return cls("month", _most_common(months))
        days = _days(index)
        size = _most_common(np.diff(days))
        if size == 1 and len(index) >= _FEWEST_TRADING_DAYS and np.is_busday(days.astype("M8[D]")).all():
            return cls("trading day")
        return cls("day", size)

    def __str__(self) -> str:
        unit, size = self.unit, float(self.size)
        if unit == "microsecond":
            lengths = {"hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000}
            unit = next((name for name, length in lengths.items() if size % length == 0), "second")
            size /= lengths[unit]
        elif unit == "month" and size % 12 == 0:
            unit, size = "year", size / 12
        return f"{size:g} {unit}{'s' * (size != 1)}"

    @property
    def per_year(self) -> float:
        """The number of steps in a year."""
        units = {"microsecond": _DAYS_A_YEAR * _DAY, "day": _DAYS_A_YEAR, "trading day": 252, "month": 12}
        return units[self.unit] / self.size

    def positions(self, index: pd.DatetimeIndex) -> Integers:
        """Count the steps from the first row to each row; neighbours in time differ by exactly 1.

        A row that is not a whole number of steps after the one before it starts anew, after a gap.
        """
        distance = np.diff(self._ticks(index))
        if self.unit == "trading day":
            steps = np.where((distance >= 1) & (distance <= LONGEST_CLOSURE + 1), 1, np.maximum(distance, 2))
        else:
            whole = (distance > 0) & (distance % self.size == 0)
            steps = np.where(whole, distance // self.size, distance // self.size + 2)
        return np.concatenate([[0], np.cumsum(steps)])[: len(index)].astype(np.int64)

    def on_grid(self, index: pd.DatetimeIndex) -> np.ndarray:
        """Mark the rows that are a whole number of steps after the row before them, and the first."""
        distance = np.diff(self._ticks(index))
        return np.concatenate([[True], (distance > 0) & (distance % self.size == 0)])[: len(index)]

    def following(self, last: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        """Return the ``count`` times after ``last``. Future holidays are not known, so they are weekdays."""
        steps = [self.size * ahead for ahead in range(1, count + 1)]
        if self.unit == "microsecond":
            return pd.DatetimeIndex([last + pd.Timedelta(microseconds=step) for step in steps])
        local = last.tz_localize(None)
        if self.unit == "trading day":
            times = [local + pd.offsets.BDay(step) for step in steps]
        elif self.unit == "day":
            times = [local + pd.Timedelta(days=step) for step in steps]
        elif local.is_month_end:
            times = [local + pd.offsets.MonthEnd(step) for step in steps]
        else:
            times = [local + pd.DateOffset(months=step) for step in steps]
        summer = np.ones(count, dtype=bool)
        return pd.DatetimeIndex(times).tz_localize(last.tz, ambiguous=summer, nonexistent="shift_forward")

    def _ticks(self, index: pd.DatetimeIndex) -> Integers:
        if self.unit == "microsecond":
            return _elapsed(index)
        if self.unit == "month":
            return _months(index)
        days = _days(index)
        if self.unit == "day":
            return days
        return np.busday_count(np.datetime64(0, "D"), days.astype("M8[D]"))


def _elapsed(index: pd.DatetimeIndex) -> Integers:
    return index.as_unit("us").asi8


def _days(index: pd.DatetimeIndex) -> Integers:
    """Number the local days. Whole days are counted between rows, so 23:00 and 00:00 are the same stamp."""
    local = _elapsed(index.tz_localize(None))
    if len(local) == 0:
        return local
    time_of_day = local % _DAY
    crosses_midnight = np.abs(np.diff(time_of_day)) >= _DAY * 22 / 24
    shift = np.concatenate([[0], np.cumsum(np.sign(np.diff(time_of_day)) * crosses_midnight)])
    return local // _DAY + shift


def _months(index: pd.DatetimeIndex) -> Integers:
    return np.asarray(index.year, dtype=np.int64) * 12 + np.asarray(index.month)


def _most_common(distances: Integers) -> int:
    values, counts = np.unique(distances[distances > 0], return_counts=True)
    if values.size == 0:
        raise EqrnError("All rows have the same time, so there is no time step. Give each row its own time.")
    return int(values[counts.argmax()])
