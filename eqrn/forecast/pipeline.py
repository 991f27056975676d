"""`Pipeline`: the forecast at one lead, in four steps: experts, combination, recalibration and floor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Floats, FrameLike, Integers
from eqrn.distributions import Tail
from eqrn.errors import EqrnError
from eqrn.forecast.experts.base import Expert, Model, Prior
from eqrn.forecast.experts.local import LocalExpert
from eqrn.forecast.inputs.future.archive import Runs
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.times import in_time_order
from eqrn.forecast.inputs.windows import Windowing, Windows
from eqrn.forecast.postprocessing.combination import Combination
from eqrn.forecast.postprocessing.guidance import Guidance
from eqrn.forecast.postprocessing.recalibration import MEMORY, Observed, Recalibration, RecalibrationState
from eqrn.forecast.postprocessing.replay import Replay

# A row that is older than so many of an expert's memories moves a forecast by less than a millionth.
_FORGOTTEN = 20
# The recalibration moves a forecast by less than 4% in this many steps without an exceedance.
_UNSEEN_STEPS = 30
# A forecast that is not recalibrated still has its last exceedances counted, so that a drift shows.
_ONLY_COUNTING, _COUNTED_STEPS = Recalibration(rate=0.0), 365


@dataclass(frozen=True)
class Pipeline:
    """The pipelines of one forecaster share their experts."""

    lead: Lead
    windowing: Windowing
    experts: list[Expert]
    combination: Combination
    recalibration: Recalibration | None
    replay: Replay
    floor: float | None  # of the target at one step
    # 1 if the forecast must be at least as extreme as that over a shorter span, -1 if at most, and else 0.
    over_shorter: int = 0
    guidance: Guidance | None = None  # if an ensemble's forecasts of the target join the combination

    def __post_init__(self) -> None:
        if len(self.combination.blends) != len(self.experts) - 1:
            raise ValueError("its experts and their weights do not match")

    @classmethod
    def learn(
        cls,
        windowing: Windowing,
        experts: list[Expert],
        windows: Windows,
        side: str,
        floor: float | None,
        first_weight: float | None,
        recalibrates: bool,
    ) -> tuple["Pipeline", Tail | None]:
        """Learn steps 2 and 3 from the fitted experts' out-of-fold tails. Return those as forecasts too."""
        usable, first = windows.only(windows.usable), experts[0]
        observed = Observed(usable.y, usable.clock, usable.issue_clock)
        tails = [tail for expert in experts if (tail := expert.out_of_fold_tail(usable)) is not None]
        priors = [expert.prior(windows) for expert in experts]
        if first_weight is not None:
            priors[0] = Prior(first_weight, 0, priors[0].others_see_more)
        # Later forecasts have the history that the first training rows lack, so those must not decide.
        cold = int(np.searchsorted(usable.issue_steps, max(expert.warm_up for expert in experts)))
        combination, tail = (
            Combination.learn(tails, observed.y, priors, cold) if tails else (Combination(), None)
        )
        recalibration, guidance, future = None, None, windows.layout.future
        if future and windows.rows.columns[0] in future.cells:
            if tail is None:
                raise EqrnError(
                    f"forecasts has the target {windows.rows.columns[0]!r}, which only an EQRN with its own "
                    "thresholds can use. Leave that column out, or use the default model."
                )
            if guidance := Guidance.learn(tail, usable):
                tail = guidance.tail(tail, usable)
        if recalibrates:
            pace = first.recalibration_rate, first.recalibrates_floods_less
            recalibration, tail = Recalibration.learn(tail, observed, windows.lead.steps, *pace)
        replay = Replay(int(observed.times[0]), int(observed.times[-1]))
        order = windows.lead.over_shorter(side, floor)
        pipeline = cls(
            windows.lead, windowing, experts, combination, recalibration, replay, floor, order, guidance
        )
        return pipeline, None if tail is None else pipeline.floored(tail).replace(index=usable.times)

    def windows(self, frame: FrameLike) -> Windows:
        """Return the windows of a frame at this lead."""
        return self.windowing.windows(in_time_order(frame), self.lead)

    def tail(self, windows: Windows) -> Tail:
        """Return the forecast of each window."""
        tails = [expert.tail(windows) for expert in self.asked(windows)]
        return self.postprocessed(windows, tails, counting=False)[0]

    def asked(self, windows: Windows) -> list[Expert]:
        """Return the experts whose tails make the forecast of these windows."""
        if windows.thresholds is not None and not self.is_local:
            raise EqrnError(
                "This model has its own thresholds. To use yours, pass threshold= to fit as well."
            )
        if not len(windows):
            # The local model still says on which side the tail lies.
            return self.experts[-1:] if self.model is not None else []
        if windows.layout.future and self.windowing.trust and not self.windowing.trust.trained:
            return self.experts[:1]  # The others were fitted without a weather forecast, and cannot read one.
        return self.experts[: self.combination.in_use]

    def postprocessed(
        self, windows: Windows, tails: Sequence[Tail], counting: bool = True
    ) -> tuple[Tail, RecalibrationState | None]:
        """Take the experts' tails through steps 2 to 4. Return the recalibration's state after them too.

        Without a recalibration there is a state only if the caller is ``counting`` the exceedances.
        """
        tail, state = self.combination.tail(tails) if tails else Tail(np.empty(0), 1, 0, 1), None
        if self.guidance is not None and len(windows):
            tail = self.guidance.tail(tail, windows)
        if self.recalibration is not None and len(windows):
            tail, state = self.replay.run(self.recalibration, tail, windows)
        elif counting and len(windows):
            state = self.replay.run(_ONLY_COUNTING, tail, windows)[1]
        return self.floored(tail), state

    def floored(self, tail: Tail) -> Tail:
        """Give a tail its floor, and the number of its rows in a year."""
        step, floor = self.windowing.step, None if self.floor is None else self.floor * self.lead.terms
        return tail.replace(floor=floor, per_year=step.per_year if step else None)

    def quantiles(self, windows: Windows, levels: Floats) -> Floats:
        """Return one column for each level from a local model that has no tail, and so stands alone."""
        floor = -np.inf if self.floor is None else self.floor * self.lead.terms
        return self.experts[-1].quantiles(windows, levels).clip(floor)

    @property
    def model(self) -> Model | None:
        """The local model, unless none was trained."""
        return self.experts[-1].model_at(self.lead)

    @property
    def is_local(self) -> bool:
        """Whether the local model is the only expert."""
        return len(self.experts) == 1 and self.model is not None

    @property
    def memory(self) -> int:
        """The longest memory among the experts."""
        return max(expert.memory for expert in self.experts)

    @property
    def remembered(self) -> int:
        """The steps of the past that are inputs of a forecast."""
        return self._reach + _FORGOTTEN * self.memory

    def with_model(self, model: Model) -> "Pipeline":
        """Return the pipeline of ``model`` alone, which was fitted on this one's windows."""
        return self.with_expert(LocalExpert(model, self.lead.steps))

    def with_expert(self, expert: Expert) -> "Pipeline":
        """Return the pipeline of one fitted expert, with no combination and no recalibration."""
        return replace(
            self,
            experts=[expert],
            combination=Combination(),
            recalibration=None,
            replay=Replay(),
            guidance=None,
        )

    def with_runs(self, runs: Runs | None) -> "Pipeline":
        """Return a copy that reads the runs of a weather or river model for every frame."""
        return replace(self, windowing=self.windowing.with_runs(runs))

    def followed(self, frame: FrameLike) -> "Pipeline":
        """Return a copy that has counted the rows of ``frame``, which later forecasts can then do without."""
        if self.recalibration is None:
            return self
        windows = self.windows(frame)
        windows = windows.only(self.needed(windows, self.replay.counts(windows)))
        state = self.postprocessed(windows, [expert.tail(windows) for expert in self.asked(windows)])[1]
        return self if state is None else replace(self, replay=self.replay.with_checkpoint(state, windows))

    def resumed(self, state: RecalibrationState | None) -> "Pipeline":
        """Return a copy that goes on from a ``state`` which the caller knows to be that of its record."""
        if self.recalibration is None or state is None or not state.count:
            return self
        return replace(self, replay=replace(self.replay, checkpoint=state, digest=""))

    def needed(self, windows: Windows, wanted: Booleans) -> Booleans:
        """Mark the ``wanted`` windows, and those without which their forecasts would be different."""
        places = np.arange(len(wanted))
        if self.recalibration is None:
            needed = wanted | (self.replay.counts(windows) & (places >= len(places) - _COUNTED_STEPS))
        else:
            needed = wanted | self.replay.needed_for(windows, wanted)
        # In the paper's recipe, a window also holds the thresholds of the windows before it.
        before = np.concatenate([[0], np.cumsum(needed)])
        return before[np.minimum(places + windows.rows.window, len(needed))] > before[places]

    def forgotten(self, index: pd.Index, target: Floats) -> int:
        """Count the first rows of a record that have no bearing on the forecasts from its last."""
        first = self.replay.first_to_count(index, target, self._reach) if self.recalibration else None
        return self._first_input(len(index) - 1 if first is None else first)

    def first_to_keep(self, clock: Integers) -> int:
        """Return the first row of a fit's record that a later forecast may need, even after a revision."""
        return self._first_input(int(np.searchsorted(clock, self.replay.last)))

    @property
    def _reach(self) -> int:
        return self.windowing.window + self.lead.steps

    def _first_input(self, row: int) -> int:
        return max(row - self._reach - max(MEMORY, self.remembered), 0)

    def history_wanted(self, windows: Windows) -> int:
        """Return how many steps up to the newest row have a bearing on its forecast."""
        layout, step = windows.layout, self.windowing.step
        newest = int(layout.clock[layout.kept[-1]])
        tick = step.microseconds if step else 1
        # What came before the training rows is not asked for: the user does not have it.
        wanted = min(self.memory, round(0.9 * (newest - self.replay.first) / tick))
        since = round((newest - self.replay.counted_before(newest)) / tick)
        if self.recalibration is not None and 0.97 * since > layout.steps[-1] + _UNSEEN_STEPS:
            wanted = max(wanted, min(since, MEMORY))
        return wanted
