"""From a file to a frame."""

import os
from typing import Any

import pandas as pd

from eqrn.data.options import Options
from eqrn.errors import EqrnError


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a plain CSV file."""
    Options.parse(options)
    try:
        frame = pd.read_csv(path, comment="#")
    except (OSError, ValueError) as error:
        raise EqrnError(f"{path}: {error}") from None
    if "date" in frame:
        dates = frame.pop("date")
        frame.index = pd.DatetimeIndex(pd.to_datetime(dates, dayfirst="." in dates[0]))
    frame = frame.drop(columns="Index", errors="ignore")
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].str.strip().astype("category")
    frame.attrs["notes"] = []
    return frame
