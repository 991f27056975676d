"""Numbers, times and levels as people read them, for pages and the terminal alike."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

_DURATION = re.compile(r"([+-]?\d{1,6}(?:\.\d+)?) *(second|minute|hour|day|min|s|h|d)s?", re.IGNORECASE)
_TIME_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}
MISSING = "–"
SCREEN_WIDTH = 110


def number_text(value: float, digits: int = 4) -> str:
    """Round to significant digits, without an exponent in the everyday range: ``12,346`` or ``0.0123``."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def digits_between(low: float, high: float) -> int:
    """Return the significant digits that a record in this range needs: more, the further it lies from 0."""
    if not high > low:
        return 4
    return 4 + int(np.clip(math.log10(max(abs(low), abs(high)) / (high - low)) + 0.5, 0, 8))


def small_text(value: float, least: float) -> str:
    """Write a chance or a ratio. Under ``least`` its digits would claim more than any model knows."""
    return f"< {least:g}" if value < least else number_text(value, 3)


def level_text(level: float) -> str:
    """Write a probability with all its digits, so that 0.99999 never reads as 1."""
    return np.format_float_positional(level, precision=14, trim="-")


def time_text(time: datetime) -> str:
    """Write a date, with the time of day only where there is one."""
    date = f"{time.year:04}-{time.month:02}-{time.day:02}"  # strftime does not pad a climate model's year 1.
    if (time.hour, time.minute, time.second) == (0, 0, 0):
        return date
    return date + time.strftime(" %H:%M:%S" if time.second else " %H:%M")


def duration_in(text: object) -> timedelta | None:
    """Read a length of time such as ``6h``, ``90 minutes`` or ``-2d``. Return None for anything else."""
    found = _DURATION.fullmatch(text.strip()) if isinstance(text, str) else None
    return timedelta(**{_TIME_UNITS[found[2][0].lower()]: float(found[1])}) if found else None


def duration_text(length: timedelta) -> str:
    """Write ``40 minutes``, ``30 hours`` or ``2.5 days``."""
    minutes = length.total_seconds() / 60
    size, unit = (1, "minute") if minutes < 120 else (60, "hour") if minutes < 48 * 60 else (1440, "day")
    count = round(minutes / size, 1 if minutes < 10 * size else None)
    return f"{count:,.6g} {unit}{'s' * (count != 1)}"


def span_text(times: pd.Index) -> str:
    """Write the first and the last of some times."""
    return f"{time_text(times[0])} to {time_text(times[-1])}"


def cell_text(value: Any) -> str:
    """Write one cell of a table."""
    if value is None or value is pd.NaT or value is pd.NA:
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, Real):
        return number_text(float(value))
    return time_text(value) if isinstance(value, datetime) else str(value)


def table_cells(table: pd.DataFrame) -> list[list[Any]]:
    """Return the rows of a table, with a column of quantile levels written in full."""
    levels = [name in ("level", "Level", "Quantile level") for name in table.columns]
    return [
        [
            level_text(cell) if is_level and isinstance(cell, float) and 0 < cell < 1 else cell
            for cell, is_level in zip(row, levels, strict=True)
        ]
        for row in table.itertuples(index=False, name=None)
    ]


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return ``table.to_dict("records")``, in a tenth of its time for the few rows of a forecast."""
    names, rows = table.columns.tolist(), table.to_numpy(dtype=object).tolist()
    return [{key: None if v is pd.NA else v for key, v in zip(names, row, strict=True)} for row in rows]


def counted(count: int | np.integer, noun: str) -> str:
    """Write ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    """Show a cell or a name in a message, however long it is."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], most: int = 8) -> str:
    names = [quoted(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def spelling_key(label: str) -> str:
    """Return what spellings of one label share. Short codes, such as ``a`` and ``A``, stay as they are."""
    bare = re.sub(r"[\u0300-\u036f]|(?<=[^\W\d])[ _-](?=[^\W\d])", "", unicodedata.normalize("NFKD", label))
    return bare.casefold().rstrip(".") if len(label) > 2 else label


def spanned(lines: Sequence[int], word: str = "line") -> str:
    """Return ``line 3``, ``lines 3-7`` or ``5 lines from line 3``."""
    if len(lines) == 1:
        return f"{word} {lines[0]}"
    if lines[-1] - lines[0] == len(lines) - 1:
        return f"{word}s {lines[0]}-{lines[-1]}"
    return f"{counted(len(lines), word)} from {word} {lines[0]}"


def exact_time_text(time: pd.Timestamp) -> str:
    """Write a time with its seconds and its zone, so that it can be found in a file."""
    return str(time).removesuffix(" 00:00:00")


def table_lines(table: pd.DataFrame) -> list[str]:
    """Lay out the columns of a frame for the terminal; one row that is too wide, down the page."""
    rows = [[str(name) for name in table.columns]]
    rows += [[cell_text(cell) for cell in row] for row in table_cells(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if len(table) == 1 and sum(widths) + 2 * len(widths) > SCREEN_WIDTH:
        return [f"{name.ljust(max(map(len, rows[0])))}  {cell}" for name, cell in zip(*rows, strict=True)]
    pads = [str.rjust if dtype.kind in "iuf" else str.ljust for dtype in table.dtypes]
    return [
        "  ".join(pad(cell, width) for cell, width, pad in zip(row, widths, pads, strict=True)).rstrip()
        for row in rows
    ]


def percent(share: float) -> str:
    """Write ``95%`` or ``99.9%``."""
    return f"{100 * share:g}%"
