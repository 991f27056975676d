"""The one rule by which a forecast may say "no warning". An all-clear has to be earned.

It needs a recent observation, none in the future, sound inputs, and a forecast for a time still to come.
Whatever is lacking is a `Reason`. A reason turns an all-clear into "unknown", and never removes a warning.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone, tzinfo
from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from eqrn.alerts.readings import microseconds
from eqrn.errors import EqrnError
from eqrn.text import duration_in, duration_text, time_text
from eqrn.timegrid import TimeStep

_LONGEST_DAYS = 36_525


class Reason(NamedTuple):
    """Why there is no all-clear: a word for programs, and a sentence for people."""

    kind: Literal["stale", "future", "expired", "missing", "inputs", "run"]
    text: str


def decision(warned: bool, reasons: Sequence[Reason]) -> bool | None:
    """Return True for a warning, False for an all-clear, and None for "unknown"."""
    return True if warned else None if reasons else False


@dataclass(frozen=True)
class Clock:
    """The time at which a forecast is issued."""

    time: pd.Timestamp

    @classmethod
    def at(cls, time: str | datetime | None = None) -> "Clock":
        """By default it is now, in this machine's time zone."""
        if time is None or time == "now":
            return cls(pd.Timestamp(datetime.now().astimezone()).floor("s"))
        try:
            if pd.notna(given := pd.to_datetime(time, format="ISO8601")):
                return cls(given)
        except (ValueError, TypeError):
            pass
        raise EqrnError(
            f"--as-of is {time!r}; it must be a time such as 2019-01-25, 2019-01-25T06:00 or "
            "2019-01-25T06:00+01:00."
        )

    def beside(self, zone: tzinfo | str | None) -> pd.Timestamp:
        """Return the time in a record's zone. If either names no zone, the two share the other's."""
        if zone is None or self.time.tz is None:
            return self.time.tz_localize(zone, ambiguous=False, nonexistent="shift_forward")
        return self.time.tz_convert(zone)

    def microseconds(self, zone: tzinfo | str | None) -> int:
        """Return the time as the readings of a record in that zone count it."""
        return microseconds(self.beside(zone))

    def assumption(self, zone: tzinfo | None) -> str | None:
        """Say so if the time is taken to be at a fixed offset, which is often not that of the wall clock."""
        if self.time.tz is not None or not isinstance(zone, timezone):
            return None
        return (
            f"--as-of names no time zone, so it is read as {zone}, in which the record is kept. If you meant "
            "local time, add its offset, as in 2019-07-25T06:00+02:00."
        )

    def zoned(self, time: pd.Timestamp) -> pd.Timestamp:
        """Give a record's time the zone that `beside` takes it to have."""
        if time.tz is not None or self.time.tz is None:
            return time
        return time.tz_localize(self.time.tz, ambiguous=True, nonexistent="shift_backward")


@dataclass(frozen=True)
class Timing:
    """The times of one outlook, in its record's zone. A row's stamp may mark the start of its step."""

    now: pd.Timestamp
    step: TimeStep
    observed: pd.Timestamp  # the newest value of the target
    forecast_for: pd.Timestamp | None  # the last time that has a forecast
    max_age: pd.Timedelta | None

    @cached_property
    def fresh_until(self) -> pd.Timestamp:
        """By default an observation has one step to be completed, and one more to be used."""
        if self.max_age is None:
            return self.step.following(self.observed, 2)[-1]
        return self.observed + self.max_age

    @cached_property
    def valid_until(self) -> pd.Timestamp:
        """When an all-clear lapses."""
        ends = [] if self.forecast_for is None else [self.end_of(self.forecast_for)]
        return min([self.fresh_until, *ends])

    def end_of(self, time: pd.Timestamp) -> pd.Timestamp:
        return self.step.following(time, 1)[0]

    def reasons(self) -> Iterator[Reason]:
        """Yield what the clock has against an all-clear, apart from `future_reason`."""
        if self.now > (limit := self.fresh_until):
            yield Reason(
                "stale",
                f"The newest observation, of {time_text(self.observed)}, is "
                f"{duration_text(self.now - self.observed)} old. An all-clear needs one that is at most "
                f"{duration_text(limit - self.observed)} old (warning.max_age).",
            )
        if self.forecast_for is not None and self.now > self.end_of(self.forecast_for):
            when = time_text(self.forecast_for)
            yield Reason(
                "expired", f"The newest forecast is for {when}, which has passed. Later ones need newer rows."
            )


def future_reason(last: pd.Timestamp, now: pd.Timestamp, left_out: bool) -> Reason:
    """Say that there are observations after ``now``, and whether the forecast does without them."""
    use = " The forecast leaves out the rows after that." * left_out
    return Reason(
        "future",
        f"The last observation is dated {time_text(last)}, which is still to come: it is now "
        f"{time_text(now)}.{use} Check the dates, their time zone, and their order of day and month.",
    )


def duration(name: str, given: object) -> pd.Timedelta:
    """Read a length of time such as ``6h``, ``90min`` or ``2d``."""
    if (length := duration_in(given)) and 0 < length.total_seconds() <= _LONGEST_DAYS * 86_400:
        return pd.Timedelta(length)
    raise EqrnError(
        f"{name} is {given!r}; it must be a length of time with its unit, such as 90min, 6h or 2d."
    )
