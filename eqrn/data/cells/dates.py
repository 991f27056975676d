"""From text to dates and clock times. The order of day and month is decided once for a whole column."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Floats, Integers
from eqrn.data.cells import calendars
from eqrn.data.cells.base import Notes, distinct
from eqrn.data.cells.calendars import NO_TIME, Times
from eqrn.data.cells.options import DATE_ORDERS, Options
from eqrn.data.cells.vocabulary import MONTHS, ZONES, plain
from eqrn.errors import EqrnError
from eqrn.text import quoted

_WORD = r"[^\W\d_]{3,10}"
_ZONE = r"(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|[A-Z]{1,4}"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d{1,9})?))?|(?= ?[AaPp]\.?[Mm]))"
    rf"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?(?: Uhr)? ?(?P<zone>{_ZONE})?"
)
_DATE = (
    r"\d{1,4}(?P<mark>[-/.]) ?\d\d?(?P=mark) ?\d{1,4}\.?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_WORD}\.?,?[-/ ]?(?:de )?\d{{1,4}}"
    rf"|{_WORD}\.?[-/ ]?\d\d?(?:st|nd|rd|th)?(?:, ?|[-/ ])\d{{2,4}}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    rf"|\d{{4}}[-/M]\d\d|\d\d?[-/]\d{{4}}|{_WORD}\.?[-/ ](?:\d{{4}}|\d\d)|\d{{4}}[- ]{_WORD}"
    rf"|\d{{4}}[- ]?Q[1-4]"
)
_STAMP = re.compile(
    rf"(?:{_WORD}\.?,? (?=.*[-/., ].*[-/., ]))??(?P<date>{_DATE})(?:(?:T|_|,? +|:){_CLOCK}|Z)?"
)
_COMPACT = re.compile(
    r"(?P<date>(?:1[6-9]|2[0-2])\d\d[01]\d[0-3]\d)"
    r"(?:[T _/]?(?P<hour>[0-2]\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?(?P<half>)(?P<zone>Z"
    r"|[-+]\d{4})?)?"
)
_CLOCK_ONLY = re.compile(_CLOCK)
# To a spreadsheet 24:00 is one whole day, which it hands on as a duration or as day 1 of its calendar.
_DAY_ONE = re.compile(r"(1 days?,?|1900-01-01|1904-01-02|0?1[/.]0?1[/.]1900) 0?0:00(:00)?")
# Databases and R store a bare time of day on day 0 of that calendar.
_DAY_ZERO = re.compile(r"(1899-12-3[01]|12/3[01]/1899|3[01][/.]12[/.]1899)[ T](?=\d\d?:)")
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),?[ _]+(.*\d[-/. ].*\d\d)")
_PERIOD = re.compile(r"(.{4,}?)(?: [-–—] |–| to | bis |/(?=\d{4}-\d\d-\d\d|P\w+$))(.{3,})")
_TIGHT_PERIOD = re.compile(r"(.*\d:\d\d)-(\d\d?:\d\d)")  # or a time with its offset from UTC
PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d)?(Z?))?", re.ASCII)
_ORDER_NAMES = {order: name for name, order in DATE_ORDERS.items()}


@dataclass
class Stamps:
    """The times of a column as its clock shows them (NaT if unreadable), and any hours ahead of UTC."""

    local: Times
    offsets: Floats | None = None


class _Fields(NamedTuple):
    """Three numbers in the order written, the orders that they could have, and whether the year is short."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    short: bool


@lru_cache(maxsize=1024)  # The gauges of a network have the same dates.
def is_date(text: str) -> bool:
    """Say whether a cell is written like a date. Bare digits are not: they could be any number."""
    match = _stamp(_start(text)) if len(text) < 60 else None
    return match is not None and _fields(match["date"]) is not None


def _stamp(text: str) -> re.Match[str] | None:
    """Match a date with any time of day, which may also stand before it."""
    swapped = _CLOCK_FIRST.fullmatch(text)
    return _STAMP.fullmatch(f"{swapped[2]} {swapped[1]}" if swapped else text)


def _start(text: str) -> str:
    """Return the start of a period such as ``10.01.2023 00:00 - 10.01.2023 01:00``, or else the text."""
    match = _PERIOD.fullmatch(text) if len(text) < 60 else None
    if match is None:
        return text
    start, end = (re.sub(r" \([A-Z]{3,4}\)$", "", part) for part in match.groups())
    closes = _STAMP.fullmatch(end) or (":" in start and _CLOCK_ONLY.fullmatch(end)) or end[:1] == "P"
    return start if closes else text


def _starts(texts: list[str]) -> list[str]:
    """Return the starts if the cells are periods. An offset that changes with every hour is an end."""
    some = texts[:100]
    if sum(_start(text) != text for text in some) >= len(some) / 2:
        return [_start(text) for text in texts]
    if len({match[2] for match in map(_TIGHT_PERIOD.fullmatch, some) if match}) > 3:
        return [match[1] if (match := _TIGHT_PERIOD.fullmatch(text)) else text for text in texts]
    return texts


def is_compact_date(text: str) -> bool:
    return _COMPACT.fullmatch(text) is not None


def is_clock(text: str) -> bool:
    return ":" in text and bool(
        _CLOCK_ONLY.fullmatch(_start(text)) or _DAY_ONE.fullmatch(text) or is_day_zero(text)
    )


def is_day_zero(text: str) -> bool:
    """Say whether a cell is a time of day that was given a dummy date, such as ``1899-12-30 14:30``."""
    return _DAY_ZERO.match(text) is not None


def is_half_day(text: str) -> bool:
    return text.replace(".", "").casefold() in ("am", "pm")


def with_half_days(seconds: Floats, column: pd.Series) -> Floats:
    """Convert the times of a 12-hour clock, given the column that says AM or PM."""
    codes, texts = distinct(column)
    start = np.array([43_200 * (text[0] in "Pp") if is_half_day(text) else np.nan for text in texts])[codes]
    return np.where(seconds < 46_800, seconds % 43_200 + start, seconds)


def zone_offset(text: str | None) -> float:
    """Return the hours ahead of UTC for ``EST`` or ``+01:00``, and NaN for anything else."""
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", text or ""):
        hours = int(match[2]) + int(match[3] or 0) / 60
        return float(match[1] + "1") * hours if hours <= 14 else np.nan
    return ZONES.get((text or "").upper(), np.nan)


def parse_clocks(column: pd.Series) -> tuple[Floats, Floats]:
    """Return the seconds since midnight and the offset from UTC of cells such as ``14:30`` or ``1430``."""
    codes, texts = distinct(column)
    texts = [_DAY_ZERO.sub("", text) for text in _starts(texts)]
    if all(text.isdecimal() or not text for text in texts):
        size = max(map(len, texts))
        digits = [text.zfill(size + size % 2).ljust(6, "0") if text else "" for text in texts]
        texts = [f"{text[:2]}:{text[2:4]}:{text[4:]}" for text in digits]
    matches = [_CLOCK_ONLY.fullmatch("24:00" if _DAY_ONE.fullmatch(text) else text) for text in texts]
    clocks = np.array([_clock(match) if match else (np.nan, np.nan) for match in matches])
    return clocks[codes, 0], clocks[codes, 1]


def _clock(match: re.Match[str]) -> tuple[float, float]:
    if match["hour"] is None:
        return 0.0, np.nan
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] in "Pp")
    seconds = hour * 3600 + minute * 60 + second
    offset = zone_offset(match["zone"]) if match["zone"] else np.nan
    return (seconds if minute < 60 and second < 61 and seconds <= 86_400 else np.nan), offset


def later(times: Times, seconds: Floats) -> Times:
    """Add seconds; NaN gives NaT."""
    known = np.abs(seconds) < 1e12
    elapsed = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    return np.where(known, times + elapsed, NO_TIME)


def full_years(years: Integers, century: int | None) -> Integers:
    """Give two-digit years their century: a record runs on from 99 to 00, and ends in the past."""
    if years.size == 0:
        return years
    limit = datetime.date.today().year + 1
    steps = (np.diff(years) + 50) % 100 - 50
    if (steps >= 0).all() or (steps <= 0).all():
        run = np.concatenate([[0], np.cumsum(steps)])
        last = int(years[run.argmax()])
        end = century + last if century else limit - (limit - last) % 100
        return end + run - run.max()
    years = limit - (limit - years) % 100
    return years + (century - years.max() // 100 * 100 if century else 0)


def parse_dates(column: pd.Series, name: str, options: Options, record: Notes) -> Stamps:
    """Read a column of dates, with or without clock times."""
    if isinstance(column.dtype, pd.DatetimeTZDtype) or column.dtype.kind == "M":
        return _from_index(pd.DatetimeIndex(column))
    pattern = options.date_format if "%" in (options.date_format or "") else None
    if pattern is None and (stamps := _plain_iso(column)) is not None:
        return stamps
    codes, written = distinct(column)
    if (texts := _starts(written)) is not written:
        record.note(f"Dated periods such as {quoted(written[0])} by their start.")
    if pattern is not None:
        stamps = _by_pattern(texts, pattern)
        return Stamps(stamps.local[codes], None if stamps.offsets is None else stamps.offsets[codes])
    dates, clocks = _dates_and_clocks(texts)
    day_codes, days = pd.factorize(np.array(dates, dtype=object))
    seconds, offsets = np.array(clocks)[codes].T
    local = later(_days(list(days), day_codes[codes], name, options, record), seconds)
    return Stamps(local, None if np.isnan(offsets).all() else offsets)


def _dates_and_clocks(texts: list[str]) -> tuple[list[str], list[tuple[float, float]]]:
    """Split each cell. A long record has few distinct dates and clock times, so each is matched only once."""
    dates, clocks = [], []
    known_dates: set[str] = set()
    known_clocks: dict[str, tuple[float, float]] = {}
    for text in texts:
        date, _, rest = text.replace("T", " ", 1).partition(" ")
        clock = known_clocks.get(rest) if date in known_dates else None
        if clock is None:
            match = len(text) < 60 and (_COMPACT.fullmatch(text) or _stamp(" ".join(text.split())))
            clock = _clock(match) if match else (0.0, np.nan)
            if match and match["date"] == date:
                known_dates.add(date)
                known_clocks[rest] = clock
            date = match["date"] if match else text if re.fullmatch(r"\d{4}(\d\d){0,2}", text) else ""
        dates.append(date)
        clocks.append(clock)
    return dates, clocks


def _from_index(index: pd.DatetimeIndex) -> Stamps:
    local = index.tz_localize(None).to_numpy().astype("M8[us]", copy=False)
    if index.tz is None:
        return Stamps(local)
    return Stamps(
        local, (local - index.tz_convert(None).to_numpy().astype("M8[us]")) / np.timedelta64(1, "h")
    )


def _plain_iso(column: pd.Series) -> Stamps | None:
    """Let pandas read the usual case, a column in one ISO form throughout."""
    first = column.iloc[0]
    match = PLAIN_ISO.fullmatch(first) if isinstance(first, str) else None
    if match is None:
        return None
    pattern = "%Y-%m-%d" + (f"{match[1]}%H:%M{':%S' * bool(match[2])}{match[3]}" if match[1] else "")
    cells = column.to_numpy(dtype=object)
    times = pd.to_datetime(cells, format=pattern, errors="coerce", cache=False)
    if times.hasnans or has_fractions(times):
        return None
    return _from_index(times.tz_localize("UTC") if match[3] and times.tz is None else times)


def has_fractions(times: pd.DatetimeIndex) -> bool:
    """Spot the words "now" and "today", which pandas reads whatever the pattern, by their microseconds."""
    recent = times[times > pd.Timestamp.now(times.tz) - pd.Timedelta(days=2)]
    return bool(np.any(recent.microsecond))


def _by_pattern(texts: list[str], pattern: str) -> Stamps:
    local, offsets = np.full(len(texts), NO_TIME), np.full(len(texts), np.nan)
    digits = len(re.sub("%[mdyHMS]", "00", pattern.replace("%Y", "0000")))
    for row, text in enumerate(texts):
        try:
            # A spreadsheet drops the leading zero of 01022020.
            time = datetime.datetime.strptime(text.zfill(digits) if text.isdecimal() else text, pattern)
        except (ValueError, re.error):
            continue
        local[row] = np.datetime64(time.replace(tzinfo=None), "us")
        if (offset := time.utcoffset()) is not None:
            offsets[row] = offset.total_seconds() / 3600
    return Stamps(local, None if np.isnan(offsets).all() else offsets)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """Return the month that a name or its beginning stands for."""
    months = {number for name, number in MONTHS.items() if name.startswith(plain(word))}
    return months.pop() if len(months) == 1 else None


def _fields(date: str) -> _Fields | None:
    if date.isdecimal():
        return _Fields((int(date[:4]), int(date[4:6] or 1), int(date[6:] or 1)), ("ymd",), False)
    if re.fullmatch(r"[1-9]\d\d-[01]\d-[0-3]\d", date):  # Programs do not pad a climate model's years.
        date = "0" + date
    parts = re.findall(rf"\d+|{_WORD}", date)
    months = [month_number(part) for part in parts if not part.isdecimal()]
    if None in months or len(months) > 1 or len(parts) < 2:
        return None
    numbers = [int(part) if part.isdecimal() else months[0] or 0 for part in parts]
    long = [part.isdecimal() and len(part) > 2 for part in parts]
    if any(part.isdecimal() and len(part) == 3 for part in parts) or sum(long) > 1:
        return None
    if len(parts) == 2:
        year, month = numbers if long[0] else numbers[::-1]
        month = 3 * month - 2 if "Q" in date else month
        return _Fields((year, month, 1), ("ymd",), not any(long)) if 1 <= month <= 12 else None
    orders: tuple[str, ...] = ("ymd",) if long[0] else ("dmy", "mdy") if long[2] else ("dmy", "mdy", "ymd")
    if months:
        orders = tuple(order for order in orders if not parts[order.index("m")].isdecimal())
    if not re.fullmatch(r"\d-\d\d-\d\d", date):
        orders = tuple(order for order in orders if len(parts[order.index("y")]) > 1)
    return _Fields((numbers[0], numbers[1], numbers[2]), orders, not any(long)) if orders else None


def _days(texts: list[str], codes: Integers, name: str, options: Options, record: Notes) -> Times:
    """Read the distinct dates in every order, and keep the order that the column bears out."""
    fields = [_fields(text) if text else None for text in texts]
    numbers = np.array([field.numbers if field else (0, 0, 0) for field in fields])
    short = np.array([bool(field and field.short) for field in fields])
    open_ = np.array([bool(field and len(field.orders) > 1) for field in fields])

    def read(order: str, notes: Notes) -> Times:
        own = [order if not field or order in field.orders else field.orders[0] for field in fields]
        places = np.array([[each.index(part) for part in "ymd"] for each in own])
        year, month, day = np.take_along_axis(numbers, places, axis=1)[codes].T
        year[short[codes]] = full_years(year[short[codes]], options.century)
        return calendars.to_dates(year, month, day, notes)

    order = DATE_ORDERS.get(options.date_format or "")
    if order is None and open_.any():
        example = texts[int(open_.argmax())]
        orders = [
            o for o in ("dmy", "mdy", "ymd") if any(o in f.orders for f in fields if f and f.orders[1:])
        ]
        order = _best_order({order: read(order, Notes()) for order in orders}, open_[codes], example, name)
        shown = str(read(order, Notes())[np.argmax(codes == open_.argmax())])[:10]
        record.note(
            f"Read the dates as {_ORDER_NAMES[order]}: {quoted(example)} is {shown} (data.date_format).",
            date_format=_ORDER_NAMES[order],
        )
    days = read(order or "ymd", record)
    if short.any() and options.century is None:
        note_century(days, record)
    return days


def note_century(days: Times, record: Notes) -> None:
    known = days[~np.isnat(days)].astype("M8[Y]")
    if known.size:
        record.note(f"Read the two-digit years as {known.min()} to {known.max()} (data.century).")


def _best_order(readings: dict[str, Times], open_: Booleans, example: str, name: str) -> str:
    impossible = {order: int(np.isnat(days[open_]).sum()) for order, days in readings.items()}
    orders = [order for order in readings if impossible[order] == min(impossible.values())]
    if len(orders) == 1 or impossible[orders[0]]:
        return orders[0]  # The caller names the line of an impossible date.
    steps = {order: np.diff(readings[order][~np.isnat(readings[order])]).astype(float) for order in orders}
    steps = {order: step[step != 0] for order, step in steps.items()}
    if min(step.size for step in steps.values()) >= 4:
        turns = {order: min((step > 0).sum(), (step < 0).sum()) for order, step in steps.items()}
        if min(turns.values()) <= 0.02 * steps[orders[0]].size:
            orders = [order for order in orders if turns[order] == min(turns.values())]
        # The first of each month, read the other way round, is twelve days and a jump of a year.
        spread = {order: np.abs(steps[order]).mean() / np.median(np.abs(steps[order])) for order in orders}
        if min(spread.values()) < 1.6:
            orders = [order for order in orders if spread[order] < 2 * min(spread.values())]
    if "-" not in example or not example.replace("-", "").isdecimal():
        orders = [order for order in orders if order != "ymd"] or orders
    if "." in example and "dmy" in orders:
        return "dmy"
    if all(np.array_equal(readings[order], readings[orders[0]], equal_nan=True) for order in orders[1:]):
        return orders[0]
    choices = " or ".join(f"data.date_format={_ORDER_NAMES[order]}" for order in orders)
    raise EqrnError(
        f"the dates in column {quoted(name)}, such as {quoted(example)}, can be read in more than one order "
        f"of day, month and year. Set {choices}."
    )
