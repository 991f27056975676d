"""Which columns give the time of a row, and what that time is."""

import re
from collections.abc import Collection
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.data.cells import calendars, dates, names
from eqrn.data.cells.base import Cells, Notes, distinct, mostly, sample
from eqrn.data.cells.dates import Stamps
from eqrn.data.cells.numbers import parse_number
from eqrn.data.cells.options import Options
from eqrn.data.cells.vocabulary import (
    CALENDAR,
    DATE_NAME,
    ISSUE_TIME_NAME,
    SIDE_TIME_NAME,
    TIME_NAME,
    ZONE_NAME,
    words,
)
from eqrn.data.frames import unread_time
from eqrn.data.frames.second_time import TimeColumns, settle
from eqrn.errors import EqrnError
from eqrn.text import listed, quoted

_TWO_YEARS = re.compile(r"(\d{4})[-/–](\d\d|\d{4})", re.ASCII)
_PARTS = ("year", "month", "day", "hour", "minute")
_UNIX = (1e8, 5e9)  # seconds: the years 1973 to 2128
_SURE_DATE_NAMES = ("date", "datum", "datetime", "date time", "date and time", "timestamp", "fecha")
_MOST_TIMES = 50  # further columns of times that are looked into


def find_time(cells: Cells, options: Options, wanted: list[str], record: Notes) -> TimeColumns | None:
    """Return the times of the rows, or None if the rows are independent."""
    if options.time == []:
        return None
    finder = _Finder(cells, options, record)
    time = finder.named(options.time) if options.time else finder.guessed()
    if not options.time:
        unread_time.check_names(cells, time is not None, record)
    if time is None:
        finder.refuse_unread_dates()
        unread_time.check_undated(cells, finder.like_unix(), record)
    elif others := finder.further(time):
        time = settle(time, others, cells, options, [*wanted, *(options.columns or ())], record)
    elif not options.time and ISSUE_TIME_NAME.fullmatch(finder.words[time.first]):
        record.note(
            f"Dated the rows by {quoted(cells.names[time.first])}; a forecast among them holds for a later "
            "time (data.time)."
        )
    return time


class _Finder:
    def __init__(self, cells: Cells, options: Options, record: Notes) -> None:
        self.cells, self.options, self.record = cells, options, record
        self.words = [words(name) for name in cells.names]
        columns = [values for _, values in cells.frame.items()]
        self.samples, self.kinds = list(map(sample, columns)), [values.dtype.kind for values in columns]
        self.dated = [column for column in cells.frame if self._holds_dates(column)]

    def named(self, given: list[str]) -> TimeColumns:
        columns = [self._position(name) for name in given]
        if len(columns) == 1 and not self.samples[columns[0]]:
            raise EqrnError(
                f"data.time names column {self._name(columns[0])}, which is empty. Name the column with the "
                "times. Columns are counted from 1, including the empty ones."
            )
        # A column of AM and PM is found again beside its clock.
        columns = [c for c in columns if not mostly(dates.is_half_day, self.samples[c])] or columns
        if len(columns) == 1:
            return self._with_clock(self._single(columns[0]))
        columns.sort(key=lambda column: mostly(dates.is_clock, self.samples[column]))
        if len(columns) == 2 and not mostly(lambda text: len(text) <= 4, self.samples[columns[0]]):
            return self._with_clock(self._single(columns[0]), columns[1])
        by_name = [next((c for c in columns if self.words[c] in CALENDAR[part]), -1) for part in _PARTS[:3]]
        if set(by_name) == set(columns[:3]):
            columns[:3] = by_name
        parts = dict(zip(_PARTS, columns, strict=False))
        if len(columns) > len(_PARTS):
            raise EqrnError(f"data.time names {len(columns)} columns; the most are {', '.join(_PARTS)}.")
        if len(columns) == 2 and self.words[columns[1]] in CALENDAR["day of year"]:
            parts["day of year"] = parts.pop("month")
        return self._with_clock(self._from_parts(parts))

    def guessed(self) -> TimeColumns | None:
        dated = [c for c in self.cells.frame if c in self.dated or self._is_meant_by_format(c)]
        # A column that merely describes the export, such as the day it was made, does not vary.
        dated.sort(key=lambda c: (self._is_constant(c), not TIME_NAME.search(self.words[c])))
        parts = self._named_parts()
        if "day" not in parts and (not dated or self._is_constant(dated[0])):
            parts = max(parts, self._parts_by_values(), key=len)
        if dated and not ("day" in parts and self._is_constant(dated[0])):
            return self._with_clock(self._single(dated[0]))
        if parts:
            found = self._from_parts(parts)
            # A year or a month that recurs is a property of independent rows, such as claims.
            if "day" in parts or "day of year" in parts or pd.Index(found.stamps.local).is_unique:
                found = self._with_clock(found)
                shown = ", ".join(self._name(column) for column in found.columns)
                self.record.note(
                    f"Took the time from column{'s' * (len(found.columns) > 1)} {shown} (data.time)."
                )
                return found
        counted = next(filter(self._is_unix_series, self.cells.frame), None)
        return None if counted is None else self._single(counted)

    def further(self, time: TimeColumns) -> list[TimeColumns]:
        """Return the other times that the rows have."""
        columns = [c for c in self.cells.frame if c in self.dated or self._is_unix_series(c)]
        columns = [column for column in columns if column not in time.columns][:_MOST_TIMES]
        parts, name = self._named_parts(time.columns), self.words[time.columns[0]]
        # Beside a date, a year and a day only repeat it, unless that date is one of bookkeeping.
        doubtful = "day" in parts and SIDE_TIME_NAME.search(name)
        whole = doubtful or (parts and self.words[parts["year"]] == name)
        if not (columns or whole):
            return []
        quiet, others = copy(self), []
        order = self.options.date_format or self.record.settled.get("date_format")
        quiet.record, quiet.options = Notes(), replace(self.options, date_format=order, time=None)
        for column in [*columns, *[None] * bool(whole)]:
            with suppress(EqrnError):  # Dates that cannot be read are left out with a note, as text is.
                other = quiet._from_parts(parts) if column is None else quiet._single(column)
                others.append(quiet._with_clock(other, taken=time.columns))
        return others

    def like_unix(self) -> list[int]:
        return [
            column for column in self.cells.frame if self._has_unix_size(column) and self._in_order(column)
        ]

    def _is_constant(self, column: int) -> bool:
        texts = self.samples[column]
        return bool(texts) and all(text == texts[0] for text in texts)

    def _position(self, name: str) -> int:
        known = self.cells.names
        if name not in known and name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(known):
            return int(name) - 1
        return known.index(names.find(name, known, "data.time"))

    def _name(self, column: int) -> str:
        return quoted(self.cells.names[column]) if self.cells.names[column] else str(column + 1)

    def _numbers(self, column: int) -> Floats:
        values = self.cells.frame[column]
        if values.dtype.kind == "f":
            return values.to_numpy()
        codes, texts = distinct(values)
        return np.array([_calendar_number(text) for text in texts])[codes]

    def _in_order(self, column: int) -> bool:
        steps = np.diff([_calendar_number(text) for text in self.samples[column]])
        return bool(steps.size and max((steps > 0).mean(), (steps < 0).mean()) >= 0.9)

    def _within(self, column: int, low: float, high: float, share: float = 0.98) -> bool:
        texts = self.samples[column]
        if not any(low <= _calendar_number(text) <= high for text in texts[:: len(texts) // 5 + 1]):
            return False
        inside = [low <= _calendar_number(text) <= high for text in texts]
        return sum(inside) >= share * len(inside)

    def _holds_dates(self, column: int) -> bool:
        texts, named = self.samples[column], bool(TIME_NAME.search(self.words[column]))
        if self.kinds[column] != "f" and mostly(dates.is_day_zero, texts):
            return False
        if self.kinds[column] == "M":
            return bool(texts)
        if self.kinds[column] != "f" and mostly(dates.is_date, texts):
            # 10-12 or 1.2.10 may be a label: without a telling name, a date needs a day or a long year.
            return named or not self.cells.names[column] or mostly(lambda text: len(text) > 6, texts)
        if mostly(dates.is_compact_date, texts):
            real = all(
                text[4:6] <= "12" and text[6:8] <= "31" for text in texts if dates.is_compact_date(text)
            )
            return named or (real and (self._in_order(column) or not mostly(str.isdecimal, texts)))
        months = named and mostly(lambda text: len(text) == 6 and dates.is_compact_date(text + "01"), texts)
        return months or (named and self._count_format(column) is not None)

    def _is_meant_by_format(self, column: int) -> bool:
        pattern = self.options.date_format or ""
        if not (self.samples[column] and ("%" in pattern or pattern in ("excel", "unix"))):
            return False
        named = [bool(TIME_NAME.search(name)) for name in self.words]
        return named[column] or (column == 0 and not any(named))

    def _has_unix_size(self, column: int) -> bool:
        texts = self.samples[column]
        if not texts or not _calendar_number(texts[len(texts) // 2]) >= _UNIX[0]:
            return False
        seconds = _unix_seconds(np.array([_calendar_number(text) for text in texts]))
        return bool(np.mean((seconds >= _UNIX[0]) & (seconds <= _UNIX[1])) >= 0.98)

    def _is_unix_series(self, column: int) -> bool:
        """Without a name to tell, Unix time is known by a step of whole minutes, unlike serial numbers."""
        if len(self.cells.frame) < 5 or not self._has_unix_size(column):
            return False
        steps = np.diff(_unix_seconds(self._numbers(column))).round(3)
        usual = np.sort(steps)[len(steps) // 2]
        return bool(usual and np.mean(steps == usual) > 0.5 and np.mean(steps % 60 == 0) > 0.9)

    def _count_format(self, column: int) -> str | None:
        if not (DATE_NAME.search(self.words[column]) or self._in_order(column)):
            return None
        if self._has_unix_size(column):
            return "unix"
        # Spreadsheets count days from 1900. A count of days that starts near 1 is only a row number.
        early = 367 if self.words[column] in ("date", "datum") else 10_000
        years = self._within(column, 1600, 2200) and len(self.cells.frame) <= 600
        return "excel" if self._within(column, early, 73_050) and not years else None

    def _single(self, column: int) -> TimeColumns:
        style = self.options.date_format
        if style is None and not mostly(dates.is_compact_date, self.samples[column]):
            style = self._count_format(column)
            if style is not None:
                meaning = "days as spreadsheets count them" if style == "excel" else "Unix time"
                self.record.note(f"Read column {self._name(column)} as {meaning} (data.date_format).")
        if style not in ("excel", "unix") or mostly(dates.is_date, self.samples[column]):
            name = self.cells.names[column] or str(column + 1)
            stamps = dates.parse_dates(self.cells.frame[column], name, self.options, self.record)
            return TimeColumns(stamps, [column])
        counts = self._numbers(column)
        counts = np.where(np.abs(counts) < 1e19, counts, np.nan)
        if style == "excel":
            local = dates.later(np.array(["1899-12-30"], "M8[us]"), np.rint(counts * 86_400))
            return TimeColumns(Stamps(local), [column])
        local = dates.later(np.array(["1970-01-01"], "M8[us]"), _unix_seconds(counts))
        return TimeColumns(Stamps(local, np.zeros(len(local))), [column])

    def _named_parts(self, taken: Collection[int] = ()) -> dict[str, int]:
        parts: dict[str, int] = {}
        ranges = {"year": (0, 9999), "month": (1, 12), "day": (1, 31), "day of year": (1, 366)}
        for part, (low, high) in ranges.items():
            # "day" goes before "DD", which may be the wind's direction.
            for column, name in sorted(enumerate(self.words), key=lambda named: len(named[1]) <= 2):
                if (
                    name in CALENDAR[part]
                    and column not in taken
                    and self._within(column, low, high, share=0.6)
                ):
                    parts.setdefault(part, column)
        if "year" not in parts:
            # A water year labels an annual value. With a month, it would give some dates the wrong year.
            water = [column for column, name in enumerate(self.words) if name in CALENDAR["water year"]]
            alone = water and not (parts or taken)
            return {"year": water[0]} if alone and self._within(water[0], 1000, 2500) else {}
        if "month" in parts and "day" in parts:
            return {part: parts[part] for part in _PARTS[:3]}
        if "day of year" in parts:
            return {part: parts[part] for part in ("year", "day of year")}
        if "month" not in parts and not self._within(parts["year"], 1000, 2500):
            return {}
        return {part: parts[part] for part in _PARTS[:2] if part in parts}

    def _parts_by_values(self) -> dict[str, int]:
        """Find year, month and day side by side, whatever they are called, or a first column of years."""
        headed, width = any(self.cells.names), len(self.samples)
        years = [column for column in range(width) if self.words[column] not in CALENDAR["water year"]]
        for year in (column for column in years if self._is_whole(column, 1600, 2200)):
            for month, day in ((year + 1, year + 2), (year - 1, year - 2), (year - 2, year - 1)):
                parts = {"year": year, "month": month, "day": day}
                if not (self._is_whole(month, 1, 12) and self._is_whole(day, 1, 31)):
                    continue
                if self._runs_on(parts, "D") or not (headed or month == year - 2):
                    return parts
            for month in (year + 1, year - 1):
                parts = {"year": year, "month": month}
                if self._is_whole(month, 1, 12) and self._runs_on(parts, "M"):
                    return parts
        annual = not headed and width > 1 and len(self.samples[0]) >= 10 and self._within(0, 1600, 2200)
        return {"year": 0} if annual and np.median(np.diff(self._numbers(0))) == 1 else {}

    def _is_whole(self, column: int, low: int, high: int) -> bool:
        inside = 0 <= column < len(self.samples) and self._within(column, low, high)
        return inside and all(map(str.isdecimal, self.samples[column]))

    def _runs_on(self, parts: dict[str, int], unit: str) -> bool:
        """Say whether the rows go from one day or month to the next, as other small numbers would not."""
        values = [self._numbers(column) for column in parts.values()]
        days = calendars.gregorian(*[*values, np.ones(len(values[0]))][:3])
        steps = np.diff(days[~np.isnat(days)].astype(f"M8[{unit}]").astype(np.int64))
        steps = steps[steps != 0]
        # Under a water year, the dates would leap a year ahead in autumn and back in January.
        return bool(steps.size >= 3 and np.mean(np.abs(steps) == 1) > 0.6 and not np.ptp(np.sign(steps)))

    def _from_parts(self, parts: dict[str, int]) -> TimeColumns:
        value = {part: self._numbers(column) for part, column in parts.items()}
        year, ones = value["year"].copy(), np.ones(len(self.cells.frame))
        short = (year >= 0) & (year < 100) & ~(year >= 100).any()
        year[short] = dates.full_years(year[short].astype(np.int64), self.options.century)
        local = calendars.to_dates(year, value.get("month", ones), value.get("day", ones), self.record)
        if short.any() and self.options.century is None:
            dates.note_century(local, self.record)
        for part, length, low, high in (
            ("day of year", 86_400, 1, 366),
            ("hour", 3600, 0, 24),
            ("minute", 60, 0, 59),
        ):
            if part in value:
                count = np.where((value[part] >= low) & (value[part] <= high), value[part], np.nan)
                local = dates.later(local, (count - low) * length)
        return TimeColumns(Stamps(local), list(parts.values()))

    def _with_clock(
        self, found: TimeColumns, clock: int | None = None, taken: Collection[int] = ()
    ) -> TimeColumns:
        """Add the columns that hold the time of day and the time zone."""
        stamps, others = found.stamps, [c for c in self.cells.frame if c not in (*found.columns, *taken)]
        known = stamps.local[~np.isnat(stamps.local)]
        if clock is not None or not any(
            (part.astype(np.int64) % 86_400_000_000).any() for part in (known[:50], known)
        ):
            repeated = not pd.Index(known).is_unique
            clock = self._clock_column(found, others, repeated) if clock is None else clock
            if clock is not None:
                self._refuse_day_fractions(clock)
                found.columns.append(clock)
                seconds, offsets = dates.parse_clocks(self.cells.frame[clock])
                if not repeated:  # The time of a peak is often not known.
                    seconds = np.where(self.cells.frame[clock].isna(), 0, seconds)
                minute = clock + 1
                if minute in others and self._is_minute(minute, stamps, seconds):
                    found.columns.append(minute)
                    seconds = seconds + 60 * self._numbers(minute)
                half = found.columns[-1] + 1
                if half in others and mostly(dates.is_half_day, self.samples[half]):
                    found.columns.append(half)
                    seconds = dates.with_half_days(seconds, self.cells.frame[half])
                # One reading a day, always at noon, is a daily value.
                if repeated or not mostly(str.isdecimal, self.samples[clock]):
                    stamps.local = dates.later(stamps.local, seconds)
                    stamps.offsets = stamps.offsets if np.isnan(offsets).all() else offsets
        for column in others:
            named = ZONE_NAME.fullmatch(self.words[column]) or not self.words[column]
            if named and mostly(lambda text: text[-1:].isalpha() or ":" in text, self.samples[column]):
                codes, texts = distinct(self.cells.frame[column])
                offsets = np.array([dates.zone_offset(text) for text in texts])[codes]
                if np.isfinite(offsets).mean() > 0.5:
                    found.columns.append(column)
                    stamps.offsets = offsets
                    break
        return found

    def _clock_column(self, found: TimeColumns, others: list[int], repeated: bool) -> int | None:
        """Find the time of day. A time that the user named gets one only if its dates repeat."""
        beside, guess = max(found.columns) + 1, not self.options.time
        if not (guess or repeated):
            return None
        for column in sorted(others, key=lambda column: column != beside):
            name, texts = self.words[column], self.samples[column]
            named = name in CALENDAR["hour"] or bool(TIME_NAME.match(name))
            near = column == beside or (repeated and column == min(found.columns) - 1)
            if mostly(dates.is_clock, texts) and (named or (near and (repeated or not name))):
                return column
            if name in CALENDAR["hour"]:
                placed = repeated or column == beside
            else:
                placed = repeated and column == beside and (named or (guess and not name))
            if placed and mostly(str.isdecimal, texts) and self._counts_hours(column):
                return column
        return None

    def _refuse_day_fractions(self, column: int) -> None:
        """0.25 may be six o'clock or 25 minutes past midnight, and such fractions are often rounded."""
        texts = self.samples[column]
        fractions = [text for text in texts if re.fullmatch(r"0[.,]\d+", text)]
        if len(fractions) > 1 and self._within(column, 0, 1):
            raise EqrnError(
                f"column {self._name(column)} gives the time of day as a fraction of a day, such as "
                f"{quoted(fractions[0])}. Format that column as hours and minutes, and export the file again."
            )

    def _counts_hours(self, column: int) -> bool:
        """Tell hours, and times such as 930, 1430 or 143000, from a stage or a humidity."""
        if self._within(column, 0, 24):
            return True
        numbers = np.array([_calendar_number(text) for text in self.samples[column]])
        if not self._within(column, 0, 240_000) or (numbers % 100 >= 60).any():
            return False
        if self._within(column, 0, 2400):
            return bool(np.nanmax(numbers) >= 100)
        return bool(np.nanmax(numbers) >= 10_000 and not (numbers // 100 % 100 >= 60).any())

    def _is_minute(self, column: int, stamps: Stamps, seconds: Floats) -> bool:
        if not self._within(column, 0, 59) or (seconds % 3600 > 0).any():
            return False
        if self.words[column]:
            return self.words[column] in CALENDAR["minute"] and mostly(str.isdecimal, self.samples[column])
        return (
            not self.options.time and pd.Index(dates.later(stamps.local, seconds)).duplicated().mean() > 0.4
        )

    def refuse_unread_dates(self) -> None:
        """Rows that have dates must not pass for independent ones merely because the dates are unusual."""
        for column, name in enumerate(self.words):
            texts = self.samples[column]
            # 20,171,010: a spreadsheet has formatted the date as a number.
            mangled = DATE_NAME.search(name) and self._within(column, 16000101, 22001231)
            if texts and (mangled or name in _SURE_DATE_NAMES):
                raise EqrnError(
                    f"column {self._name(column)} has {listed(texts[:1])}, which is not a known form of "
                    "date. Give its pattern, such as data.date_format='%d%m%Y', or set data.time=false for "
                    "independent rows."
                )


def _unix_seconds(counts: Floats) -> Floats:
    """Read seconds, or thousandths, millionths or billionths of one. Some archives change the unit midway."""
    ticks = 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], np.nan_to_num(np.abs(counts)), "right")
    # Close to 1970, a count is small in any unit.
    return counts / (ticks.max() if (np.abs(counts) / ticks < _UNIX[0]).any() else ticks)


def _calendar_number(text: str) -> float:
    if (span := _TWO_YEARS.fullmatch(text)) and str(int(span[1]) + 1).endswith(span[2]):
        return int(span[1]) + 1  # A water year is called by the year in which it ends.
    point, comma, affix = parse_number(text)
    if affix or not (np.isnan(point) and np.isnan(comma)):
        return np.nan if affix else comma if np.isnan(point) else point
    word = text.rstrip(".")
    return (word.isalpha() and len(word) > 2 and dates.month_number(word)) or np.nan
