"""The independent events of a record, from which a threshold is chosen and which the bootstrap resamples."""

from dataclasses import dataclass

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.classical.series import Record
from eqrn.classical.thresholds.candidates import between_ties

_WEEKS_A_YEAR = 365.25 / 7
_BASE_LEVELS = 1 - np.geomspace(0.5, 0.0005, 60)
EVENTS_A_YEAR = 5
MIN_EVENTS = 100


@dataclass(frozen=True, eq=False)
class Events:
    """The clusters of a record above ``base``. With a run length of 0, every value is an event."""

    record: Record
    run_length: int
    base: float = -np.inf

    @property
    def peaks(self) -> Floats:
        """The largest value of each event, in the order of time."""
        return self.record.values[self.record.peaks(self.base, self.run_length)]

    def excesses(self, threshold: float, peaks_only: bool) -> tuple[Floats, Integers]:
        """The excesses of all rows or of the threshold's own clusters, and the event that each is part of."""
        rows = self.record.peaks(threshold, self.run_length if peaks_only else 0)
        members, event = self.record.clusters(self.base, self.run_length)
        return self.record.values[rows] - threshold, event[np.searchsorted(members, rows)]


def automatic_run_length(record: Record) -> int:
    """A week if the top 5% of a regular series come in runs more often than chance allows; otherwise 0."""
    if record.step is None or record.step.per_year <= 1:
        return 0
    week = max(1, round(record.step.per_year / _WEEKS_A_YEAR))
    high = np.quantile(record.values, 0.95)
    rows = np.flatnonzero(record.values >= high if high > record.values.min() else record.values > high)
    share = rows.size / record.values.size
    waits = np.diff(record.positions[rows])
    for lag in (1, min(week, 7)):
        expected = waits.size * (1 - (1 - share) ** lag)
        if np.sum(waits <= lag) > expected + 3 * np.sqrt(expected):
            return week
    return 0


def base_level(record: Record, run_length: int) -> float:
    """The level that defines events before a threshold is known.

    Lowering a level first finds more clusters and then merges them. This is the level with the most, or the
    first from the top with five a year (and 100 in all), as in the usual files of flood peaks.
    """
    ordered = np.sort(record.values)
    levels = np.unique(between_ties(ordered, np.quantile(ordered, _BASE_LEVELS)))[::-1]
    counts = np.array([record.clusters(level, run_length)[1].max(initial=-1) + 1 for level in levels])
    enough = max(MIN_EVENTS, EVENTS_A_YEAR * record.years) if record.years else np.inf
    return float(levels[np.minimum(counts, enough).argmax()])
