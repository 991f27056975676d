"""The names in a batch's folder: its own files, and a folder for each gauge."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from eqrn.app.folders import MANIFEST, MARKER, safe_name
from eqrn.data.target import file_stem

# The batch's own files, beside the gauges' folders.
SUMMARY, RANKING, INDEX, EARLIER = "summary.csv", "ranking.csv", "index.html", "_earlier"
# In each run of a sweep: the forecasts by which it is ranked.
VALIDATION = "validation.csv"


def folder_names(names: Sequence[str], identities: Sequence[object] | None = None) -> list[str]:
    """Return safe names that differ also where letter case does not count, and from the batch's files."""
    safe = [safe_name(name) for name in names]
    # A folder that holds a manifest is taken for a single run.
    counts = Counter(map(_folded, [*safe, MANIFEST, MARKER, SUMMARY, RANKING, INDEX, EARLIER]))
    marks = (hashlib.sha256(ascii(identity).encode()).hexdigest()[:8] for identity in identities or names)
    return [
        f"{name}-{mark}" if counts[_folded(name)] > 1 else name
        for name, mark in zip(safe, marks, strict=True)
    ]


def _folded(name: str) -> str:
    """Windows and macOS ignore the case of letters, and macOS how an accent is encoded."""
    return unicodedata.normalize("NFD", name).casefold()


def file_names(files: Sequence[Path]) -> list[str]:
    """Name each file by its stem, with its folder's name before it where stems repeat."""
    counts = Counter(map(file_stem, files))
    return [
        file_stem(path)
        if counts[file_stem(path)] == 1
        else f"{path.absolute().parent.name}-{file_stem(path)}"
        for path in files
    ]
