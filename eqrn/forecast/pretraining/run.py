"""`pretrain`: one network from the records of many gauges."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import torch
from pandas.api import types

from eqrn.checks import (
    FrameLike,
    Seed,
    checked_layers,
    generator,
    number,
    one_of,
    whole_number,
)
from eqrn.errors import EqrnError, TooFewRows, suggest
from eqrn.forecast.experts.rivers.features import RIVERS_3
from eqrn.forecast.experts.rivers.gauge import AMOUNT, STATE, Gauge, seasons_of
from eqrn.forecast.experts.rivers.network import RIVERS, Pretrained
from eqrn.forecast.experts.series.network import SERIES, PretrainedSeries
from eqrn.forecast.experts.series.record import Record
from eqrn.forecast.inputs.times import dense_steps, in_time_order, timestamps
from eqrn.forecast.pretraining.augmentation import LONGEST_LEAD, Augmentation
from eqrn.forecast.pretraining.series import banks, series_network
from eqrn.forecast.pretraining.trainer import schedule_of, trained
from eqrn.forecast.pretraining.unseen import WINDOW, across_halves, split
from eqrn.models.preprocessing.frames import as_pandas
from eqrn.models.training import Training
from eqrn.nn.pretrained.rivers import PooledArchitecture, PooledModule
from eqrn.nn.training.ensemble import threads_limited
from eqrn.nn.training.fine_tuning import correct_tail
from eqrn.nn.training.pretraining import STEPS_A_GROUP, PooledOptimisation
from eqrn.timegrid import TimeStep

_FEWEST_STEPS = 100  # of a gauge
# An epoch draws this many examples for each step of the records, so the cost is linear in the gauges.
_EXAMPLES_A_STEP = 0.25
# The smaller is for a few gauges, whose epoch would otherwise draw each step many times.
_SMALLEST_BATCH, _BATCH = 1000, 5000
_UNSEEN_GAUGES = 0.1


def pretrain(
    frames: FrameLike,
    target: str,
    *,
    station: str | None = None,
    backbone: str = "mlp",
    hidden: Sequence[int] = (128, 96, 64),
    members: int = 3,
    training: Training | None = None,
    devices: int = 1,
    random_state: Seed = 0,
    kind: str = RIVERS,
) -> Pretrained | PretrainedSeries:
    """Train one two-step network on many series, for ``Forecaster(pretrained=...)`` to start from.

    Each gauge is scaled by its own record, so units may differ. A tenth of the gauges, and of rivers an
    eighth of the time, are not trained on. The score there decides which weights to keep.

    Parameters
    ----------
    frames
        A mapping from names to frames with a time index, or one long frame with the column ``station``.
        Every other numeric column is an input, and a gauge may lack some.
    target
        The column to forecast.
    kind
        ``"rivers"`` learns the upper tail of series that share a time step and cannot be negative, and
        later matches their columns by name. ``"series"`` takes any steps, values and columns, and learns
        both tails.
    backbone, hidden, members
        ``"mlp"`` or, for rivers, ``"lstm"``; the sizes of the layers; and the number of networks, at least 2.
    training
        Its ``max_epochs``, ``batch_size``, ``learning_rate``, ``patience``, ``validation_fraction`` (of the
        gauges), ``device``, ``threads``, ``callbacks``, ``logger``, ``progress`` and ``gradient_clip``
        apply, and on one device its ``checkpoints``.
    devices
        The number of devices, or of processes on the CPU, that share each batch through Lightning's DDP.
        This process runs the first device with your callbacks and logger; the others get copies of them.

    >>> from eqrn.data import simulate
    >>> frames = {name: simulate.catchment(800, seed).frame for seed, name in enumerate("abc")}
    >>> pretrain(frames, "flow", hidden=[8], training=Training(max_epochs=1, batch_size=50))
    <Pretrained: flow from precip and temp, steps of 1 day, learnt from 3 gauges>
    """
    if not isinstance(training, Training | None):
        raise EqrnError(f"training is {training!r}; it must be an eqrn.Training or None.")
    settings, rng = training or Training(), generator(random_state)
    devices, threads = whole_number("devices", devices), whole_number("threads", settings.threads)
    share = _UNSEEN_GAUGES if settings.validation_fraction is None else settings.validation_fraction
    share, members = number("validation_fraction", share, 0.01, 0.9), whole_number("members", members, 2)
    schedule_of(settings, _BATCH)  # Bad settings are refused before any work.
    rivers = one_of("kind", kind, (RIVERS, SERIES)) == RIVERS
    design = (
        one_of("backbone", backbone, ("mlp", "lstm") if rivers else ("mlp",)),
        checked_layers(hidden, members),
        members,
    )
    records = dict(_records(frames, str(target), station, rivers))
    if not rivers:
        examples = banks([record_of(frame, str(target)) for frame in records.values()], share, rng)
        return series_network(
            *examples, len(records), *design[1:], settings, devices, int(rng.integers(2**31))
        )
    covariates, kinds = _covariates(list(records.values()), str(target))
    step = _shared_step(records)
    gauges = [_gauge(frame, [str(target), *covariates], kinds, step) for frame in records.values()]
    seen, validation, unseen = split(gauges, step, share, rng)

    sizes = validation.inputs.sequence.shape[2], validation.inputs.static.shape[1]
    architecture, seed = PooledArchitecture(*design, WINDOW, *sizes), int(rng.integers(2**31))
    with torch.random.fork_rng(devices=[]):
        module = PooledModule(architecture)
    module.start(torch.Generator().manual_seed(seed))
    augmentation = Augmentation(seen, WINDOW)
    batch = _EXAMPLES_A_STEP * augmentation.steps / STEPS_A_GROUP  # at which one group would make an epoch
    schedule = schedule_of(settings, min(max(round(batch), _SMALLEST_BATCH), _BATCH))
    groups = math.ceil(batch / schedule.batch_size)
    run = PooledOptimisation(module, augmentation, validation, schedule, groups, seed, threads)
    digests = [pd.util.hash_pandas_object(frame).sum() for frame in records.values()]
    history = trained(run, settings, devices, digests)
    with threads_limited(threads):
        # The tail of a trained network is a little off. The unseen times alone hold too few floods to tell.
        whole = across_halves(unseen, rng) or validation
        correct_tail(module.cpu(), whole, torch.arange(len(whole)) % members, len(whole))
    weights = {name: value.numpy() for name, value in module.state_dict().items()}
    learnt = architecture, weights, history, RIVERS_3
    return Pretrained(str(target), covariates, kinds, step, LONGEST_LEAD, len(gauges), *learnt)


def record_of(frame: pd.DataFrame, target: str) -> Record:
    """Return the target and the other numeric columns of a frame that is in time order."""
    others = frame.drop(columns=target).select_dtypes(["number", "bool"])
    table = pd.concat([frame[target], others], axis=1).to_numpy(float, na_value=np.nan)
    times = timestamps(frame.index)
    step = None if times is None else TimeStep.infer(times)
    positions = (
        frame.index.to_numpy(dtype=np.int64) if times is None or step is None else step.positions(times)
    )
    return Record.of(np.where(np.isfinite(table), table, np.nan), dense_steps(positions), times, step)


def _records(
    frames: FrameLike, target: str, station: str | None, rivers: bool
) -> Iterator[tuple[Hashable, pd.DataFrame]]:
    if not isinstance(frames, Mapping):
        long = as_pandas(frames)
        if not isinstance(long, pd.DataFrame) or station is None:
            raise EqrnError("frames must map names to frames, or be one long frame with station= its column.")
        if station not in [*long.columns, *long.index.names]:
            raise EqrnError(f"station is {station!r}, which is no column.{suggest(station, long)}")
        long = long if station in long else long.reset_index(station)
        frames = {name: part.drop(columns=station) for name, part in long.groupby(station, observed=True)}
    if len(frames) < 2:
        raise TooFewRows(f"Pretraining needs at least 2 gauges, not {len(frames)}. For one, use Forecaster.")
    for name, given in frames.items():
        try:
            frame = in_time_order(given)
            _check_target(frame, target, rivers)
        except EqrnError as error:
            raise type(error)(f"Gauge {name}: {error}") from None
        yield name, frame


def _check_target(frame: pd.DataFrame, target: str, rivers: bool) -> None:
    if target not in frame or not types.is_numeric_dtype(frame[target]):
        raise EqrnError(f"It has no numeric column {target!r}.{suggest(target, frame)}")
    values = frame[target].dropna()
    if not rivers:
        if len(values) < 2 * _FEWEST_STEPS or values.nunique() < 2:
            raise TooFewRows(
                f"{target!r} has {len(values)} values, {values.nunique()} of them different; it needs "
                f"{2 * _FEWEST_STEPS} that vary. Leave the series out."
            )
        return
    if len(values) < _FEWEST_STEPS or (values > 0).sum() < _FEWEST_STEPS / 2 or values.nunique() < 2:
        raise TooFewRows(
            f"{target!r} has {len(values)} values, {(values > 0).sum()} of them above 0; it needs "
            f"{_FEWEST_STEPS} that vary, half of them above 0. Leave the gauge out."
        )
    if values.min() < 0 or np.isinf(values.max()):
        raise EqrnError(
            f"{target!r} runs from {values.min():g} to {values.max():g}; it must be finite and not negative. "
            'If that is a code for a missing value, make it NaN; if not, set kind="series".'
        )


def _covariates(frames: list[pd.DataFrame], target: str) -> tuple[list[str], tuple[str, ...]]:
    """Return the numeric columns that vary at some gauge, and whether each has a true zero."""
    states: dict[str, bool] = {}
    for frame in frames:
        for name, values in (
            frame.drop(columns=target).select_dtypes(["number", "bool"]).astype(float).items()
        ):
            if values.min() < values.max():
                states[str(name)] = (
                    states.get(str(name), False) or values.min() < 0 or not values.skew() > 0.5
                )
    return list(states), tuple(STATE if state else AMOUNT for state in states.values())


def _shared_step(records: dict[Hashable, pd.DataFrame]) -> TimeStep | None:
    found: dict[TimeStep | None, Hashable] = {}
    for name, frame in records.items():
        times = timestamps(frame.index)
        found.setdefault(None if times is None else TimeStep.infer(times), name)
    if len(found) > 1:
        listed = ", ".join(f"{step or 'numbered rows'} at {name}" for step, name in found.items())
        raise EqrnError(f"The gauges' time steps differ: {listed}. Resample them to one.")
    return next(iter(found))


def _gauge(
    frame: pd.DataFrame, columns: list[str], kinds: tuple[str, ...], step: TimeStep | None
) -> tuple[int, Gauge]:
    """Return a gauge with the number of its first step, counted from a time that all gauges share."""
    times = timestamps(frame.index)
    if times is None or step is None:
        positions, first = frame.index.to_numpy(dtype=np.int64), int(frame.index[0])
    else:
        years = (times[0].tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=365.25)
        positions, first = step.positions(times), round(years * step.per_year)
    table = (
        frame.reindex(columns=columns)
        .apply(pd.to_numeric, errors="coerce")
        .to_numpy(np.float32, na_value=np.nan)
    )
    table = np.where(np.isfinite(table), table, np.nan)
    return first, Gauge.of(table, dense_steps(positions), seasons_of(times, len(frame)), kinds)
