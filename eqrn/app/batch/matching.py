"""Which run forecasts which file, or which station of a long table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eqrn.app.batch.names import EARLIER, file_names, folder_names
from eqrn.app.folders import MANIFEST, safe_name
from eqrn.app.forecasting import fitted_run
from eqrn.data.files import Shared
from eqrn.data.target import file_stem, stations_in
from eqrn.errors import EqrnError, explain
from eqrn.operations.forecast_files import loosely

_NO_RUN = "It has no run folder. Fit it first."


@dataclass(frozen=True)
class Match:
    """A run with the rows to forecast, or why one of the two is lacking."""

    name: str
    folder: str = ""  # of the run, within the batch
    file: Path | None = None
    station: tuple[str, str] | None = None  # in a long table: the column, and its value
    error: str = ""
    loose: bool = False  # whether the names agree only apart from letter case and leading zeros


class Runs:
    """The runs of a batch. Only their names are kept, so that thousands take no room."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.names: dict[str, str] = {}  # by folder
        self.example: dict[str, Any] = {}  # the manifest of one that is whole, of a long table if any is
        self._folders: dict[str, list[str]] = {}  # by each name that a file or a station could have
        for folder in _run_folders(root):
            key, manifest = folder.relative_to(root).as_posix(), {}
            try:
                manifest = fitted_run(folder)
            except EqrnError:
                if not (folder / "model").is_dir():
                    continue  # The results of another command. A damaged run fails when its turn comes.
            reading = manifest.get("reading", {})
            station = reading.get("station") and reading.get("station_id")
            if manifest and (not self.example or (station and not self.example["reading"].get("station"))):
                self.example = manifest
            self.names[key], own = _names(key, manifest.get("gauge"), station)
            for alias in {*own, *(f"~{loosely(text)}" for text in own)}:
                self._folders.setdefault(alias, []).append(key)
        if not self.names:
            raise EqrnError(f"{root} holds no finished run folder. Fit the gauges with `eqrn fit` first.")

    def match(
        self, files: Sequence[Path], column: str | None, reading: dict[str, Any], shared: Shared
    ) -> list[Match]:
        """Pair each file, or each station in it, with its run. Whatever is left over is a failed gauge."""
        found: dict[str, Match] = {}
        unmatched: list[Match] = []
        for gauge in sorted(self._offered(files, column, reading, shared), key=lambda gauge: gauge.loose):
            if not gauge.folder:
                unmatched.append(gauge)
            elif gauge.loose and gauge.folder in found and not found[gauge.folder].loose:
                name = gauge.station[1] if gauge.station else file_stem(gauge.file or Path())
                unmatched.append(Match(name, file=gauge.file, error=_NO_RUN))
            elif (other := found.setdefault(gauge.folder, gauge)) is not gauge:
                error = f"Both {other.file} and {gauge.file} have rows for it. Give only one."
                found[gauge.folder] = Match(gauge.name, gauge.folder, other.file, error=error)
        if not found:
            raise EqrnError(
                f"No run folder in {self.root} belongs to the data. {unmatched[0].name}: "
                f"{unmatched[0].error} A file must be named as at the fit, and a long table needs --station "
                "COLUMN."
            )
        lacking = (
            "No readings were given for this gauge. If it is closed, move its run folder out of the batch."
        )
        silent = [Match(name, key, error=lacking) for key, name in self.names.items() if key not in found]
        return [*(found[key] for key in self.names if key in found), *unmatched, *silent]

    def _offered(
        self, files: Sequence[Path], column: str | None, reading: dict[str, Any], shared: Shared
    ) -> Iterator[Match]:
        names, usual = file_names(files), column or reading.get("station")
        for file, name, folder in zip(files, names, folder_names(names, files), strict=True):
            if file.is_dir():
                yield Match(name, file=file, error=f"It is a folder. Name its files, as in {file / '*.csv'}.")
                continue
            stem = file_stem(file)
            whole = self._gauge(name, [folder], [f"{file.absolute().parent.name}-{stem}", stem], file)
            if column is None and (whole.folder or usual is None):
                yield whole
                continue
            shared.clear()  # Only the last table stays at hand, which is all that one long table needs.
            try:
                stations = stations_in(file, self.example.get("target"), reading | {"station": usual}, shared)
            except (EqrnError, OSError, MemoryError) as error:
                yield Match(name, file=file, error=explain(error)) if column or not file.exists() else whole
                continue
            for station in stations:
                yield self._gauge(station, [], [f"{folder}/{station}", station], file, (str(usual), station))

    def _gauge(
        self, name: str, folders: list[str], aliases: list[str], file: Path, station: Any = None
    ) -> Match:
        # Names that collide have folders of their own. A run of the first release has no other name.
        exact = [[key] for key in folders if key in self.names and safe_name(name) != key]
        keys = next(filter(None, [*exact, *map(self._folders.get, [*aliases, *map(safe_name, aliases)])]), [])
        loose = next(filter(None, (self._folders.get(f"~{loosely(alias)}") for alias in aliases)), [])
        if len(either := keys or loose) == 1:
            return Match(self.names[either[0]], either[0], file, station, loose=not keys)
        keys = either
        error = f"Several run folders have this name, such as {keys[0]} and {keys[1]}." if keys else _NO_RUN
        return Match(name, file=file, error=error)


def _names(key: str, gauge: Any, station: Any) -> tuple[str, set[str]]:
    """Return a run's name, and all that its file or station may be called. A renamed folder renames it."""
    table, _, folder = key.rpartition("/")
    prefix = f"{table}/" if table else ""
    own = str(gauge or station or folder).removeprefix(prefix)
    if not re.fullmatch(re.escape(safe_name(own)) + "(-[0-9a-f]{8})?", folder):
        own = folder
    return prefix + own, {prefix + own, own}


def _run_folders(root: Path) -> Iterator[Path]:
    """A run lies in the batch's folder or, if it is a station of one of several tables, one further down."""
    for depth in ("*", "*/*"):
        for manifest in sorted(root.glob(f"{depth}/{MANIFEST}")):
            parts = manifest.relative_to(root).parts
            inside_a_run = len(parts) > 2 and (root / parts[0] / MANIFEST).exists()
            if parts[0] != EARLIER and not inside_a_run and not any(part.startswith(".") for part in parts):
                yield manifest.parent
