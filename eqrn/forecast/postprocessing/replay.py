"""The state of the recalibration, derived from a frame: which rows count, and where to start."""

from dataclasses import dataclass, replace
from hashlib import sha256

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Floats, Integers
from eqrn.distributions import Tail
from eqrn.forecast.inputs.times import clock_of
from eqrn.forecast.inputs.windows import Windows
from eqrn.forecast.postprocessing.recalibration import Observed, Recalibration, RecalibrationState


@dataclass(frozen=True)
class Replay:
    """Every row outside the training rows counts. A checkpoint saves counting the earlier ones again."""

    first: int = 0  # the training rows' span, in microseconds or row numbers
    last: int = 0
    checkpoint: RecalibrationState | None = None
    digest: str = ""  # of the rows that the checkpoint has counted; empty if they need no check

    def run(
        self, recalibration: Recalibration, tail: Tail, windows: Windows
    ) -> tuple[Tail, RecalibrationState]:
        """Return the recalibrated ``tail`` of each window, and the state after the last."""
        counts, later, issued = self.counts(windows), self._after_checkpoint(windows), windows.issue_clock
        levels, state = np.empty(len(tail)), recalibration.start
        for some, start in ((~later, recalibration.start), (later, self.checkpoint)):
            if start is not None and some.any():
                observed = Observed(np.where(counts & some, windows.y, np.nan), windows.clock, issued)
                state = recalibration.update(start, tail, observed)
                levels[some] = state.at(issued[some])
        return recalibration.apply(tail, levels), state.recent(windows.lead.steps)

    def with_checkpoint(self, state: RecalibrationState, windows: Windows) -> "Replay":
        """Return a copy that starts from the ``state`` after these windows."""
        if not state.count:
            return self
        return replace(self, checkpoint=state, digest=self._digest(*_record(windows), state))

    def counts(self, windows: Windows) -> Booleans:
        """Mark the windows whose exceedances count."""
        # The training rows' exceedances are in the start already, and by forecasts that had not seen them.
        clock = windows.clock
        return (clock < self.first) | (clock > self.last)

    def needed_for(self, windows: Windows, wanted: Booleans) -> Booleans:
        """Mark the windows that have to be counted before the ``wanted`` ones are forecast."""
        later = self._after_checkpoint(windows)
        return self.counts(windows) & (later if later[wanted].all() else True)

    def first_to_count(self, index: pd.Index, target: Floats, reach: int) -> int:
        """Return the first row that corrects a forecast from the last. A forecast takes ``reach`` rows."""
        clock = clock_of(index)
        checkpoint = self._checkpoint_for(clock, target)
        if checkpoint and clock[-1] >= checkpoint.times[-1]:
            return int(np.searchsorted(clock, checkpoint.times[-1]))
        if np.searchsorted(clock, self.first) >= reach:
            return 0
        return min(int(np.searchsorted(clock, self.last)), len(index) - 1)

    def counted_before(self, time: int) -> int:
        """Return the time up to which rows need no counting for a forecast issued at ``time``."""
        counted = self.checkpoint.times[-1] if self.checkpoint else self.last
        return counted if time >= counted else self.last

    def _after_checkpoint(self, windows: Windows) -> Booleans:
        checkpoint = self.checkpoint and self._checkpoint_for(*_record(windows))
        return windows.clock > (checkpoint.times[-1] if checkpoint else np.inf)

    def _checkpoint_for(self, clock: Integers, target: Floats) -> RecalibrationState | None:
        """If a record reaches back to the training rows and its values were revised, it is counted again."""
        if self.checkpoint is None or not self.digest or clock[0] > self.last:
            return self.checkpoint
        return self.checkpoint if self._digest(clock, target, self.checkpoint) == self.digest else None

    def _digest(self, clock: Integers, target: Floats, state: RecalibrationState) -> str:
        counted = (clock > self.last) & (clock <= state.times[-1]) & ~np.isnan(target)
        return sha256(np.array([clock[counted], target[counted]], dtype="<f8").tobytes()).hexdigest()


def _record(windows: Windows) -> tuple[Integers, Floats]:
    return windows.layout.clock[windows.layout.kept], windows.rows.table[:, 0]
