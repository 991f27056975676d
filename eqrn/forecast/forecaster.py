"""`Forecaster`: any of the models on the windows of a series."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eqrn.checks import Booleans, as_floats, probabilities, usual_level, whole_number
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning, ShortHistory
from eqrn.forecast.corrections import Companion, Corrections
from eqrn.forecast.doubts import OUTSIDE, doubts, far_reading, outlook_gaps
from eqrn.forecast.fitting import default_model, fitted
from eqrn.forecast.leads import Lead
from eqrn.forecast.own import OwnModel, given_thresholds
from eqrn.forecast.windows import Windows, in_time_order
from eqrn.models.estimator import EQRN, negative_score, scattered
from eqrn.saving.saveable import Saveable
from eqrn.text import counted, level_text, listed
from eqrn.timegrid import TimeStep

# A row that is older than so many of a companion's memories moves a forecast by less than a millionth.
_FORGOTTEN = 20


class Forecaster(Saveable):
    """Forecast the tail of a series from its past and that of its covariates.

    The forecast for time ``t`` is made from the rows up to ``t - horizon``. By default the record's own
    model is joined to a pretrained network for a river, or to a model of volatility for returns, and the
    result is corrected by the exceedances so far.

    Parameters
    ----------
    model
        An `EQRN`, or one of the comparison models. The default is ``EQRN(intermediate_level="auto")``.
    window
        The number of past rows that the model sees, and that a forecast needs.
    horizon
        The number of steps ahead, or a list of such leads.
    random_state
        The seed. It takes the place of the model's own, unless it is ``None``.
    known_ahead
        Columns whose values are known up to the time that is forecast, such as a rain forecast. To forecast
        past the last observation, add rows that hold these columns alone.
    season
        Whether the time of the year, and of the day, are inputs of the model.
    aggregate
        ``"max"``, ``"min"`` or ``"sum"``: forecast that of all the steps ahead, not the last one's value.
    level
        What `predict` and `score` use when no level is named; by default the model's.
    pretrained
        ``"rivers"``, a network from `eqrn.pretrain` or its folder, or ``None`` for the record's own model
        alone. ``"auto"`` takes what applies, if both steps of the model are networks of the default recipe.
    pretrained_columns
        The column for each of the network's inputs, as in ``{"precip": "rain", "temp": None}``. Those not
        named are found.
    pretrained_weight
        Its share of the forecast, from 0 to 1. By default, forecasts of unseen training rows decide. With 1
        nothing is trained, and ``model_`` is ``None``.
    tracking
        Whether to correct forecasts by the exceedances up to their issue time. ``"auto"`` does so for the
        same models as above.
    floor
        A value that the target cannot go below, or ``None``. ``"auto"`` is 0 for a flow or other amount.

    Attributes
    ----------
    model_, step_, target_, covariates_, leads_
        The record's own model at the shortest lead, the time step, the columns in use, and the leads.
    rows_used_, rows_lost_
        The rows trained on, and those that gaps and missing values cost.

    >>> from eqrn.data import simulate
    >>> frame = simulate.catchment(800, 0).frame
    >>> week = Forecaster(horizon=[1, 3, 7], pretrained_weight=1).fit(frame, target="flow")
    >>> list(week.outlook(frame, quantiles=[0.99], levels=[30]))
    ['issued', 'lead', 'q0.99', 'p>30']
    """

    _default_parts: ClassVar = {"model": default_model}

    def __init__(
        self,
        model: Any = None,
        window: int = 10,
        horizon: int | Sequence[int] = 1,
        random_state: Any = 0,
        *,
        known_ahead: Sequence[str] | None = None,
        season: bool = True,
        aggregate: str | None = None,
        level: float | None = None,
        pretrained: Any = "auto",
        pretrained_columns: Mapping[str, str | None] | None = None,
        pretrained_weight: float | None = None,
        tracking: bool | str = "auto",
        floor: float | str | None = "auto",
    ) -> None:
        self.model = model
        self.window = window
        self.horizon = horizon
        self.random_state = random_state
        self.known_ahead = known_ahead
        self.season = season
        self.aggregate = aggregate
        self.level = level
        self.pretrained = pretrained
        self.pretrained_columns = pretrained_columns
        self.pretrained_weight = pretrained_weight
        self.tracking = tracking
        self.floor = floor

    def fit(self, frame: Any, y: Any = None, *, target: Any = None, threshold: Any = None) -> "Forecaster":
        """Fit on a frame with a time index. ``target`` names a column; every other usable one is a covariate.

        ``y`` is scikit-learn's place for the same: that name, or that column. ``threshold`` gives thresholds
        of your own, as a Series labelled by the time that each is for, or as one value for each row.
        """
        fit = fitted(self, frame, y if target is None else target, threshold)
        self.model_, self.windowing_, self.later_ = fit.first.model, fit.first.windowing, fit.later
        self.companion_, self.corrections_, self.floor_ = fit.companion, fit.corrections, fit.floor
        self.rows_used_, self.rows_lost_ = fit.rows_used, fit.rows_lost
        self._training = {
            steps: self._finished(tail, self._lead(steps)) for steps, tail in fit.unseen.items()
        }
        return self

    def predict(
        self,
        frame: Any,
        quantiles: ArrayLike | None = None,
        threshold: Any = None,
        *,
        lead: int | None = None,
    ) -> pd.DataFrame:
        """Return one column for each level, by default 0.99 or, on the lower side, 0.01.

        There is a row for every time in ``frame``, NaN where no forecast can be made, and for the ``lead``
        steps after the last. ``lead`` is one of the horizons, by default the shortest.
        """
        ahead, windows = self._lead(lead), self._windows(frame, lead)
        levels = probabilities("quantiles", self._usual_level if quantiles is None else quantiles).reshape(-1)
        values = np.full((len(windows.index), len(levels)), np.nan)
        if len(windows.rows):
            given = given_thresholds(threshold, frame, windows)
            if self.model_ is None or hasattr(self.model_, "predict_tail"):
                self._check_history(windows, ahead)
                values[windows.present] = self._tail(windows, ahead, **given).quantile(levels)
            else:
                floor = -np.inf if self.floor_ is None else self.floor_ * ahead.terms
                values[windows.present] = (
                    self._own(ahead).quantiles(windows, ahead, levels, **given).clip(floor)
                )
        return pd.DataFrame(values, index=windows.index, columns=levels.tolist())

    def predict_tail(self, frame: Any, threshold: Any = None, *, lead: int | None = None) -> Tail:
        """Return the `Tail` for the same times as `predict`; they are its ``index``."""
        ahead, windows = self._lead(lead), self._windows(frame, lead)
        self._check_history(windows, ahead)
        tail = self._tail(windows, ahead, **given_thresholds(threshold, frame, windows))
        return scattered(tail, windows.present, windows.index)

    def outlook(self, frame: Any, quantiles: ArrayLike | None = None, levels: ArrayLike = ()) -> pd.DataFrame:
        """Return the forecasts from the newest observation: one row a lead, labelled by the time it is for.

        The columns are ``issued``, ``lead``, the ``quantiles`` such as ``q0.99``, and the probabilities of
        passing the ``levels``, such as ``p>30``. For a level that the target is all but sure to pass, that is
        a lower bound; see `Tail.exceedance_probability`. Newest readings that are missing or suspect give a
        warning.
        """
        self._require_fit()
        data, rows, outside = in_time_order(frame), {}, False
        wanted = probabilities("quantiles", self._usual_level if quantiles is None else quantiles).reshape(-1)
        for steps in self.leads_:
            lead, windows = self._lead(steps), self._windows(data, steps)
            if windows.newest is None:
                raise EqrnError(
                    f"The frame has no value of {self.target_!r}, so there is nothing to start from."
                )
            newest = windows.kept[windows.newest]
            if steps == self.leads_[0]:
                self._check_history(windows, lead)
            tail = scattered(self._tail(windows, lead), windows.present, None)
            places = np.flatnonzero(windows.origins == newest)[-1:]
            outside |= bool(windows.marks(windows.outside)[places].any())
            tail = tail[places] if len(places) else tail[:1].replace(threshold=np.nan)
            time = (
                windows.index[places[0]]
                if len(places)
                else self.windowing_.after(data.index[: newest + 1], steps)
            )
            row = {"issued": windows.index[newest], "lead": steps}
            row |= {f"q{level_text(p)}": tail.quantile(p)[0] for p in wanted}
            sign = ">" if tail.side == "upper" else "<"
            row |= {
                f"p{sign}{v:.10g}": tail.exceedance_probability(v)[0]
                for v in as_floats("levels", levels).ravel()
            }
            rows[time] = row
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=data.index.name))
        guesses, cautions = doubts_about(self, data)
        for text in [*outlook_gaps(self.windowing_, data, table), *[OUTSIDE] * outside, *guesses, *cautions]:
            warnings.warn(text, EqrnWarning, stacklevel=2)
        return table

    def observed(self, frame: Any, *, lead: int | None = None) -> pd.Series:
        """Return what each row of `predict` forecasts: the target, or its ``aggregate``."""
        windows = self._windows(frame, lead)
        return pd.Series(windows.outcomes, windows.index, name=self.target_)

    def out_of_range(self, frame: Any, *, lead: int | None = None) -> Booleans:
        """Mark the forecasts that have an input far outside its training range, as `EQRN.out_of_range`."""
        windows = self._windows(frame, lead)
        return windows.marks(windows.outside)

    def incomplete(self, frame: Any, *, lead: int | None = None) -> Booleans:
        """Mark the forecasts that were made with an input missing."""
        windows = self._windows(frame, lead)
        return windows.marks(windows.rows.incomplete)

    def training_tail(self, *, lead: int | None = None) -> Tail:
        """Return forecasts of the training rows by parts that did not see them, to choose a trigger on."""
        steps = self._lead(lead).steps
        if steps not in getattr(self, "_training", {}):
            raise EqrnError("Only a freshly fitted Forecaster of an EQRN has forecasts of its training rows.")
        return self._training[steps]

    def score(self, frame: Any, y: Any = None) -> float:
        """Return minus the mean quantile score at ``level``, for the shortest lead. Higher is better."""
        with warnings.catch_warnings(action="ignore", category=ShortHistory):
            predicted = self.predict(frame).to_numpy()[:, 0]
        return negative_score(self._windows(frame).outcomes, predicted, self._usual_level)

    def describe(self) -> list[str]:
        """Say in a sentence each what the forecasts rest on, beside the record's own model."""
        self._require_fit()
        first, said = self.corrections_[0], []
        if self.companion_ is not None:
            share = 1 - first.blend.weight if first.blend else 1
            said.append(
                f"{self.companion_.describe(self.windowing_.encoder.names)}; its weight is {share:.0%}."
            )
        if first.tracking is not None:
            said.append("Tracking is on: each forecast is corrected by the exceedances before it.")
        return said

    def summary(self) -> pd.DataFrame:
        """Return `EQRN.summary` of the record's own model."""
        return self._two_steps().summary()

    def plot(self, ax: Any = None) -> Any:
        """Draw `EQRN.plot` of the record's own model, and return the axes."""
        return self._two_steps().plot(ax)

    @property
    def step_(self) -> TimeStep | None:
        return self.windowing_.step

    @property
    def target_(self) -> str:
        return self.windowing_.encoder.columns[0].name

    @property
    def covariates_(self) -> list[str]:
        return [column.name for column in self.windowing_.encoder.columns[1:]]

    @property
    def leads_(self) -> list[int]:
        return [self.windowing_.horizon, *(self.later_.steps if self.later_ else [])]

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        settings = super().__repr__(N_CHAR_MAX)
        if not self.__sklearn_is_fitted__():
            return settings
        inputs, steps = listed([self.target_, *self.covariates_]), f" of {self.step_}" if self.step_ else ""
        leads = f"{', '.join(map(str, self.leads_))} step{'s' * (self.leads_ != [1])}{steps} ahead"
        text = f"{self.target_}, {leads}, from {inputs}, fitted on {counted(self.rows_used_, 'row')}."
        return f"<{settings}: {' '.join([text, *self.describe()])}>"

    @property
    def _usual_level(self) -> float:
        level = getattr(self.model_, "level", None) if self.level is None else self.level
        return usual_level(getattr(self.model_ or self.model, "side", "upper"), level)

    def _lead(self, steps: int | None) -> Lead:
        self._require_fit()
        if steps is not None and whole_number("lead", steps) not in self.leads_:
            raise EqrnError(f"lead is {steps}; it must be one of the fitted horizons, {self.leads_}.")
        return Lead(int(steps or self.leads_[0]), self.windowing_.aggregate)

    def _own(self, lead: Lead) -> OwnModel:
        first = lead.steps == self.windowing_.horizon
        return OwnModel(self.windowing_, self.model_, [lead.steps]) if first else self.later_

    def _corrections(self, lead: Lead) -> Corrections:
        return self.corrections_[self.leads_.index(lead.steps)]

    def _serving(self, lead: Lead) -> Companion | None:
        return self.companion_ if self.companion_ is not None and self.companion_.serves(lead) else None

    def _windows(self, frame: Any, lead: int | None = None) -> Windows:
        ahead = self._lead(lead)
        return self._own(ahead).windowing.cut(in_time_order(frame), ahead.steps)

    def _tail(self, windows: Windows, lead: Lead, **threshold: Any) -> Tail:
        if threshold and self.companion_ is not None:
            raise EqrnError(
                "This model has its own thresholds. To use yours, pass threshold= to fit as well."
            )
        tail = self._corrections(lead).tail(self._own(lead), self._serving(lead), windows, lead, **threshold)
        return self._finished(tail, lead)

    def _finished(self, tail: Tail, lead: Lead) -> Tail:
        floor = None if self.floor_ is None else self.floor_ * lead.terms
        return tail.replace(floor=floor, per_year=self.step_.per_year if self.step_ else None)

    def _check_history(self, windows: Windows, lead: Lead) -> None:
        held, per_year = windows.steps[-1] + 1, self.step_.per_year if self.step_ else None
        wanted = self._corrections(lead).history_wanted(self._serving(lead), windows, per_year)
        if len(windows.rows) and held < wanted:
            warnings.warn(
                f"More history would change these forecasts: the data span {counted(held, 'step')}, and the "
                f"last {wanted:,} have a bearing on them. Give more of the past, if you have it.",
                ShortHistory,
                stacklevel=3,
            )

    def _remembered(self, lead: Lead) -> int:
        """Count the steps of the past that are inputs of a forecast."""
        companion = self._serving(lead)
        return self.windowing_.window + lead.steps + (_FORGOTTEN * companion.memory if companion else 0)

    def _two_steps(self) -> EQRN:
        self._require_fit()
        if not isinstance(self.model_, EQRN):
            raise EqrnError(
                "This Forecaster has no EQRN of its own to describe. Use predict_tail(frame).plot()."
            )
        return self.model_

    def _rehearse(self) -> None:
        for model in (self.model_, self.later_ and self.later_.model):
            if isinstance(model, Saveable):
                model._rehearse()
        repr(self)
        given = 0.0 if isinstance(self.model_, EQRN) and self.model_.intermediate_ is None else None
        for steps in self.leads_:
            frame = self._own(self._lead(steps)).windowing.example(steps)
            if self.predict(frame, threshold=given, lead=steps).isna().all(axis=None):
                raise ValueError("it gives no forecast")


def with_model(forecaster: Forecaster, model: Any) -> Forecaster:
    """Return a forecaster of ``model`` alone, which was fitted on the windows of the shortest lead."""
    other = copy.copy(forecaster)
    other.model_, other.companion_, other.corrections_, other._training = model, None, [Corrections()], {}
    other.later_ = OwnModel(forecaster.windowing_, None, [])
    return other


def doubts_about(forecaster: Forecaster, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return what makes the forecasts from the last observation guesses, and what else deserves a look."""
    windowing, windows = forecaster.windowing_, forecaster._windows(frame)
    far = far_reading(windowing, windows, forecaster._remembered(forecaster._lead(None)))
    guesses = doubts(windowing, windows, frame, forecaster.leads_[-1], forecaster.floor_ == 0)
    return guesses, [far] if far else []


def follow(forecaster: Forecaster, frame: Any) -> None:
    """Let tracking count the rows of ``frame`` for good. Forecasts of later times then need them no more."""
    forecaster.corrections_ = [
        forecaster._corrections(lead).followed(
            forecaster._own(lead), forecaster._serving(lead), forecaster._windows(frame, lead.steps), lead
        )
        for lead in map(forecaster._lead, forecaster.leads_)
    ]


def windows_of(forecaster: Forecaster, frame: Any, lead: int | None = None) -> Windows:
    """Return the windows behind a fitted forecaster's `predict`, with all their marks at once."""
    return forecaster._windows(frame, lead)
