"""The data of one run: a file, its target and its covariates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eqrn.data import read_table
from eqrn.errors import EqrnError, suggest


@dataclass(frozen=True)
class Input:
    """A target with its covariates, the guesses made in reading them, and the options that repeat it."""

    frame: pd.DataFrame
    target: str
    notes: list[str]
    options: dict[str, Any]


def load_input(path: str | os.PathLike[str], target: str | None, options: Mapping[str, Any]) -> Input:
    """Read the target and its covariates."""
    frame = read_table(path, **options)
    target = target or frame.columns[0]
    if target not in frame:
        raise EqrnError(f"{path}: there is no column {target!r}.{suggest(target, frame.columns)}")
    return Input(frame, target, frame.attrs["notes"], {**options, "columns": list(frame.columns)})
