"""A gauge's whole record, put together from its run's history, the log's readings and today's file.

With it, a short file gives the forecast that the whole record would.
"""

import copy
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eqrn.alerts.all_clear import Reason
from eqrn.alerts.log import Recalled
from eqrn.alerts.readings import EARLIEST, LATEST, Readings, microseconds, times_of
from eqrn.analysis.forecasts import as_given_to
from eqrn.checks import Integers
from eqrn.data.dataset import Dataset
from eqrn.errors import EqrnError
from eqrn.forecast import Forecaster
from eqrn.forecast.inputs.times import DAYS_A_YEAR
from eqrn.forecast.postprocessing.recalibration import RecalibrationState
from eqrn.text import listed, time_text

_BLOCK_STEPS = 256  # The log rewrites whole blocks of readings.
# A revision changes a few values, or all a little. Another unit changes most by more than this factor.
_OTHER_UNIT, _MOST, _FEWEST_PAIRS = 1.5, 0.8, 3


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

    @classmethod
    def of(
        cls, forecaster: Forecaster, data: Dataset, now: pd.Timestamp, history: bytes | None, log: Recalled
    ) -> "Record":
        data = as_given_to(forecaster, data)
        file, index = Readings.of(data.frame), data.frame.index
        observed = file.clock[(file.clock <= microseconds(now)) & ~np.isnan(file.columns[data.target])]
        last = int(observed[-1]) if len(observed) else int(file.clock[0]) - 1
        assert forecaster.step_ is not None
        length = round(_BLOCK_STEPS * DAYS_A_YEAR * 86_400e6 / forecaster.step_.per_year)
        given, held = file.between(last=last), _held(file, history, log.blocks, length)
        known = _with_inherited(held, log.inherited)
        faults = [_other_unit(names)] if (names := list(contradicted(known, given))) else []
        whole = known.overlaid(given)
        frame = whole.between(last=last).followed_by(file.between(last + 1)).frame(index.tz)
        frame.index = frame.index.as_unit(index.unit).rename(index.name)
        first = int(file.clock[0]) if known is held else min(int(file.clock[0]), _end(held))
        changes = held.between(first, last).differences(whole.between(first, last))
        sound = min([last, *(changes[:1] - 1).tolist()])
        states = next((text for time, text in log.states if time <= sound), None)
        data = replace(data, frame=frame, notes=[*data.notes, *_gap_notes(forecaster, known, index)])
        if faults or not len(changes):
            return cls(data, given, faults, {}, None, states)
        return cls(data, given, faults, _blocks(whole, changes, length), int(changes[0]), states)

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


def _held(file: Readings, history: bytes | None, blocks: dict[int, bytes], length: int) -> Readings:
    """Return the run's history, with the log's blocks in place of its own."""
    try:
        parts = [Readings.from_bytes(block) for block in blocks.values()]
        if history is not None:
            own = Readings.from_bytes(history)
            parts.insert(0, own[~np.isin(own.clock // length, list(blocks))])
        held = file[:0].followed_by(*parts)
    except Exception as error:  # Damaged bytes can fail in any way.
        raise EqrnError(
            "The readings in the log or in the run's history are damaged. Restore a copy, or fit again."
        ) from error
    if any(part.zoned != file.zoned for part in parts):
        raise EqrnError(
            f"The file's times have {'a' if file.zoned else 'no'} time zone, unlike the gauge's earlier "
            "readings, so the two cannot be joined. Write the times as they were written before."
        )
    return held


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


def _gap_notes(forecaster: Forecaster, known: Readings, index: pd.DatetimeIndex) -> Iterator[str]:
    before = known.between(last=microseconds(index[0]))
    if len(before) and _end(before) < microseconds(index[0]) and forecaster.step_ is not None:
        times = times_of([_end(before), microseconds(index[0])], index.tz)
        if forecaster.step_.positions(times)[1] > 1:
            yield (
                f"Neither the run nor the log has readings between {time_text(times[0])} and "
                f"{time_text(times[1])}. To add them, forecast once from a file that holds them."
            )


def _blocks(whole: Readings, changes: Integers, length: int) -> dict[int, bytes]:
    return {
        block: whole.between(block * length, (block + 1) * length - 1).to_bytes()
        for block in np.unique(changes // length).tolist()
    }
