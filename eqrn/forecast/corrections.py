"""What a `Forecaster` does to its own model's tail: join it to a companion's, and track its exceedances."""

from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, Self

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Floats, Integers
from eqrn.distributions import Tail
from eqrn.forecast.blend import Blend
from eqrn.forecast.leads import Lead
from eqrn.forecast.own import OwnModel
from eqrn.forecast.pooled.adaptation import Adapted
from eqrn.forecast.returns import Volatilities
from eqrn.forecast.tracking import MEMORY, Seen, Standing, Tracking
from eqrn.forecast.windows import Windows, timestamps
from eqrn.models.refit import has_unseen_tail

Companion = Adapted | Volatilities
# Tracking moves a forecast by less than 4% in this many steps without an exceedance.
_UNSEEN_STEPS = 30


@dataclass(frozen=True)
class Corrections:
    """Of one lead. With a companion and no blend, the companion forecasts alone."""

    blend: Blend | None = None
    tracking: Tracking | None = None
    first: int = 0  # the training rows' span, in microseconds or row numbers
    last: int = 0
    standing: Standing | None = None  # of tracking, after the rows that the model was tested on
    digest: str = ""  # of those rows

    @classmethod
    def learn(
        cls,
        own: OwnModel,
        companion: Companion | None,
        windows: Windows,
        lead: Lead,
        usable: Booleans,
        own_weight: float | None,
        tracks: bool,
    ) -> tuple["Corrections", Tail | None]:
        """Learn from forecasts of the ``usable`` windows by parts that did not see them; return those too."""
        seen, blend = _seen(windows.only(usable)), None
        tail = own.unseen_tail(windows, lead, usable) if has_unseen_tail(own.model) else None
        if companion is not None:
            theirs = companion.tail(windows, lead, unseen=True)[usable]
            prior, informed = companion.prior(windows)
            if tail is not None:
                blend = Blend.learn(
                    theirs, tail, seen.y, prior if own_weight is None else (own_weight, 0), informed
                )
            tail = theirs if blend is None or tail is None else blend.tail(theirs, tail)
        tracking = None
        if tracks:
            rate, fades = (companion.tracking_rate, companion.tracking_fades) if companion else (None, False)
            tracking, tail = Tracking.learn(tail, seen, lead.steps, rate, fades)
        return cls(blend, tracking, int(seen.times[0]), int(seen.times[-1])), tail

    def tail(
        self, own: OwnModel, companion: Companion | None, windows: Windows, lead: Lead, **threshold: Any
    ) -> Tail:
        """Return the forecast of each window."""
        tail = self._untracked(own, companion, windows, lead, **threshold)
        if self.tracking is None or not len(windows.rows):
            return tail
        seen, new, later = _seen(windows), self._new(windows), self._after_standing(windows)
        levels = np.empty(len(tail))
        for some, start in ((~later, None), (later, self.standing)):
            if some.any():
                levels[some] = self.tracking.follow(tail, seen, new & some, start)[0][some]
        return self.tracking.applied(tail, levels)

    def followed(self, own: OwnModel, companion: Companion | None, windows: Windows, lead: Lead) -> Self:
        """Return a copy that has counted these windows, so that later forecasts can do without them."""
        windows = windows.only(self.bearing_on(windows, self._new(windows)))
        if self.tracking is None or not len(windows.rows):
            return self
        tail = self._untracked(own, companion, windows, lead)
        standing = self.tracking.follow(tail, _seen(windows), self._new(windows))[1]
        if not standing.count:
            return self
        return replace(self, standing=standing, digest=self._digest(*_record(windows), standing))

    def bearing_on(self, windows: Windows, wanted: Booleans) -> Booleans:
        """Mark the ``wanted`` windows, and those without which their forecasts would be different."""
        later = self._after_standing(windows)
        needed = wanted | (self._new(windows) & (later if later[wanted].all() else True))
        # In the paper's recipe, a window also holds the thresholds of the windows before it.
        before, places = np.concatenate([[0], np.cumsum(needed)]), np.arange(len(needed))
        return before[np.minimum(places + windows.rows.window, len(needed))] > before[places]

    def first_to_count(self, index: pd.Index, target: Floats, reach: int) -> int:
        """Return the first row that corrects a forecast from the last. A forecast takes ``reach`` rows."""
        clock, newest = _clock(index), len(index) - 1
        if self.tracking is None:
            return newest
        standing = self._standing_for(clock, target)
        if standing and clock[-1] >= standing.times[-1]:
            return int(np.searchsorted(clock, standing.times[-1]))
        if np.searchsorted(clock, self.first) >= reach:
            return 0
        return min(int(np.searchsorted(clock, self.last)), newest)

    def history_wanted(self, companion: Companion | None, windows: Windows, per_year: float | None) -> int:
        """Return how many steps up to the newest row have a bearing on its forecast."""
        newest = _clock(windows.index[windows.kept[-1:]])[0]
        tick = 365.25 * 86_400e6 / per_year if per_year else 1
        # What came before the training rows is not asked for: the user does not have it.
        wanted = min(companion.memory if companion else 0, round(0.9 * (newest - self.first) / tick))
        counted = self.standing.times[-1] if self.standing else self.last
        since = round((newest - (counted if newest >= counted else self.last)) / tick)
        if self.tracking is not None and 0.97 * since > windows.steps[-1] + _UNSEEN_STEPS:
            wanted = max(wanted, min(since, MEMORY))
        return wanted

    def _untracked(
        self, own: OwnModel, companion: Companion | None, windows: Windows, lead: Lead, **threshold: Any
    ) -> Tail:
        if companion is None or not len(windows.rows):
            return (
                own.tail(windows, lead, **threshold) if own.model is not None else Tail(np.empty(0), 1, 0, 1)
            )
        tail = companion.tail(windows, lead)
        if self.blend is None or not self.blend.weight:
            return tail
        return self.blend.tail(tail, own.tail(windows, lead))

    def _new(self, windows: Windows) -> Booleans:
        """Mark the windows whose exceedances count."""
        # The training rows' exceedances are in the start already, and by forecasts that had not seen them.
        clock = _clock(windows.times)
        return ((clock < self.first) | (clock > self.last)) & (self.tracking is not None)

    def _after_standing(self, windows: Windows) -> Booleans:
        standing = self.standing and self._standing_for(*_record(windows))
        return _clock(windows.times) > (standing.times[-1] if standing else np.inf)

    def _standing_for(self, clock: Integers, target: Floats) -> Standing | None:
        """The standing is only a short cut. A record that reaches back to the training rows overrules it."""
        if self.standing is None or clock[0] > self.last:
            return self.standing
        return self.standing if self._digest(clock, target, self.standing) == self.digest else None

    def _digest(self, clock: Integers, target: Floats, standing: Standing) -> str:
        counted = (clock > self.last) & (clock <= standing.times[-1]) & ~np.isnan(target)
        return sha256(np.array([clock[counted], target[counted]], dtype="<f8").tobytes()).hexdigest()


def _record(windows: Windows) -> tuple[Integers, Floats]:
    return _clock(windows.index)[windows.kept], windows.rows.table[:, 0]


def _seen(windows: Windows) -> Seen:
    clock = _clock(windows.index)
    return Seen(windows.y, clock[windows.present], clock[windows.origins[windows.present]])


def _clock(index: pd.Index) -> Integers:
    times = timestamps(index)
    return index.to_numpy(dtype=np.int64) if times is None else times.as_unit("us").asi8
