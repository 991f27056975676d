"""What the numbers of a NetCDF variable mean under the CF conventions: packing, gaps and calendars."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Floats
from eqrn.data.cells import calendars, limits
from eqrn.data.cells.base import Notes
from eqrn.data.cells.dates import later, zone_offset
from eqrn.errors import EqrnError
from eqrn.text import quoted

_UNITS = re.compile(
    r"\s*(?P<unit>\w+) +since +(?P<year>[-+]?\d{1,5})-(?P<month>\d\d?)-(?P<day>\d\d?)(?!\d)"
    r"(?:(?:[T_]| +)(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?(?!\d))?"
    r"(?P<zone>.*)",
    re.DOTALL,
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+]?)(\d\d?)(?::([0-5]?\d)|([0-5]\d))?(?: ?(?:UTC|GMT))?")
_DAY = 86_400
_MONTHS = {"month": 1, "year": 12}
_VALID = ("valid_range", "valid_min", "valid_max")
_MISSING = {"_FillValue", "missing_value"}
_PACKING = {"scale_factor", "add_offset"}


def loaded(variable: Any) -> np.ndarray:
    width = variable.dtype.itemsize if variable.dtype.kind in "SU" else 8
    limits.check_bytes(variable.size * width, " after decompression")
    return np.asarray(variable.values)


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def unpacked(variable: Any) -> np.ndarray:
    """Return the values of a variable, with NaN for those that are missing or outside its valid range."""
    values, invalid = decoded(variable)
    return np.where(invalid, np.nan, values) if invalid.any() else values


def decoded(variable: Any) -> tuple[np.ndarray, Booleans]:
    """Unpack a variable, and mark the values that are not missing but lie outside its valid range.

    xarray leaves that range, and cells that were never written, to its user.
    """
    import netCDF4
    import xarray

    stored, about = loaded(variable), dict(variable.attrs)
    if stored.dtype.kind not in "iuf":
        return np.asarray(np.frompyfunc(as_text, 1, 1)(stored)), np.zeros(stored.shape, dtype=bool)
    if "_FillValue" not in about and stored.dtype.itemsize > 1:
        about["_FillValue"] = stored.dtype.type(netCDF4.default_fillvals[stored.dtype.str[1:]])
    raw = _with_sign(stored, about)
    absent = np.zeros(raw.shape, dtype=bool)
    for key in about.keys() & _MISSING:
        absent |= np.isin(raw, _like(raw, about[key]))
    values, packing = raw, {key: about[key] for key in about.keys() & _PACKING}
    if packing:
        packed = xarray.Dataset({"values": (variable.dims, raw, packing)})
        values = xarray.decode_cf(packed)["values"].values
    low, high = about.get("valid_range", (about.get("valid_min", -np.inf), about.get("valid_max", np.inf)))
    # The range is that of the packed numbers, unless its type shows that the unpacked ones are meant.
    in_units = any(np.asarray(about[key]).dtype.kind == "f" for key in about if key in _VALID)
    judged = values if in_units and raw.dtype.kind != "f" else raw
    invalid = ((judged < _like(judged, low)) | (judged > _like(judged, high))) & ~absent
    return np.where(absent, np.nan, values) if absent.any() else values, invalid


def _with_sign(stored: np.ndarray, about: dict[str, Any]) -> np.ndarray:
    """Apply ``_Unsigned``, to the values and also to the attributes that are written in their type."""
    kind = {"true": "u", "false": "i"}.get(str(about.get("_Unsigned")).lower())
    if kind is None or stored.dtype.kind in ("f", kind):
        return stored
    meant = np.dtype(f"{kind}{stored.dtype.itemsize}")
    for key in about.keys() & {*_VALID, *_MISSING}:
        given = np.asarray(about[key])
        if given.dtype.kind in "iu" and (key in _MISSING or given.itemsize == meant.itemsize):
            about[key] = given.astype(meant)
    return stored.astype(meant)


def _like(values: np.ndarray, attribute: Any) -> np.ndarray:
    """Round an attribute as the values were, since -999.9 in single precision is another number."""
    given = np.asarray(attribute)
    if given.dtype.kind not in "iuf":  # Some programs write every attribute as text.
        given = pd.to_numeric(given.ravel(), errors="coerce").reshape(given.shape)
    with np.errstate(over="ignore"):
        return given.astype(values.dtype) if values.dtype.kind == "f" else given


def times_of(variable: Any, record: Notes) -> tuple[np.ndarray, Any]:
    """Return the times as the file's clock shows them, and its zone. Dates have none unless it is stated."""
    import cftime

    units, calendar = str(variable.attrs["units"]), str(variable.attrs.get("calendar", "standard")).lower()
    counts, places = np.unique(unpacked(variable).astype(float), return_inverse=True)
    known = np.abs(counts) < 2**63  # xarray writes a missing time as the lowest integer.
    try:
        unit, midnight, start, stated = _origin(units, calendar)
        seconds = _elapsed(counts[known], unit, midnight, variable.dtype) + start
        days, day_of = np.unique(seconds // _DAY, return_inverse=True)
        dates = cftime.num2date(days, f"days since {midnight}", calendar) if days.size else days
        hours = _hours_ahead(stated)
    except (ValueError, OverflowError, TypeError) as error:
        raise EqrnError(
            f"the time is in {quoted(units)}, on the calendar {quoted(calendar)}, which cannot be read "
            f"({quoted(error)}). Count it as in 'days since 1990-01-01 00:00:00 +01:00'."
        ) from None
    year, month, day = (
        np.array([(date.year, date.month, date.day) for date in dates], dtype=int).reshape(-1, 3).T
    )
    real = calendars.to_dates(year, month, day, record, days_360=calendar == "360_day")
    if np.isnat(real).any():
        raise EqrnError(
            f"the time {dates[np.isnat(real).argmax()]} of the calendar {quoted(calendar)} is no date of "
            "the years 1 to 9998. Convert it, as with xarray's convert_calendar."
        )
    local = np.full(len(counts), calendars.NO_TIME)
    local[known] = later(real[day_of], seconds % _DAY)
    if np.isnan(hours):
        record.doubt(f"The time zone in {quoted(units)} is not known; name it with data.timezone.")
    # CF times are in UTC unless they say otherwise, but a day or a month is stamped at its start or middle.
    clocked = stated or len(days) < len(seconds) or (seconds % (_DAY / 2)).any()
    zoned = clocked and np.isfinite(hours) and (year > 1678).all()
    zone = datetime.timezone(datetime.timedelta(hours=hours)) if zoned else None
    return local[places].reshape(variable.shape), zone


def _origin(units: str, calendar: str) -> tuple[str, Any, float, str]:
    """Return the unit, and the day, seconds and zone of the origin. cftime drops what it cannot parse."""
    import cftime

    match = _UNITS.fullmatch(units)
    if match is None:
        raise ValueError("the origin is no year-month-day")
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if hour > 24 or minute >= 60 or second >= 61:
        raise ValueError("the origin has no such time of day")
    midnight = cftime.num2date(0, "days since {year}-{month}-{day}".format(**match.groupdict()), calendar)
    return match["unit"].lower(), midnight, 3600 * hour + 60 * minute + second, match["zone"].strip(" ()\0\n")


def _hours_ahead(zone: str) -> float:
    """Return the offset from UTC, or NaN for a name that is not known."""
    if match := _OFFSET.fullmatch(zone):
        zone = f"{match[1] or '+'}{match[2]}:{int(match[3] or match[4] or 0):02}"
    hours = zone_offset(zone or "UTC")
    if np.isnan(hours) and re.search(r"\d|^[AaPp]\.?[Mm]\b", zone):
        raise ValueError(f"{zone} is no offset from UTC")
    return hours


def _elapsed(counts: Floats, unit: str, origin: Any, stored: np.dtype) -> Floats:
    """Return the seconds since the origin. Months and years are those of the calendar, as files mean them."""
    import cftime

    if months := _MONTHS.get(unit.removesuffix("s")):
        reached = (divmod(origin.month - 1 + int(count), 12) for count in np.floor(counts * months))
        firsts = (
            origin.replace(year=origin.year + years, month=month + 1, day=1) for years, month in reached
        )
        days = [(first - origin).days + min(origin.day, first.daysinmonth) - 1 for first in firsts]
        return np.array(days, dtype=float) * _DAY
    first, second = cftime.num2date(
        [0, 1], f"{'seconds' if unit == 'nanoseconds' else unit} since 2000-01-01"
    )
    length = (second - first).total_seconds() / (1e9 if unit == "nanoseconds" else 1)
    if length <= 1 and stored != np.float32:
        return (counts * length).round(3)
    # In single precision, the hours of a count of days are minutes off.
    error = np.spacing(np.float32(np.abs(counts).max(initial=0))) * length * (stored == np.float32)
    step = next((step for step in (1, 60, 300, 900, 3600) if step >= error), 1)
    return np.rint(counts * length / step) * step
