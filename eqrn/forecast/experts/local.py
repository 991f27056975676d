"""The local expert: the user's own model, fitted to this record alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from sklearn.base import clone

from eqrn.checks import Floats
from eqrn.distributions import Tail
from eqrn.distributions.transforms import stretched
from eqrn.errors import EqrnError
from eqrn.forecast.experts.base import Expert, Model, Task, register
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.windows import Windows
from eqrn.models.estimator import EQRN
from eqrn.models.preprocessing.rows import Rows
from eqrn.models.refit import has_unseen_tail, unseen_tail
from eqrn.progress import stage

_FEW_WINDOWS = 500


@register
@dataclass(frozen=True)
class LocalExpert(Expert):
    """One model for the shortest lead, and one for all the later ones."""

    model: Model
    steps: int  # of the shortest lead
    later_model: Model | None = None
    shared: bool = False  # whether the later model serves several leads

    order: ClassVar = 2
    held_out: ClassVar = "Its thresholds are out of fold, but its tail model was fitted to all the rows."

    @classmethod
    def propose(cls, task: Task) -> Self | None:
        return cls(task.model, task.leads[0].steps, shared=len(task.leads) > 2) if task.trains else None

    def fit(self, task: Task) -> Self:
        later = None
        if len(task.leads) > 1:
            with stage("Later leads"):
                later = self._fit_later_leads(task)
        windows = task.windows.only(task.windows.usable)
        self.model.fit(_inputs(self.model, windows.rows), windows.y, **_thresholds(windows))
        return replace(self, later_model=later)

    def model_at(self, lead: Lead) -> Model:
        return self.model if lead.steps == self.steps or self.later_model is None else self.later_model

    def tail(self, windows: Windows) -> Tail:
        model = self.model_at(windows.lead)
        if not hasattr(model, "predict_tail"):
            raise EqrnError(f"{type(model).__name__} has quantiles but no tail. Use predict.")
        tail = model.predict_tail(_inputs(model, windows.rows.trimmed()), **_thresholds(windows))
        return self._in_units(tail, windows.lead)

    def tails(self, leads: Sequence[Windows]) -> list[Tail]:
        """Ask the later leads' model once for an outlook's few rows, since each call has a fixed cost."""
        later = [windows for windows in leads if self._is_shared(windows.lead)]
        if not later or not all(map(_is_outlook, later)) or not isinstance(self.later_model, EQRN):
            return super().tails(leads)
        joint = self.later_model.predict_tail(Rows.stacked([windows.rows for windows in later]))
        ends = np.cumsum([len(windows) for windows in later])
        found = {
            windows.lead: self._in_units(joint[end - len(windows) : end], windows.lead)
            for windows, end in zip(later, ends, strict=True)
        }
        return [found[windows.lead] if windows.lead in found else self.tail(windows) for windows in leads]

    def out_of_fold_tail(self, windows: Windows) -> Tail | None:
        model = self.model_at(windows.lead)
        if not has_unseen_tail(model):
            return None
        return self._in_units(unseen_tail(model, windows.rows, self._is_shared(windows.lead)), windows.lead)

    def quantiles(self, windows: Windows, levels: Floats) -> Floats:
        model = self.model_at(windows.lead)
        values = model.predict(_inputs(model, windows.rows), levels, **_thresholds(windows))
        return values * self._terms(windows.lead)

    def describe(self, columns: tuple[str, ...]) -> str:
        return f"The local model is a {type(self.model).__name__} fitted to this record"

    def _fit_later_leads(self, task: Task) -> Model:
        """Each window is trained on at one lead, drawn at random, so all leads cost what one does."""
        leads, windowing = task.leads[1:], task.windowing_at(task.leads[-1])
        drawn, parts, outcomes = task.rng.integers(len(leads), size=len(task.frame)), [], []
        for place, lead in enumerate(leads):
            windows = windowing.cut(task.windows.layout, lead)
            chosen = (drawn[windows.rows.last] == place) & windows.usable
            parts.append(windows.rows[chosen])
            outcomes.append(windows.y[chosen] / self._terms(lead))
        rows, model = Rows.joined(parts), clone(self.model)
        order = np.argsort(rows.last)
        model.fit(_inputs(model, rows[order]), np.concatenate(outcomes)[order])
        return model

    def _is_shared(self, lead: Lead) -> bool:
        return self.shared and lead.steps != self.steps

    def _terms(self, lead: Lead) -> int:
        """Sums of different lengths are learnt together as means."""
        return lead.terms if self._is_shared(lead) else 1

    def _in_units(self, tail: Tail, lead: Lead) -> Tail:
        return stretched(tail, terms) if (terms := self._terms(lead)) > 1 else tail


def _inputs(model: Model, rows: Rows) -> Rows | Floats:
    return rows if isinstance(model, EQRN) else rows.flat()


def _is_outlook(windows: Windows) -> bool:
    """Say whether there are few windows, none of which starts the table, and no thresholds of the user's."""
    rows = windows.rows
    return 0 < len(rows) <= _FEW_WINDOWS and rows.last[0] >= rows.window and windows.thresholds is None


def _thresholds(windows: Windows) -> dict[str, Floats]:
    return {} if windows.thresholds is None else {"threshold": windows.thresholds}
