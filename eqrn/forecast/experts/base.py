"""`Expert`: a model that gives a tail for the windows of a series. A forecast combines any number of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.distributions import Tail
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.inputs.windows import Windowing, Windows
from eqrn.saving.codec import allow


@runtime_checkable
class Model(Protocol):
    """What a `Forecaster` takes as its ``model``. Most also have ``predict_tail``."""

    def fit(self, *arguments: Any, **keywords: Any) -> Any: ...

    def predict(self, *arguments: Any, **keywords: Any) -> Any: ...


@dataclass(frozen=True)
class Task:
    """What an expert is fitted to."""

    frame: pd.DataFrame  # the training rows, in time order
    windowing: Windowing
    windows: Windows  # at the shortest lead
    leads: list[Lead]
    side: str
    model: Model  # the user's, not yet fitted
    trains: bool  # False if the user asked for no training
    pretrained: object  # as the `Forecaster` was given it, like the next
    pretrained_columns: Mapping[str, str | None] | None
    rng: np.random.Generator

    def windowing_at(self, lead: Lead) -> Windowing:
        """Return how a lead's windows are cut. All but the shortest share one local model, and its inputs."""
        if lead == self.leads[0] or not self.trains:
            return self.windowing
        return replace(self.windowing, horizon=self.leads[-1].steps, shared=len(self.leads) > 2)


class Prior(NamedTuple):
    """What is believed of an expert's weight, against all the experts after it, before any row is scored."""

    weight: float
    spread: float  # its standard deviation
    others_see_more: bool = False  # the experts after it have inputs that it lacks


class Expert(ABC):
    """A subclass is a frozen dataclass under `register`. Its fields are what is saved."""

    # Experts are combined in rising order. The first sets the quantile levels of the forecast, so the tails
    # of the others must reach down to its threshold's level.
    order: ClassVar[int] = 1
    # The steps of the past, beyond a window, over which an input's effect falls by a factor of e.
    memory: ClassVar[int] = 0
    # The steps of the past without which a forecast is only a guess, and how many times as far back it looks.
    warm_up: ClassVar[int] = 0
    warm_ups_read: ClassVar[int] = 1
    # How fast a forecast that this expert leads is recalibrated. None lets the training rows decide, and with
    # 0 it is corrected only once its count of exceedances is clearly off.
    recalibration_rate: ClassVar[float | None] = None
    recalibrates_floods_less: ClassVar[bool] = False
    # Which parts of `out_of_fold_tail` have not seen the rows that they forecast.
    held_out: ClassVar[str]

    @classmethod
    @abstractmethod
    def propose(cls, task: Task) -> Self | None:
        """Return the expert as far as it needs no training, or None if it does not apply. Check here."""

    def fit(self, task: Task) -> Self:
        """Return the trained expert."""
        return self

    def serves(self, lead: Lead) -> bool:
        """Say whether it can forecast at a lead."""
        return True

    @abstractmethod
    def tail(self, windows: Windows) -> Tail:
        """Return one row for each window, from no value after the window's issue time."""

    def tails(self, leads: Sequence[Windows]) -> list[Tail]:
        """Return the `tail` of one frame at several leads. Override this to share work among them."""
        return [self.tail(windows) for windows in leads]

    def out_of_fold_tail(self, windows: Windows) -> Tail | None:
        """Return the `tail` of training windows as `held_out` describes, or None if there is none."""
        return self.tail(windows)

    def quantiles(self, windows: Windows, levels: Floats) -> Floats:
        """Return one column for each level."""
        return self.tail(windows).quantile(levels)

    def prior(self, windows: Windows) -> Prior:
        """Return the prior of its weight."""
        return Prior(0.5, 0.3)

    @abstractmethod
    def describe(self, columns: tuple[str, ...]) -> str:
        """Say what it is, in a sentence with no full stop. ``columns`` are those of the windows' table."""

    def reads_ahead(self, columns: tuple[str, ...]) -> list[str]:
        """Name the ``columns`` whose coming values it uses, if it is given them, with no training."""
        return []

    def model_at(self, lead: Lead) -> Model | None:
        """Return the user's own model, fitted for a lead, if this expert holds it."""
        return None


_Expert = TypeVar("_Expert", bound=type[Expert])
EXPERTS: list[type[Expert]] = []


def register(expert: _Expert) -> _Expert:
    """Offer an expert to every fit, and let it be saved without a pickle."""
    EXPERTS.append(expert)
    allow(expert)
    return expert
