"""The network for any series as an expert: regressions fitted to the record, and its last layer tuned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import torch

from eqrn.checks import Floats, Integers, side_sign
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, TooFewRows
from eqrn.forecast.experts.base import Expert, Prior, Task, register
from eqrn.forecast.experts.series.cycles import CYCLES_AVERAGED
from eqrn.forecast.experts.series.examples import importance_sample
from eqrn.forecast.experts.series.features import Issues, issues
from eqrn.forecast.experts.series.history import History
from eqrn.forecast.experts.series.network import SERIES, PretrainedSeries, shipped
from eqrn.forecast.experts.series.record import Record
from eqrn.forecast.experts.series.site import FEWEST_OUTCOMES, SPANS, Site
from eqrn.forecast.experts.series.tuning import tune
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.times import timestamps
from eqrn.forecast.inputs.windows import Windows
from eqrn.nn.pretrained.levels import LEVELS
from eqrn.nn.pretrained.series import Examples
from eqrn.text import listed
from eqrn.timegrid import TimeStep

_STEPS_AT_ONCE = 40_000  # The regressions are fitted to the last so many steps, and applied to so many.
_MOST_EXAMPLES = 5000  # to tune on
_FORGOTTEN = 20  # memories, after which a step has no bearing on a forecast


@register
@dataclass(frozen=True)
class SeriesExpert(Expert):
    """It serves any step, unit and datum, either tail, and every lead and aggregate."""

    name: str
    network: PretrainedSeries
    site: Site
    side: str
    step: TimeStep | None
    known_ahead: list[str]
    skipped: int  # the first steps of the training record, which the regressions did not see

    warm_ups_read: ClassVar = CYCLES_AVERAGED + 1
    recalibration_rate: ClassVar = 0.0  # It follows the recent errors by itself; tuned on first halves.
    held_out: ClassVar = (
        "The tuning and the regressions' coefficients are out of fold. The penalties, the cycles, the choice "
        "of covariates and the quantiles of the errors come from all the rows."
    )

    @classmethod
    def propose(cls, task: Task) -> Self | None:
        """Where the record is too poor for it, that is an error unless ``pretrained`` is ``"auto"``."""
        source, windows, windowing = task.pretrained, task.windows, task.windowing
        own = isinstance(source, PretrainedSeries)
        if not own and source not in ("auto", SERIES):
            return None
        if source != "auto" and task.pretrained_columns:
            raise EqrnError(
                f"pretrained_columns is {task.pretrained_columns!r}, but a network for any series gives its "
                "columns no roles. Leave it out."
            )
        known = [c for c in windowing.encoder.columns if c.name in windowing.known_ahead]
        ahead = tuple(windows.rows.columns.index(name) for column in known for name in column.names)
        record = replace(_record(windows, windowing.step), ahead=ahead)
        skipped = max(int(windows.issue_steps[windows.usable].max(initial=0)) - _STEPS_AT_ONCE, 0)
        site = Site.learn(record[skipped:], task.leads, bool(windowing.cycles))
        if site is None:
            if source == "auto":
                return None
            raise TooFewRows(
                f"The pretrained network needs a target that varies, and {FEWEST_OUTCOMES} known outcomes at "
                "each lead. Add rows."
            )
        network = source if isinstance(source, PretrainedSeries) else shipped()
        name = "of your own" if own else f'"{SERIES}"'
        return cls(name, network, site, task.side, windowing.step, windowing.known_ahead, skipped)

    def fit(self, task: Task) -> Self:
        """Return a copy whose last layer has taken a few steps on this series."""
        if not task.trains:
            return self
        record = _record(task.windows, self.step)[self.skipped :]
        past, sign = self.site.history(record, np.arange(len(record))), side_sign(self.side)
        leads = [models[0].lead for models in self.site.leads]
        share, drawn = min(_MOST_EXAMPLES / len(record), 1) / len(leads), []
        for lead in leads:
            outcomes = past.outcomes(lead)
            parts = self._issues(past, lead, np.flatnonzero(past.known & ~np.isnan(outcomes)))
            drawn.append(importance_sample(parts, outcomes, share, task.rng))
        steps, module = np.concatenate([steps for steps, _ in drawn]), self.network.module()
        middle, high = np.nanquantile(sign * past.values, [0.5, 0.99])
        height = np.clip((sign * past.values[steps] - middle) / (high - middle + 1e-9), 0, 1) ** 2
        marks = torch.from_numpy(self._member(steps)), torch.from_numpy(height).float()
        tune(module, Examples.joined([found for _, found in drawn]), *marks, len(task.windows), task.rng)
        weights = {name: value.numpy() for name, value in module.state_dict().items()}
        return replace(self, network=replace(self.network, weights=weights))

    @property
    def memory(self) -> int:  # type: ignore[override]
        return max(SPANS[-1], *self.site.periods, self.site.leads[-1][0].lead.steps)

    @property
    def warm_up(self) -> int:  # type: ignore[override]
        """The regressions lean on the values of one cycle ago."""
        return max(self.site.periods, default=0)

    def serves(self, lead: Lead) -> bool:
        return bool(self.site.at(lead))

    def prior(self, windows: Windows) -> Prior:
        """The local model earns its share as the record grows, and more if it has covariates to learn from.

        Less than a year of the target alone cannot show it how the other seasons behave, and held-out rows of
        the same months do not reveal that. This was tuned on series that are not among the tests.
        """
        if windows.layout.foreseen:
            return Prior(0.3, 0.4, True)
        grown = len(windows) / (len(windows) + 3000)
        if windows.rows.table.shape[1] > 1:
            return Prior(1 - 0.9 * grown, 0.3)
        seasons = min(len(windows) / self.step.per_year, 1.0) if self.step else 1.0
        return Prior(1 - 0.5 * grown * seasons, 0.3 * seasons)

    def tail(self, windows: Windows) -> Tail:
        return self._tails([windows], False)[0]

    def tails(self, leads: Sequence[Windows]) -> list[Tail]:
        return self._tails(leads, False)

    def out_of_fold_tail(self, windows: Windows) -> Tail:
        return self._tails([windows], True)[0]

    def describe(self, columns: tuple[str, ...]) -> str:
        drivers = dict.fromkeys(columns[driver.column] for driver in self.site.leads[0][-1].drivers)
        periods = [str(period) for period in sorted(self.site.periods)]
        kind = "cycles" if len(periods) > 1 else "a cycle"
        cycles = f"{kind} of {' and '.join(periods)} steps" if periods else "no cycle"
        inputs = f", and with {listed(drivers)}" if drivers else ""
        return f"The pretrained network {self.name} is used, with {cycles}{inputs}"

    def reads_ahead(self, columns: tuple[str, ...]) -> list[str]:
        return self.known_ahead

    def _tails(self, leads: Sequence[Windows], held_out: bool) -> list[Tail]:
        """Take the record a piece at a time, each with as much of its past as has a bearing on it."""
        record, issued = _record(leads[0], self.step), [windows.issue_steps for windows in leads]
        found = [np.full((len(LEVELS) + 2, len(steps)), np.nan) for steps in issued]
        left = np.unique(np.concatenate(issued))
        while len(left):
            piece, left = np.split(left, [np.searchsorted(left, left[0] + _STEPS_AT_ONCE)])
            first = max(int(piece[0]) - _FORGOTTEN * self.memory, 0)
            part = record[first : int(piece[-1]) + self.site.leads[-1][0].lead.steps + 1]
            fitted = np.arange(len(part)) + first - self.skipped
            past = self.site.history(part, fitted if held_out else None)
            for windows, steps, outputs in zip(leads, issued, found, strict=True):
                for some in self._issues(past, windows.lead, np.intersect1d(steps, piece) - first):
                    own, members = np.isin(steps, some.steps + first), self._member(fitted[some.steps])
                    forecast = self.network.forecast(some, members if held_out else None)
                    outputs[:, own] = forecast[:, np.searchsorted(some.steps + first, steps[own])]
        return [self._tail_of(outputs) for outputs in found]

    def _issues(self, past: History, lead: Lead, steps: Integers) -> list[Issues]:
        return issues(past, self.site.at(lead), steps, side_sign(self.side)) if len(steps) else []

    def _member(self, steps: Integers) -> Integers:
        return steps // self.site.stretch % self.network.architecture.members

    def _tail_of(self, outputs: Floats) -> Tail:
        *quantiles, threshold, scale, shape = outputs
        chances = [round(1 - level, 6) for level in LEVELS]
        body = dict(zip(chances, quantiles, strict=False))
        return Tail(threshold, scale, shape, chances[-1], side=self.side, body=body)


def _record(windows: Windows, step: TimeStep | None) -> Record:
    layout = windows.layout
    return Record.of(windows.rows.table, layout.steps, timestamps(layout.index[layout.kept]), step)
