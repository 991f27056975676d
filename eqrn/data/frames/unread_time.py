"""Times that the rows were not given: in the names of the columns, above the table, or in an unknown form."""

import re

import numpy as np
import pandas as pd

from eqrn.data.cells import names
from eqrn.data.cells.base import Cells, Notes, mostly, sample
from eqrn.data.cells.dates import is_clock, is_date, month_number
from eqrn.data.cells.vocabulary import CALENDAR, TIME_NAME, words
from eqrn.errors import EqrnError
from eqrn.text import listed, quoted

_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_HAS_DATE = re.compile(
    rf"(?<![\d.])(?:{_YEAR}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]{_YEAR}|{_YEAR}-?W\d\d|\d\d:\d\d\b)"
    rf"|\b[^\W\d_]{{3,9}}\.? \d\d?,? {_YEAR}\b|\b\d\d?[ -][^\W\d_]{{3,9}}[ -]{_YEAR}\b"
)
_RAVEN = re.compile(r"\s*:(\w*Data|\w*Weights|Reservoir\w+|Basin\w+)\b")
_PART_NAMES = frozenset().union(*CALENDAR.values())
_YEAR_COLUMN = re.compile(rf"(?:[^\W\d]{{1,4}} ?)?({_YEAR})(?: \d\d(?:\d\d)?)?")
_NUMBERED_COLUMN = re.compile(r"(?:m|month|h|hr|hour|d|day)? ?(\d\d?)")
_FEWEST_IN_A_CYCLE = 12  # columns: the months, or the hours or days of a row


def check_names(cells: Cells, dated: bool, record: Notes) -> None:
    """Columns that are named for months, years or hours are stretches of one series, not covariates."""
    stretch, cyclic = _named_for_times(cells.names)
    if not stretch:
        return
    shown = f"The columns {quoted(stretch[0])} to {quoted(stretch[-1])} are named for times"
    keys = [words(name) for name in cells.names if name not in stretch]
    keyed = any(key in _PART_NAMES or TIME_NAME.search(key) for key in keys)
    one_cycle = len(cells.frame) in ((31,) if cyclic else (365, 366))
    if (one_cycle and not cyclic) or (not dated and (keyed or one_cycle)):
        raise EqrnError(
            f"t{shown[1:]}, and such a calendar is not read. Reshape it to one row a time, as with pandas' "
            "melt, or set data.time to read the columns as they are."
        )
    record.note(f"{shown}; if they hold one series, reshape the table to one row a time.")


def _named_for_times(given: list[str]) -> tuple[list[str], bool]:
    """Return the names that are times, and whether they recur in a cycle, as months do and years do not."""
    keys = {name: words(name) for name in given}
    years = {name: int(match[1]) for name, key in keys.items() if (match := _YEAR_COLUMN.fullmatch(key))}
    if _count_on(list(years.values())):
        return list(years), False
    if len(keys) < _FEWEST_IN_A_CYCLE:
        return [], False
    numbers = {
        name: int(match[1]) for name, key in keys.items() if (match := _NUMBERED_COLUMN.fullmatch(key))
    }
    months = [name for name, key in keys.items() if any(len(w) > 2 and month_number(w) for w in key.split())]
    stamps = [name for name in keys if is_clock(name) or is_date(name)]
    for stretch in (months, stamps, list(numbers) * _count_on(list(numbers.values()))):
        if len(stretch) >= _FEWEST_IN_A_CYCLE - 2:  # A month or two may be in a language that is not known.
            return stretch, True
    return [], False


def _count_on(numbers: list[int]) -> bool:
    return len(numbers) > 1 and bool(np.mean(np.abs(np.diff(numbers)) == 1) > 0.5)


def check_undated(cells: Cells, counts: list[int], record: Notes) -> None:
    """Say what looks like a time in a table of independent rows. ``counts`` are columns like Unix time."""
    above = [line.strip() for line in cells.above if _HAS_DATE.search(line[:200])]
    if above and any(map(_RAVEN.match, cells.above)):
        raise EqrnError(
            f"this is a Raven time series (.rvt), whose rows have no times but a start and a step, "
            f"{quoted(above[-1])}. Add a column of dates, or set data.time=false for independent rows."
        )
    known = names.numbered(cells.names, [])
    timelike = [
        known[column]
        for column, name in enumerate(cells.names)
        if column in counts or _looks_like_time(words(name), cells.frame[column])
    ]
    if timelike:
        record.note(
            f"Read the rows as independent, without a time from {listed(timelike)}. For a series, name the "
            "time with data.time, and any unusual form with data.date_format."
        )
    elif above:
        record.note(
            f"Read the rows as independent, as the only time is above them: {quoted(above[-1])}. For a "
            "series, add a column of times (data.time)."
        )


def _looks_like_time(key: str, column: pd.Series) -> bool:
    if TIME_NAME.search(key) or (key in _PART_NAMES and len(key) > 2):
        return True
    if column.dtype.kind != "f":
        return mostly(lambda text: _HAS_DATE.search(text[:200]), sample(column))
    numbers = column.to_numpy()[:1000]
    steps = np.diff(numbers)
    years = 1600 <= numbers[0] < numbers[-1] <= 2200 and (steps >= 0).all()  # also 1990.5 and the like
    days = (steps == -30).any() and np.mean(steps == 1) > 0.9  # A long month ends.
    return bool(years or days)
