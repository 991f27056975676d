"""A gauge's whole record, put together from its run's history, the log's readings and today's file.

With it, a short file gives the forecast that the whole record would.
"""

import copy
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from eqrn.alerts.all_clear import Clock, Reason
from eqrn.alerts.log import Checkpoint, Recalled
from eqrn.alerts.readings import EARLIEST, LATEST, Readings, microseconds, times_of
from eqrn.analysis.forecasts import as_given_to
from eqrn.checks import Integers
from eqrn.data.dataset import Dataset
from eqrn.errors import EqrnError
from eqrn.forecast import Forecaster
from eqrn.forecast.postprocessing.recalibration import RecalibrationState
from eqrn.text import counted, listed, time_text
from eqrn.timegrid import TimeStep

_BLOCK_STEPS = 256  # The log rewrites whole blocks of readings.
# A revision changes a few values, or all a little. Another unit changes most by more than this factor.
_OTHER_UNIT, _MOST, _FEWEST_PAIRS = 1.5, 0.8, 3
_OFF_GRID = Reason(
    "inputs",
    "The file's times fall between those of the earlier readings, as if its time step, its zone or its "
    "hour had changed. It was forecast alone, and not added to the log. If its times are right, fit again.",
)


def history_of(forecaster: Forecaster, data: Dataset) -> bytes:
    """Return the rows of a fit that have a bearing on later forecasts, for its run to keep."""
    data = as_given_to(forecaster, data)
    rows = Readings.of(data.frame).between(last=microseconds(data.last_observation[0]))
    return rows[min(pipeline.first_to_keep(rows.clock) for pipeline in forecaster.pipelines_) :].to_bytes()


@dataclass(frozen=True)
class Record:
    """What to forecast from, and what the log has to learn."""

    data: Dataset  # the earlier rows and then the file's
    given: Readings  # the file's rows up to its last observation that is not in the future
    faults: list[Reason]
    blocks: dict[int, bytes]  # of readings that have changed
    changed: int | None  # the first time at which they have
    states: str | None  # the latest logged ones that no change has outdated
    logged_until: int | None  # the time up to which the log will hold these very rows

    @classmethod
    def of(
        cls, forecaster: Forecaster, data: Dataset, clock: Clock, history: bytes | None, log: Recalled
    ) -> "Record":
        data, step = as_given_to(forecaster, data), forecaster.step_
        assert step is not None
        file, zone = Readings.of(data.frame), data.frame.index.tz
        given, length = _given(file, data.target, clock.microseconds(zone)), _BLOCK_STEPS * step.microseconds
        held, fitted_until = _held(file, history, log.blocks, round(length))
        known = _with_inherited(held, log.inherited)
        if _is_off_grid(step, known, given, zone):
            return cls(data, given, [_OFF_GRID], {}, None, None, None)
        start, whole = int(file.clock[0]), known.overlaid(given)
        file_ends = max(_end(given), start - 1)
        last = max([file_ends, *_shown_by_now(log.checkpoints, file_ends, clock, zone)])
        notes = [*_gap_notes(step, known, data.frame.index), *_newer_notes(last, file_ends, zone)]
        names = list(contradicted(_trusted(known, fitted_until, log), given))
        if not names:
            notes += _revision_notes(known.between(start, last), whole.between(start, last), zone)
        data = _with_rows(data, whole.between(last=last).followed_by(file.between(last + 1)), notes)
        first = start if known is held else min(start, _end(held))
        changes = held.between(first, last).differences(whole.between(first, last))
        changed = int(changes[0]) if len(changes) else None
        states = _states_up_to(log.checkpoints, last if changed is None else changed - 1)
        if names:
            return cls(data, given, [_other_unit(names)], {}, None, states, None)
        return cls(data, given, [], _blocks(whole, changes, round(length)), changed, states, last)

    def resumed(self, forecaster: Forecaster) -> Forecaster:
        """Return a copy that need not count the exceedances before the logged states again."""
        if self.states is None:
            return forecaster
        other = copy.copy(forecaster)
        try:
            states = [state and RecalibrationState(**state) for state in json.loads(self.states)]
            other.pipelines_ = [
                one.resumed(state) for one, state in zip(other.pipelines_, states, strict=True)
            ]
        except (ValueError, TypeError) as error:
            raise EqrnError("The log's recalibration state is damaged. Restore a copy of the log.") from error
        return other


def _given(file: Readings, target: str, now: int) -> Readings:
    observed = file.clock[(file.clock <= now) & ~np.isnan(file.columns[target])]
    return file.between(last=int(observed[-1])) if len(observed) else file[:0]


def _held(
    file: Readings, history: bytes | None, blocks: dict[int, bytes], length: int
) -> tuple[Readings, int]:
    """Return the run's history with the log's blocks in place of its own, and the time at which it ends."""
    try:
        own = file[:0] if history is None else Readings.from_bytes(history)
        parts = [own[~np.isin(own.clock // length, list(blocks))], *map(Readings.from_bytes, blocks.values())]
        held = file[:0].followed_by(*parts)
    except Exception as error:  # Damaged bytes can fail in any way.
        raise EqrnError(
            "The readings in the log or in the run folder's history are damaged. Restore a copy, or fit "
            "again."
        ) from error
    if any(part.zoned != file.zoned for part in parts):
        raise EqrnError(
            f"The file's times have {'a' if file.zoned else 'no'} time zone, unlike the gauge's earlier "
            "readings, so the two cannot be joined. Write the times as they were written before."
        )
    return held, _end(own)


def _is_off_grid(step: TimeStep, known: Readings, given: Readings, zone: tzinfo | None) -> bool:
    """Say whether a new time is no whole number of steps from a neighbour, where there are earlier rows."""
    if not (len(known) and len(given)):
        return False
    first, last = np.searchsorted(known.clock, given.clock[[0, -1]])
    near = known.clock[max(first - 1, 0) : last + 1]
    clock = np.union1d(near, given.clock)
    is_new = ~np.isin(clock, near)
    # Rows that are off the grid within the file itself would be so in the whole record too.
    return bool((~step.on_grid(times_of(clock, zone))[1:] & (is_new[1:] != is_new[:-1])).any())


def _shown_by_now(checkpoints: list[Checkpoint], after: int, clock: Clock, zone: tzinfo | None) -> list[int]:
    """Return the later observations that were logged by now. A file that comes again must not undo them."""
    now, later = clock.microseconds(zone), (one for one in checkpoints if one.last_observation > after)
    return [one.last_observation for one in later if Clock.at(one.as_of).microseconds(zone) <= now]


def _states_up_to(checkpoints: list[Checkpoint], time: int) -> str | None:
    return next((one.states for one in checkpoints if one.last_observation <= time), None)


def _trusted(known: Readings, fitted_until: int, log: Recalled) -> Readings:
    """Readings that were doubted when they came cannot speak against their correction."""
    sound = (one.last_observation for one in log.checkpoints if not one.doubted)
    return known if log.inherited else known.between(last=max([fitted_until, *sound]))


def _with_rows(data: Dataset, rows: Readings, notes: list[str]) -> Dataset:
    index, frame = data.frame.index, rows.frame(data.frame.index.tz)
    frame.index = frame.index.as_unit(index.unit).rename(index.name)
    return replace(data, frame=frame, notes=[*data.notes, *notes])


def _with_inherited(held: Readings, blocks: list[bytes]) -> Readings:
    """Add what an earlier model's series has read since the new one's history ends, if the two agree."""
    parts = list(map(Readings.from_bytes, blocks))
    if not parts or parts[0].zoned != held.zoned or held.columns.keys() - parts[0].columns.keys():
        return held
    earlier = held[:0].followed_by(*parts)
    return held if any(contradicted(held, earlier)) else held.followed_by(earlier.between(_end(held) + 1))


def _end(rows: Readings) -> int:
    return int(rows.clock[-1]) if len(rows) else EARLIEST


def contradicted(known: Readings, newer: Readings) -> Iterator[str]:
    """Yield the columns in which most of the values that both have are of another size."""
    recent = known.between(int(newer.clock[0]) if len(newer) else LATEST)
    _, own, other = np.intersect1d(recent.clock, newer.clock, assume_unique=True, return_indices=True)
    for name, values in recent.columns.items():
        if values.dtype == object or newer.columns[name].dtype == object:
            continue
        pairs = np.array([values[own], newer.columns[name][other]])
        pairs = pairs[:, np.abs(pairs).sum(axis=0) > 0]
        if pairs.shape[1] >= _FEWEST_PAIRS and (shifts := np.abs(pairs[0] - pairs[1])).any():
            sizes, spread = np.abs(pairs), np.nanstd(known.columns[name])
            if np.mean((sizes.max(axis=0) > _OTHER_UNIT * sizes.min(axis=0)) | (shifts > spread)) >= _MOST:
                yield name


def _other_unit(names: list[str]) -> Reason:
    return Reason(
        "inputs",
        f"The file's values of {listed(names)} are far from those that were read before for the same times, "
        "as if the unit, the datum or the gauge had changed. They were not added to the log. If they are "
        "right, fit again.",
    )


def _gap_notes(step: TimeStep, known: Readings, index: pd.DatetimeIndex) -> Iterator[str]:
    before = known.between(last=microseconds(index[0]))
    if len(before) and _end(before) < microseconds(index[0]):
        times = times_of([_end(before), microseconds(index[0])], index.tz)
        if step.positions(times)[1] > 1:
            yield (
                f"Neither the run folder nor the log has readings between {time_text(times[0])} and "
                f"{time_text(times[1])}. To add them, forecast once from a file that holds them."
            )


def _revision_notes(before: Readings, after: Readings, zone: tzinfo | None) -> Iterator[str]:
    times = times_of(np.intersect1d(before.differences(after), before.clock), zone)
    if len(times):
        when = f"for {time_text(times[0])}"
        if len(times) > 1:
            when = f"at {counted(len(times), 'time')}, from {time_text(times[0])} to {time_text(times[-1])}"
        yield f"The file revises earlier readings {when}. The forecast uses the revised values."


def _newer_notes(last: int, file_ends: int, zone: tzinfo | None) -> Iterator[str]:
    if last > file_ends:
        newest = time_text(times_of([last], zone)[0])
        yield f"The log has newer readings than the file, up to {newest}, and they are used."


def _blocks(whole: Readings, changes: Integers, length: int) -> dict[int, bytes]:
    return {
        block: whole.between(block * length, (block + 1) * length - 1).to_bytes()
        for block in np.unique(changes // length).tolist()
    }
