"""One gauge's forecast with a log: from its whole record, and with an entry for the log."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eqrn.alerts.all_clear import Clock, Reason
from eqrn.alerts.log import Entry, ForecastLog, LoggedForecast, LoggedOutlook, Recalled
from eqrn.alerts.readings import microseconds
from eqrn.analysis.outlook import Outlook
from eqrn.data.dataset import Dataset
from eqrn.errors import EqrnError
from eqrn.operations.record import Record

_A_TRANSACTION = 50  # gauges


@dataclass(frozen=True)
class Logging:
    """Under which names a forecast is logged, and what is known of the gauge already."""

    gauge: str
    model: str  # its checksum
    history: bytes | None  # of the run, if it keeps one
    recalled: Recalled


class Scribe:
    """A job's access to the log. After a failure it keeps the message, and lets the job go on without it."""

    def __init__(self, path: Path) -> None:
        self.errors: list[str] = []
        self._log: ForecastLog | None = ForecastLog(path)
        self._waiting: list[Entry] = []

    def logging(self, gauge: str, model: str, history: bytes | None) -> Logging:
        try:
            return Logging(gauge, model, history, self._log.recall(gauge, model) if self._log else Recalled())
        except EqrnError as error:
            self._log, self.errors = None, [*self.errors, str(error)]
            return self.logging(gauge, model, history)

    def add(self, gauge: str, entry: Entry | EqrnError | None) -> None:
        if isinstance(entry, EqrnError):
            self.errors.append(f"The forecast of {gauge} was not logged. {entry}")
        elif entry is not None:
            self._waiting.append(entry)
        if len(self._waiting) >= _A_TRANSACTION:
            self.commit()

    def commit(self) -> None:
        waiting, self._waiting = self._waiting, []
        try:
            if self._log and waiting:
                self._log.add(waiting)
        except EqrnError as error:
            self._log, self.errors = None, [*self.errors, str(error)]


def issue(
    predict: Callable[[Any, Dataset, Sequence[Reason]], Outlook],
    model: Any,
    data: Dataset,
    clock: Clock,
    logging: Logging | None,
    coming_only: bool,
) -> tuple[Outlook, Entry | EqrnError | None]:
    """Forecast the file's ``data`` with all that came before it.

    A fault of the log must not hide a warning. The file is then forecast alone, and the error is returned.
    """
    if logging is None:
        return predict(model, data, ()), None
    try:
        if not data.is_series:
            raise EqrnError("The log is for forecasts of a series, and these rows are independent.")
        record = Record.of(model, data, clock, logging.history, logging.recalled)
        resumed = record.resumed(model) if coming_only else model
    except EqrnError as error:
        return predict(model, data, ()), error
    outlook = predict(resumed, record.data, record.faults)
    logged = _logged(outlook, clock)
    resumable = record.logged_until == logged.last_observation
    entry = Entry(
        logging.gauge,
        logging.model,
        _about(outlook),
        logged,
        logging.recalled.revision,
        resumable,
        record.given,
        record.blocks,
        record.changed,
    )
    return outlook if coming_only else _since(outlook, data.frame.index[0]), entry


def _since(outlook: Outlook, first: pd.Timestamp) -> Outlook:
    """Keep the forecasts of the file's times, and the coming ones."""
    leads = [lead[np.asarray(lead.index >= first) | lead.ahead] for lead in outlook.leads]
    return replace(
        outlook, leads=leads, of_all_rows=outlook.of_all_rows and _since(outlook.of_all_rows, first)
    )


def _about(outlook: Outlook) -> dict[str, Any]:
    """Return what it takes to read a gauge's file and to score its forecasts, without its run."""
    forecasts, data = outlook.forecasts, outlook.forecasts.data
    assert forecasts.step is not None
    return {
        "target": data.target,
        "side": forecasts.tail.side,
        "step": asdict(forecasts.step),
        "zone": _zone_name(data.frame.index),
        "aggregate": forecasts.aggregate,
        "levels": [float(level) for level in forecasts.levels],
        "run_length": outlook.rules.run_length,
        "digits": forecasts.digits,
        "file": data.name,
        "reading": {key: value for key, value in data.options.items() if key != "join"},
    }


def _zone_name(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    try:
        return str(pd.Timestamp(0, tz=str(index.tz)).tz)
    except (ValueError, KeyError):
        return f"UTC{index[-1].isoformat()[-6:]}"


def _logged(outlook: Outlook, clock: Clock) -> LoggedOutlook:
    warned = {(row["lead"], microseconds(row["time"])): row.get("warning") for row in outlook.next}
    rows = []
    for lead in outlook.coming:
        tail, steps = lead.tail, lead.horizon or 1
        assert lead.issued is not None
        times = zip(
            lead.issued.as_unit("us").asi8.tolist(), lead.index.as_unit("us").asi8.tolist(), strict=True
        )
        for place, (issued, time) in enumerate(times):
            numbers = [
                float(values[place]) for values in (tail.threshold, tail.scale, tail.shape, tail.probability)
            ]
            body = np.array([*tail.body, *(values[place] for values in tail.body.values())], "<f8").tobytes()
            answer = None if pd.isna(answer := warned[steps, time]) else bool(answer)
            rows.append(LoggedForecast._make([steps, issued, time, *numbers, tail.floor, body, answer]))
    tiers = [
        {key: None if pd.isna(value) else value for key, value in vars(tier).items()}
        | {"warning": outlook.warning_at(tier)}
        for tier in outlook.stages
    ]
    # Only the shortest lead's exceedances tell a drift.
    states = [
        vars(replace(lead.state, exceeded=[]) if place else lead.state) if lead.state else None
        for place, lead in enumerate(outlook.leads)
    ]
    (last, value), reasons = outlook.forecasts.latest, [reason._asdict() for reason in outlook.reasons]
    return LoggedOutlook(
        clock.time.isoformat(), microseconds(last), value, outlook.warning, reasons, tiers, states, rows
    )
