"""`Forecaster`: any of the models on the windows of a series."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import timedelta
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from eqrn.checks import Booleans, FrameLike, Seed, as_floats, probabilities, usual_level, whole_number
from eqrn.distributions import Tail
from eqrn.errors import EqrnError, EqrnWarning, ShortHistory
from eqrn.forecast.experts.base import Expert, Model
from eqrn.forecast.experts.rivers.network import Pretrained
from eqrn.forecast.experts.series.network import PretrainedSeries
from eqrn.forecast.fitting import Settings, default_model, fit
from eqrn.forecast.inputs.future.archive import Runs
from eqrn.forecast.inputs.future.notes import RunNotes, describe_trust, notes_on_runs
from eqrn.forecast.inputs.layout import Layout, time_grid
from eqrn.forecast.inputs.quality import OUTSIDE, far_reading, outlook_gaps, quality_flags, too_little_history
from eqrn.forecast.inputs.thresholds import with_thresholds
from eqrn.forecast.inputs.times import in_time_order
from eqrn.forecast.inputs.windows import Windowing
from eqrn.forecast.pipeline import Pipeline
from eqrn.forecast.predicting import forecast_leads
from eqrn.models.estimator import EQRN, negative_score
from eqrn.saving.saveable import Saveable
from eqrn.text import counted, level_text, listed
from eqrn.timegrid import TimeStep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITHOUT_RUNS = (
    "The model was fitted with forecasts=, but none are given, so it acts as if no forecast run had come."
)


class WithoutRuns(EqrnWarning):
    """A model that was fitted with the runs of a weather or river model was given none."""


class Forecaster(Saveable):
    """Forecast the tail of a series from its past and that of its covariates.

    The forecast for time ``t`` is made from the rows up to ``t - horizon``. By default the local
    model is joined to a pretrained network, or to a model of volatility for returns, and the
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
        ``"rivers"``, ``"series"``, a network from `eqrn.pretrain` or its folder, or ``None`` for the record's
        own model alone. ``"auto"`` takes what applies, if both steps of the model are networks of the default
        recipe.
    pretrained_columns
        The column for each input of a network for rivers, as in ``{"precip": "rain", "temp": None}``. Those
        not named are found.
    pretrained_weight
        Its share of the forecast, from 0 to 1. By default, forecasts of unseen training rows decide. With 1
        nothing is trained, and ``model_`` is ``None``.
    tracking
        Whether to correct forecasts by the exceedances up to their issue time. ``"auto"`` does so for the
        same models as above.
    floor
        A value that the target cannot go below, or ``None``. ``"auto"`` is 0 for a flow or other amount.
    forecast_delay
        The time from the start of a run in ``forecasts`` until it can be used, such as ``"7h"``.

    Attributes
    ----------
    model_, step_, target_, covariates_, leads_
        The local model at the shortest lead, the time step, the columns in use, and the leads.
    rows_used_, rows_lost_
        The rows trained on, and those that gaps and missing values cost.

    >>> from eqrn.data import simulate
    >>> frame = simulate.catchment(800, 0).frame
    >>> week = Forecaster(horizon=[1, 3, 7], pretrained_weight=1).fit(frame, target="flow")
    >>> list(week.outlook(frame, quantiles=[0.99], levels=[30]))
    ['issued', 'lead', 'q0.99', 'p>30']
    """

    _default_parts: ClassVar = {"model": default_model}
    _runs: Runs | None = None  # see `with_forecasts`
    forecast_delay: str | timedelta | None = None  # for the pickles of releases without it

    def __init__(
        self,
        model: BaseEstimator | None = None,
        window: int = 10,
        horizon: int | Sequence[int] = 1,
        random_state: Seed = 0,
        *,
        known_ahead: Sequence[str] | None = None,
        season: bool = True,
        aggregate: str | None = None,
        level: float | None = None,
        pretrained: str | PathLike[str] | Pretrained | PretrainedSeries | None = "auto",
        pretrained_columns: Mapping[str, str | None] | None = None,
        pretrained_weight: float | None = None,
        tracking: bool | str = "auto",
        floor: float | str | None = "auto",
        forecast_delay: str | timedelta | None = None,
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
        self.forecast_delay = forecast_delay

    def fit(
        self,
        frame: FrameLike,
        y: object = None,
        *,
        target: object = None,
        threshold: ArrayLike | None = None,
        forecasts: FrameLike | None = None,
    ) -> "Forecaster":
        """Fit on a frame with a time index. ``target`` names a column; every other usable one is a covariate.

        ``y`` is scikit-learn's place for the same: that name, or that column. ``threshold`` gives thresholds
        of your own, as a Series labelled by the time that each is for, or as one value for each row.
        ``forecasts`` is an archive of the runs of a weather or river model, as `eqrn.read_forecasts` returns
        it. The model learns from it how far to trust such runs, and does not keep it.
        """
        settings = Settings(*(getattr(self, field.name) for field in fields(Settings)))
        runs = self._runs if forecasts is None else Runs.of(forecasts)
        fitted = fit(settings, frame, y if target is None else target, threshold, runs)
        self.pipelines_ = [pipeline.with_runs(self._runs) for pipeline in fitted.pipelines]
        self.input_checks_ = fitted.input_checks
        self.rows_used_, self.rows_lost_, self._training = (
            fitted.rows_used,
            fitted.rows_lost,
            fitted.out_of_fold,
        )
        return self

    def predict(
        self,
        frame: FrameLike,
        quantiles: ArrayLike | None = None,
        threshold: ArrayLike | None = None,
        *,
        lead: int | None = None,
        forecasts: FrameLike | None = None,
    ) -> pd.DataFrame:
        """Return one column for each level, by default 0.99 or, on the lower side, 0.01.

        There is a row for every time in ``frame``, NaN where no forecast can be made, and for the ``lead``
        steps after the last. ``lead`` is one of the horizons, by default the shortest. Each row uses the
        newest run of ``forecasts`` that had arrived at its issue time.
        """
        if forecasts is not None:
            return with_forecasts(self, forecasts).predict(frame, quantiles, threshold, lead=lead)
        pipeline = self.pipeline(lead)
        levels = probabilities("quantiles", default_level(self) if quantiles is None else quantiles).reshape(
            -1
        )
        if pipeline.model is None or hasattr(pipeline.model, "predict_tail"):
            tail = self.predict_tail(frame, threshold, lead=lead)
            return pd.DataFrame(tail.quantile(levels), index=tail.index, columns=levels.tolist())
        windows = with_thresholds(pipeline.windows(frame), threshold, frame)
        values = np.full((len(windows.index), len(levels)), np.nan)
        if len(windows):
            values[windows.present] = pipeline.quantiles(windows, levels)
        return pd.DataFrame(values, index=windows.index, columns=levels.tolist())

    def predict_tail(
        self,
        frame: FrameLike,
        threshold: ArrayLike | None = None,
        *,
        lead: int | None = None,
        forecasts: FrameLike | None = None,
    ) -> Tail:
        """Return the `Tail` for the same times as `predict`; they are its ``index``."""
        if forecasts is not None:
            return with_forecasts(self, forecasts).predict_tail(frame, threshold, lead=lead)
        pipeline = self.pipeline(lead)
        if self._runs is None and (trust := pipeline.windowing.trust) and trust.trained and trust.checks:
            warnings.warn(_WITHOUT_RUNS, WithoutRuns, stacklevel=2)
        shorter = self.pipelines_[: self.leads_.index(pipeline.lead.steps)] if pipeline.over_shorter else []
        return forecast_leads([*shorter, pipeline], frame, threshold)[-1].tail

    def outlook(
        self,
        frame: FrameLike,
        quantiles: ArrayLike | None = None,
        levels: ArrayLike = (),
        *,
        forecasts: FrameLike | None = None,
    ) -> pd.DataFrame:
        """Return the forecasts from the newest observation: one row a lead, labelled by the time it is for.

        The columns are ``issued``, ``lead``, the ``quantiles`` such as ``q0.99``, and the probabilities of
        passing the ``levels``, such as ``p>30``. For a level that the target is all but sure to pass, that is
        a lower bound; see `Tail.exceedance_probability`. Newest readings that are missing or suspect give a
        warning, and so does a run of ``forecasts`` that is late, short, absent or in another unit. With
        ``forecasts``, the column ``run`` has the start of the run that each lead uses.
        """
        if forecasts is not None:
            return with_forecasts(self, forecasts).outlook(frame, quantiles, levels)
        self._require_fit()
        data, rows, outside = in_time_order(frame), {}, False
        wanted = probabilities("quantiles", default_level(self) if quantiles is None else quantiles).reshape(
            -1
        )
        for windows, tail, _ in forecast_leads(self.pipelines_, data, coming_only=True):
            layout, steps = windows.layout, windows.lead.steps
            if layout.newest is None:
                raise EqrnError(
                    f"The frame has no value of {self.target_!r}, so there is nothing to start from."
                )
            newest = layout.kept[layout.newest]
            places = np.flatnonzero(windows.origins == newest)[-1:]
            outside |= bool(windows.marks(windows.outside)[places].any())
            tail = tail[places - len(windows.index)] if len(places) else tail[:1].replace(threshold=np.nan)
            time = (
                windows.index[places[0]]
                if len(places)
                else time_grid(layout.index[: newest + 1], self.step_, steps)[0][-1]
            )
            row = {"issued": windows.index[newest], "lead": steps}
            row |= {f"q{level_text(p)}": tail.quantile(p)[0] for p in wanted}
            sign = ">" if tail.side == "upper" else "<"
            row |= {
                f"p{sign}{v:.10g}": tail.exceedance_probability(v)[0]
                for v in as_floats("levels", levels).ravel()
            }
            if self._runs is not None:
                row["run"] = windows.run_times[windows.origins[windows.present] == newest].max()
            rows[time] = row
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=data.index.name))
        guesses, cautions = flags_of(self, layout, data)
        notes = run_notes(self, layout)
        for text in [
            *outlook_gaps(self.windowing_, data, table.drop(columns="run", errors="ignore")),
            *[OUTSIDE] * outside,
            *guesses,
            *notes.suspect,
            *cautions,
            *notes.fallbacks,
        ]:
            warnings.warn(text, EqrnWarning, stacklevel=2)
        return table

    def observed(self, frame: FrameLike, *, lead: int | None = None) -> pd.Series:
        """Return what each row of `predict` forecasts: the target, or its ``aggregate``."""
        windows = self.pipeline(lead).windows(frame)
        return pd.Series(windows.outcomes, windows.index, name=self.target_)

    def out_of_range(self, frame: FrameLike, *, lead: int | None = None) -> Booleans:
        """Mark the forecasts that have an input far outside its training range, as `EQRN.out_of_range`."""
        windows = self.pipeline(lead).windows(frame)
        return windows.marks(windows.outside)

    def incomplete(self, frame: FrameLike, *, lead: int | None = None) -> Booleans:
        """Mark the forecasts that were made with an input missing."""
        windows = self.pipeline(lead).windows(frame)
        return windows.marks(windows.rows.incomplete)

    def training_tail(self, *, lead: int | None = None) -> Tail:
        """Return forecasts of the training rows by parts that did not see them, to choose a trigger on."""
        steps = self.pipeline(lead).lead.steps
        if steps not in getattr(self, "_training", {}):
            raise EqrnError("Only a freshly fitted Forecaster of an EQRN has forecasts of its training rows.")
        return self._training[steps]

    def score(self, frame: FrameLike, y: object = None) -> float:
        """Return minus the mean quantile score at ``level``, for the shortest lead. Higher is better."""
        with warnings.catch_warnings(action="ignore", category=ShortHistory):
            predicted = self.predict(frame).to_numpy()[:, 0]
        return negative_score(self.observed(frame).to_numpy(), predicted, default_level(self))

    def describe(self) -> list[str]:
        """Say in a sentence each what the forecasts rest on, beside the local model."""
        first = self.pipeline()
        said = [
            f"{expert.describe(first.windowing.encoder.names)}; its weight is {weight:.0%}."
            for expert, weight in zip(first.experts, first.combination.weights, strict=True)
            if expert.model_at(first.lead) is None
        ]
        if (trust := first.windowing.trust) and trust.trained:
            said += describe_trust(trust)
            guided = [pipeline.guidance for pipeline in self.pipelines_ if pipeline.guidance]
            said += [guidance.describe(self.target_) for guidance in guided[:1]]
        if first.recalibration is not None:
            said.append("Recalibration is on: each forecast is corrected by the exceedances before it.")
        return said

    def summary(self) -> pd.DataFrame:
        """Return `EQRN.summary` of the local model."""
        return self._two_steps().summary()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `EQRN.plot` of the local model, and return the axes."""
        return self._two_steps().plot(ax)

    def pipeline(self, lead: int | None = None) -> Pipeline:
        """Return the fitted steps of one lead, by default the shortest. Its class is private."""
        self._require_fit()
        if lead is not None and whole_number("lead", lead) not in self.leads_:
            raise EqrnError(f"lead is {lead}; it must be one of the fitted horizons, {self.leads_}.")
        return self.pipelines_[0 if lead is None else self.leads_.index(lead)]

    @property
    def model_(self) -> Any:
        return self.pipelines_[0].model

    @property
    def windowing_(self) -> Windowing:
        return self.pipelines_[0].windowing

    @property
    def floor_(self) -> float | None:
        return self.pipelines_[0].floor

    # Earlier releases had the next three attributes, so a program may still ask whether they are None.
    @property
    def companion_(self) -> Expert | None:
        return None if self.pipelines_[0].is_local else self.pipelines_[0].experts[0]

    @property
    def corrections_(self) -> list[Pipeline]:
        return self.pipelines_

    @property
    def later_(self) -> Pipeline:
        return self.pipelines_[-1]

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
        return [pipeline.lead.steps for pipeline in self.pipelines_]

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        settings = super().__repr__(N_CHAR_MAX)
        if not self.__sklearn_is_fitted__():
            return settings
        inputs, steps = listed([self.target_, *self.covariates_]), f" of {self.step_}" if self.step_ else ""
        leads = f"{', '.join(map(str, self.leads_))} step{'s' * (self.leads_ != [1])}{steps} ahead"
        text = f"{self.target_}, {leads}, from {inputs}, fitted on {counted(self.rows_used_, 'row')}."
        return f"<{settings}: {' '.join([text, *self.describe()])}>"

    def __sklearn_clone__(self) -> "Forecaster":
        other = super().__sklearn_clone__()
        if self._runs is not None:
            other._runs = self._runs
        return other

    def _two_steps(self) -> EQRN:
        self._require_fit()
        if not isinstance(self.model_, EQRN):
            raise EqrnError(
                "This Forecaster has no EQRN of its own to describe. Use predict_tail(frame).plot()."
            )
        return self.model_

    def _rehearse(self) -> None:
        for model in (pipeline.model for pipeline in self.pipelines_[:2]):
            if isinstance(model, Saveable):
                model._rehearse()
        repr(self)
        given = 0.0 if isinstance(self.model_, EQRN) and self.model_.intermediate_ is None else None
        for pipeline in self.pipelines_:
            steps = pipeline.lead.steps
            with warnings.catch_warnings(action="ignore", category=WithoutRuns):
                made = self.predict(pipeline.windowing.example(steps), threshold=given, lead=steps)
            if made.isna().all(axis=None):
                raise ValueError("it gives no forecast")


def default_level(forecaster: Forecaster) -> float:
    """Return the quantile level that a fitted forecaster predicts and scores when none is named."""
    model = forecaster.model_ or forecaster.model
    level = getattr(forecaster.model_, "level", None) if forecaster.level is None else forecaster.level
    return usual_level(getattr(model, "side", "upper"), level)


def with_model(forecaster: Forecaster, model: Model) -> Forecaster:
    """Return a forecaster of ``model`` alone, which was fitted on the windows of the shortest lead."""
    return with_pipeline(forecaster, forecaster.pipeline().with_model(model))


def with_pipeline(forecaster: Forecaster, pipeline: Pipeline) -> Forecaster:
    """Return a copy that has only this pipeline."""
    other = copy.copy(forecaster)
    other.pipelines_, other._training = [pipeline], {}
    return other


def flags_of(forecaster: Forecaster, layout: Layout, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return what in the readings makes the newest forecasts guesses, and what else deserves a look."""
    first, ahead = forecaster.pipeline(), forecaster.leads_[-1]
    far = far_reading(first.windowing, layout, first.remembered)
    guesses = quality_flags(forecaster.input_checks_, first.windowing, layout, frame, ahead, first.floor == 0)
    guesses += too_little_history(layout, *max((e.warm_up, e.warm_ups_read) for e in first.experts))
    return guesses, [far] if far else []


def run_notes(forecaster: Forecaster, layout: Layout) -> RunNotes:
    """Describe the runs behind the forecasts from the last observation."""
    windowing = forecaster.windowing_
    if windowing.trust is None or layout.future is None:
        return RunNotes([], [])
    return notes_on_runs(windowing.trust, layout.future, windowing.past(layout))


def with_forecasts(forecaster: Forecaster, forecasts: FrameLike | None) -> Forecaster:
    """Return a copy that uses ``forecasts``, or none, in every fit and prediction, and so do its clones."""
    other = copy.copy(forecaster)
    other._runs = runs = None if forecasts is None else Runs.of(forecasts)
    if not forecaster.__sklearn_is_fitted__():
        return other
    trust = forecaster.windowing_.trust
    if runs is not None and trust is None:
        raise EqrnError(
            "This model was fitted without forecasts and has no pretrained network that could read them. "
            "Give fit the same forecasts=, even if that is only today's forecast run."
        )
    if (
        runs
        and trust
        and trust.checks
        and not {*trust.columns} & {*getattr(runs.table, "columns", trust.columns)}
    ):
        raise EqrnError(
            f"forecasts has the columns {listed(runs.table.columns)}, but this model reads forecasts of "
            f"{listed(trust.columns)}. Rename them, or fit again with these forecasts."
        )
    other.pipelines_ = [pipeline.with_runs(runs) for pipeline in forecaster.pipelines_]
    return other
