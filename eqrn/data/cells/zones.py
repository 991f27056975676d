"""A time zone by its name."""

import datetime
import zoneinfo

import numpy as np

from eqrn.data.cells.dates import zone_offset
from eqrn.errors import EqrnError, suggest
from eqrn.text import quoted


def time_zone(name: str) -> datetime.tzinfo:
    """Return the zone for ``Europe/Zurich``, ``UTC`` or ``UTC+01:00``."""
    if name.upper() != "UTC":
        try:
            return zoneinfo.ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
    if np.isnan(hours := zone_offset(name)):
        raise EqrnError(
            f"data.timezone is {quoted(name)}; it must be a zone such as Europe/Zurich, UTC or UTC+01:00."
            + suggest(name, zoneinfo.available_timezones())
        )
    return datetime.timezone(datetime.timedelta(hours=hours))
