"""Warnings judged by event: a flood is caught or missed once, however many steps it lasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Integers
from eqrn.classical.series import Record
from eqrn.errors import EqrnError
from eqrn.timegrid import TimeStep

CAUGHT, MISSED, NO_FORECAST = "caught", "missed", "no forecast"


@dataclass(frozen=True, eq=False)
class Verification:
    """How warnings fared.

    Attributes
    ----------
    floods
        One row a flood: its ``start``, ``peak_time`` and ``peak``; its ``outcome``, which is ``"caught"``,
        ``"missed"`` or ``"no forecast"``; the ``risk_ratio`` forecast before it began; and ``lead``, the
        steps from the issue of the first of an unbroken run of warnings to the flood's start.
    warnings
        One row a cluster of warnings: its ``start`` and ``end``, and whether it was ``false``.
    years
        The time that has both a forecast and an observation.
    share_warned
        The share of that time under warning. A warning that never ends is never false, so read this too.
    """

    floods: pd.DataFrame
    warnings: pd.DataFrame
    years: float
    share_warned: float

    @property
    def caught(self) -> int:
        """The floods warned of before they began."""
        return int((self.floods["outcome"] == CAUGHT).sum())

    @property
    def missed(self) -> int:
        """All other floods, also those for which a gap left no forecast."""
        return len(self.floods) - self.caught

    @property
    def false_warnings_per_year(self) -> float:
        """The clusters of warnings that came with no flood, a year."""
        return int(self.warnings["false"].sum()) / self.years

    def __repr__(self) -> str:
        return (
            f"<Verification: {self.caught} of {len(self.floods)} floods caught, "
            f"{self.false_warnings_per_year:.2f} false warnings a year over {self.years:.1f} years>"
        )


class Timeline:
    """Observations and risk ratios on one time axis, with the floods that begin while forecasts are made."""

    def __init__(
        self,
        ratios: pd.Series,
        observed: pd.Series,
        level: float,
        *,
        step: TimeStep,
        run_length: int,
        horizon: int = 1,
        sign: float = 1.0,
    ) -> None:
        self.times = observed.index.union(ratios.index).sort_values()
        self.positions = step.positions(self.times)
        self.run_length, self.horizon = run_length, horizon
        self.ratios = ratios.reindex(self.times).to_numpy(dtype=float)
        self.observed = observed.reindex(self.times).to_numpy(dtype=float, na_value=np.nan)
        self.judged = ~np.isnan(self.ratios) & ~np.isnan(self.observed)
        if not self.judged.any():
            raise EqrnError(
                "No time has both a forecast and an observation. Pass the observed series with the times of "
                "tail.index."
            )
        self.years = int(self.judged.sum()) / step.per_year
        self.severity = sign * self.observed
        self.flooded = self.severity > sign * level
        starts, ends = self._clusters(self.flooded)
        # A flood that is under way when the record or the forecasts begin could not have been warned of.
        counted = (starts > np.isnan(self.observed).argmin()) & (self.times[starts] >= ratios.index.min())
        counted &= self.times[starts] <= ratios.index.max()
        self.floods = list(zip(starts[counted], ends[counted], strict=True))

    def verify(self, raised: pd.Series) -> Verification:
        """Judge the warnings that ``raised`` marks by the time that they are for."""
        warned = raised.reindex(self.times, fill_value=False).to_numpy(dtype=bool)
        starts, ends = self._clusters(warned & self.judged)
        # A warning issued while the level is passed comes late, but it is not false.
        issued = np.searchsorted(self.positions, self.positions[starts] - self.horizon)
        flooded_before = np.concatenate([[0], np.cumsum(self.flooded)])
        false = flooded_before[ends + 1] == flooded_before[issued]
        floods = pd.DataFrame(
            [self._flood(start, end, warned) for start, end in self.floods],
            columns=["start", "peak_time", "peak", "outcome", "risk_ratio", "lead"],
        )
        return Verification(
            floods.astype({"peak": float, "risk_ratio": float, "lead": "Int64"}),
            pd.DataFrame({"start": self.times[starts], "end": self.times[ends], "false": false}),
            self.years,
            float(warned[self.judged].mean()),
        )

    def _clusters(self, marked: Booleans) -> tuple[Integers, Integers]:
        """Return the first and the last row of each cluster of marked rows."""
        rows, cluster = Record(marked.astype(float), self.positions, self.times).clusters(0, self.run_length)
        return rows[np.diff(cluster, prepend=-1) > 0], rows[np.diff(cluster, append=cluster[-1:] + 1) > 0]

    def _flood(self, start: int, end: int, warned: Booleans) -> tuple[object, ...]:
        peak = start + int(np.nanargmax(self.severity[start : end + 1]))
        event = (self.times[start], self.times[peak], self.observed[peak])
        rows = np.arange(start, end + 1)
        # Only these forecasts of the flood were made before anyone could see it.
        early = rows[self.positions[rows] < self.positions[start] + self.horizon]
        if np.isnan(self.ratios[early]).all():
            return (*event, NO_FORECAST, np.nan, None)
        ratio = np.nanmax(self.ratios[early])
        if not warned[early].any():
            return (*event, MISSED, ratio, None)
        first = early[warned[early].argmax()]
        while first and warned[first - 1] and self.positions[first] - self.positions[first - 1] == 1:
            first -= 1
        return (*event, CAUGHT, ratio, self.positions[start] - self.positions[first] + self.horizon)
