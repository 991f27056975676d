"""The models that a `Forecaster` fits to the record itself: one for the shortest lead, one for the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from eqrn.checks import Booleans, Floats, as_floats
from eqrn.distributions import Tail
from eqrn.errors import EqrnError
from eqrn.forecast.blend import stretched
from eqrn.forecast.leads import Lead
from eqrn.forecast.windows import Windowing, Windows, in_time_order
from eqrn.models.estimator import EQRN
from eqrn.models.frames import as_pandas
from eqrn.models.refit import unseen_tail
from eqrn.models.rows import Rows


@dataclass(frozen=True)
class OwnModel:
    """A fitted model, the windows that it takes, and the leads that it serves."""

    windowing: Windowing
    model: Any
    steps: list[int]

    @classmethod
    def of_later_leads(
        cls,
        model: Any,
        windowing: Windowing,
        frame: pd.DataFrame,
        leads: list[Lead],
        rng: np.random.Generator,
    ) -> "OwnModel":
        """Each window is trained on at one lead, drawn at random, so all leads cost what one does."""
        windowing = replace(windowing, horizon=leads[-1].steps, shared=len(leads) > 1)
        drawn, parts, outcomes = rng.integers(len(leads), size=len(frame)), [], []
        for place, lead in enumerate(leads):
            windows = windowing.cut(frame, lead.steps)
            chosen = (drawn[windows.rows.last] == place) & ~np.isnan(windows.y)
            parts.append(windows.rows[chosen])
            outcomes.append(windows.y[chosen] / (lead.terms if windowing.shared else 1))
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(p, name) for p in parts])
            for name in ("last", "static", "positions")
        }
        order = np.argsort(joined["last"])
        fitted = clone(model)
        fitted.fit(inputs_for(fitted, replace(parts[0], **joined)[order]), np.concatenate(outcomes)[order])
        return cls(windowing, fitted, [lead.steps for lead in leads])

    def tail(self, windows: Windows, lead: Lead, **threshold: Floats) -> Tail:
        """Return the tail of each window."""
        if not hasattr(self.model, "predict_tail"):
            raise EqrnError(f"{type(self.model).__name__} has quantiles but no tail. Use predict.")
        return self._in_units(
            self.model.predict_tail(inputs_for(self.model, windows.rows.trimmed()), **threshold), lead
        )

    def unseen_tail(self, windows: Windows, lead: Lead, chosen: Booleans) -> Tail:
        """Return the tail of ``chosen`` training windows, over thresholds that were not fitted to them."""
        return self._in_units(unseen_tail(self.model, windows.rows[chosen], self.windowing.shared), lead)

    def quantiles(self, windows: Windows, lead: Lead, levels: Floats, **threshold: Floats) -> Floats:
        """Return one column for each level, from a model that has no tail."""
        values = self.model.predict(inputs_for(self.model, windows.rows), levels, **threshold)
        return values * (lead.terms if self.windowing.shared else 1)

    def _in_units(self, tail: Tail, lead: Lead) -> Tail:
        """Sums of different lengths are learnt together as means."""
        return stretched(tail, lead.terms) if self.windowing.shared and lead.terms > 1 else tail


def inputs_for(model: Any, rows: Rows) -> Any:
    """Return windows as ``model`` takes them."""
    return rows if isinstance(model, EQRN) else rows.flat()


def given_thresholds(threshold: Any, frame: Any, windows: Windows) -> dict[str, Any]:
    """Return the model's ``threshold`` argument for these windows, if the user gave one."""
    if threshold is None:
        return {}
    if not isinstance(threshold, pd.Series):
        values, table = as_floats("threshold", threshold), pd.DataFrame(as_pandas(frame))
        if values.shape not in ((), (len(table),)):
            raise EqrnError(
                f"threshold has {values.size} values for {len(table)} rows. Give one for each row."
            )
        labels = in_time_order(table.assign(_own=values))["_own"]
        threshold = labels if values.ndim else pd.Series(float(values), index=windows.index)
    return {"threshold": as_floats("threshold", threshold.reindex(windows.times))}
