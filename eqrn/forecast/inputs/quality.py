"""Quality flags: what is wrong with the newest readings, in a sentence each.

A dead sensor reads like a quiet river.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eqrn.checks import Floats, Integers
from eqrn.forecast.inputs.agreement import SPAN, RainCheck, SensorCheck, Standstill, moves_smoothly
from eqrn.forecast.inputs.hidden_flood import HiddenFlood
from eqrn.forecast.inputs.layout import Layout
from eqrn.forecast.inputs.times import DAYS_A_YEAR
from eqrn.forecast.inputs.windows import Windowing
from eqrn.models.encoding import Column
from eqrn.text import counted, digits_between, listed, number_text, time_text

# Rain of the last few steps decides a flood, and gauges fail in storms.
DECISIVE_STEPS = 3
OUTSIDE = "The latest inputs lie far outside those the model was fitted on, so the forecast is a guess."
# A reading is suspect this many times beyond all that training showed. Chosen within the first halves of 80
# rivers: it marks about one sound day in 400, more after a short record, and nearly all with rain in inches.
_BEYOND = 4
_SPANS, _FEWEST_SPANS, _KNOWN_SHARE = (10, 30, 90, 365), 10, 0.8
_SIGNS = {"height": "it is high", "rain": "{} shows heavy rain", "rise": "{} has risen sharply"}
_LONGEST_LAG_DAYS = 3  # from rain to the rise of a river


@dataclass(frozen=True)
class InputChecks:
    """What training showed of sound readings."""

    # By column: spans of steps, each with the least range of values that training had in one.
    least_ranges: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    rains: list[RainCheck] = field(default_factory=list)
    sensors: list[SensorCheck] = field(default_factory=list)  # of the target and of columns such as it
    standstills: list[Standstill] = field(default_factory=list)
    hidden_flood: HiddenFlood | None = None

    @classmethod
    def learn(
        cls, windowing: Windowing, layout: Layout, rains: Sequence[str], temperature: str | None
    ) -> "InputChecks":
        """``rains`` and ``temperature`` name the columns that hold them."""
        found: dict[str, list[tuple[int, float]]] = {}
        values = windowing.numeric_columns(layout)
        for name, series in pd.DataFrame(values).items():
            for span in (span for span in _SPANS if series.count() >= _FEWEST_SPANS * span):
                runs = series.rolling(span, min_periods=round(_KNOWN_SHARE * span))
                if (least := (runs.max() - runs.min()).min()) > 0:
                    found.setdefault(name, []).append((span, float(least)))
        target = layout.on_grid(layout.table[:, 0])
        a_day = windowing.step.per_year / DAYS_A_YEAR if windowing.step else 1
        longest_lag = int(np.clip(_LONGEST_LAG_DAYS * a_day, 1, SPAN))
        of_rain = [one for name in rains if (one := RainCheck.learn(name, values[name], target, longest_lag))]
        wetness, classes = _wetness(of_rain, values), len(of_rain[0].rain_edges) + 1 if of_rain else 1
        gauges = [name for place, name in enumerate(values) if not place or _is_gauge(values[name])]
        sensors = [
            SensorCheck.learn(name, values[name], wetness, classes) for name in gauges if name not in rains
        ]
        signs = dict.fromkeys(gauges, "rise") | dict.fromkeys(rains, "rain") | {gauges[0]: "height"}
        standstills = [Standstill.learn(name, sign, values[name], target) for name, sign in signs.items()]
        hidden = None
        if of_rain:
            names = [gauges[0], of_rain[0].column, temperature]
            hidden = HiddenFlood.learn({name: values[name] for name in names if name is not None})
        return cls(
            found, of_rain, [one for one in sensors if one], [one for one in standstills if one], hidden
        )


def quality_flags(
    checks: InputChecks,
    windowing: Windowing,
    layout: Layout,
    frame: pd.DataFrame,
    ahead: int,
    is_amount: bool,
) -> list[str]:
    """Say why the forecast from the last observation gives no all-clear, apart from an input out of range."""
    newest = layout.newest
    if newest is None:
        return []
    table, target = layout.table[: newest + 1], windowing.encoder.columns[0]
    said = []
    if lacking := _newest_gaps(windowing, frame.loc[layout.index[layout.kept[newest]] :], ahead):
        said.append(f"The newest value of {listed(lacking)} is missing.")
    if windowing.bridges and np.isnan(table[-min(DECISIVE_STEPS, windowing.window) :, 0]).any():
        said.append(f"A value of {target.name!r} in the last {DECISIVE_STEPS} steps is missing.")
    if said:
        allowed = "The forecast allows for that, but gauges also fail in storms, so it gives no all-clear."
        said = [" ".join([*said, allowed])]
    value, before = table[-1, 0], np.nanmax(table[-_SPANS[0] :, 0])
    steps = layout.steps[: newest + 1]
    faults = dict(_disagreements(checks, windowing, table, steps))
    if is_amount and 0 <= _BEYOND * value < target.low < before / _BEYOND:
        faults[target.name] = (
            f"{target.name!r} fell to {number_text(value)} from a recent peak of {number_text(before)}, and "
            f"was never under {number_text(target.low)} in the fit. The gauge may have failed"
        )
    faults |= dict(_too_steady(checks, windowing, table, steps))
    return said + [f"{fault}, so the forecast is a guess." for fault in faults.values()]


def too_little_history(layout: Layout, cycle: int, cycles: int) -> list[str]:
    """Say so if the last ``cycles`` together hold fewer values of the target than one ``cycle`` does."""
    if layout.newest is None or not cycle:
        return []
    recent = layout.row_positions > layout.row_positions[layout.newest] - cycles * cycle
    if (held := int(np.sum(recent & ~np.isnan(layout.table[:, 0])))) >= cycle:
        return []
    return [
        f"The data hold {counted(held, 'recent value')}, less than the cycle of {cycle:,} steps that the "
        "model follows, so the forecast is a guess. Give more of the past, or keep a forecast log."
    ]


def far_reading(windowing: Windowing, layout: Layout, remembered: int) -> str | None:
    """Name the value of the ``remembered`` rows that is furthest out, if it sways later forecasts.

    A real flood must not hide a faulty reading, so the others are counted.
    """
    table, found = layout.table[-remembered:], []
    for column, values in _numeric(windowing, table):
        if width := column.high - column.low:
            widths = np.fmax(values - column.high, column.low - values) / width
            found += [(widths[row], row, values[row], column) for row in np.flatnonzero(widths > _BEYOND)]
    if found:
        _, row, value, column = max(found, key=lambda one: one[:2])
        time = layout.index[layout.kept[row - len(table)]]
        others = f" It is the furthest out of {len(found):,} such values." if len(found) > 1 else ""
        return (
            f"{column.name!r} was {number_text(value)} {_when(time)}, where the fit saw "
            f"{number_text(column.low)} to {number_text(column.high)}.{others} The model remembers that, and "
            "may be far off. If the value is wrong, blank it; if it is right, fit again."
        )
    return None


def outlook_gaps(windowing: Windowing, frame: pd.DataFrame, outlook: pd.DataFrame) -> Iterator[str]:
    """Say why a `Forecaster`'s outlook is older than the frame's last row, or has leads without a value."""
    issued, target = outlook["issued"].iloc[0], windowing.encoder.columns[0].name
    if not windowing.known_ahead and issued != frame.index[-1]:
        yield f"The latest rows have no value of {target!r}, so the outlook is issued {_when(issued)}."
    if outlook.isna().any(axis=None):
        needed = f"the last {windowing.window} steps{'' if windowing.bridges else ' complete'}"
        if windowing.known_ahead:
            needed += f", and a row with {listed(windowing.known_ahead)} for each coming step"
        yield f"Rows are missing, so the outlook has gaps. It needs {needed}."


def _when(time: object) -> str:
    """Write ``on 2019-01-24``, or ``at 12`` for numbered rows."""
    return f"on {time_text(time)}" if isinstance(time, pd.Timestamp) else f"at {time}"


def _newest_gaps(windowing: Windowing, rows: pd.DataFrame, ahead: int) -> list[str]:
    """The inputs that the first row lacks or, if they are known ahead, one of the coming rows."""
    if not windowing.encoder.gaps:
        return []
    used = dict.fromkeys(windowing.known_ahead, ahead + 1)
    names = (column.name for column in windowing.encoder.columns[1:])
    return [name for name in names if pd.isna(rows[name].array[: used.get(name, 1)]).any()]


def _too_steady(
    checks: InputChecks, windowing: Windowing, table: Floats, steps: Integers
) -> Iterator[tuple[str, str]]:
    for column, values in _numeric(windowing, table):
        for span, least in checks.least_ranges.get(column.name, []):
            recent = values[np.searchsorted(steps, steps[-1] - span, side="right") :]
            recent = recent[~np.isnan(recent)]
            if len(recent) >= _KNOWN_SHARE * span and _BEYOND * np.ptp(recent) < least:
                low, high = number_text(recent.min()), number_text(recent.max())
                stayed = f"at {low}" if low == high else f"between {low} and {high}"
                text = f"{column.name!r} has stayed {stayed} for {span} steps, far steadier than ever"
                yield column.name, f"{text} in the fit. Its sensor may be stuck or its unit changed"
                break


def _disagreements(
    checks: InputChecks, windowing: Windowing, table: Floats, steps: Integers
) -> Iterator[tuple[str, str]]:
    """Yield a column and its fault. Of several faults of one column, the plainest comes last."""
    first = int(np.searchsorted(steps, steps[-1] - 2 * SPAN))
    places, values = steps[first:] - steps[first], {}
    for column, own in _numeric(windowing, table[first:]):
        values[column.name] = np.full(places[-1] + 1, np.nan)
        values[column.name][places] = own
    columns = {column.name: column for column in windowing.encoder.columns}
    target = windowing.encoder.columns[0].name
    if checks.hidden_flood and checks.hidden_flood.is_likely(values):
        text = f"{target!r} is unusually low for weather that has brought floods before"
        yield target, f"{text}. The gauge may have failed or its unit changed"
    for check in checks.rains:
        yield from _rain_faults(check, target, values)
    for still in checks.standstills:
        if still.holds(values[still.column], values[target]):
            despite = _SIGNS[still.sign].format(repr(still.column))
            yield target, f"{target!r} has not moved at all, although {despite}. The gauge may be stuck"
    wetness = _wetness(checks.rains, values)
    for sensor in checks.sensors:
        for fault in _sensor_faults(sensor, columns[sensor.column], values[sensor.column], wetness):
            yield sensor.column, fault


def _rain_faults(check: RainCheck, target: str, values: dict[str, Floats]) -> Iterator[tuple[str, str]]:
    rain, pair = check.column, (values[check.column], values[target])
    if count := check.steps_with_too_little_rain(*pair):
        text = (
            f"In the last {counted(count, 'step')}, {target!r} behaved as if far more rain had fallen than "
            f"{rain!r} reports. The rain gauge may have failed or its unit changed"
        )
        yield rain, text
    if count := check.steps_with_too_little_answer(*pair):
        text = (
            f"In the last {counted(count, 'step')}, {target!r} moved far less than it used to after such "
            "rain. The gauge may have failed or its unit changed"
        )
        yield target, text


def _sensor_faults(sensor: SensorCheck, column: Column, values: Floats, wetness: Integers) -> Iterator[str]:
    digits = digits_between(column.low, column.high)
    if count := sensor.steps_stuck(values, wetness):
        yield (
            f"{column.name!r} has stayed at {number_text(values[~np.isnan(values)][-1], digits)} for "
            f"{count + 1} steps, which it seldom did in the fit. Its sensor may be stuck"
        )
    if fall := sensor.fall(values):
        before, after = (number_text(values[place], digits) for place in fall)
        ago = len(values) - 1 - fall[1]
        when = f"{counted(ago, 'step')} ago" if ago else "in the last step"
        yield (
            f"{column.name!r} fell from {before} to {after} {when}, far faster than it ever did in the fit. "
            "Its sensor may have failed or its unit changed"
        )


def _wetness(rains: Sequence[RainCheck], values: dict[str, Floats]) -> Integers:
    if not rains:
        return np.zeros(len(next(iter(values.values()))), dtype=np.int64)
    return rains[0].wetness(values[rains[0].column])


def _is_gauge(values: Floats) -> bool:
    """Say whether a covariate moves as a flow or a water level does: it is positive, and changes little."""
    known = values[~np.isnan(values)]
    many = len(np.unique(known)) > 50
    return bool(many and known.min() > 0 and moves_smoothly(values))


def _numeric(windowing: Windowing, table: Floats) -> Iterator[tuple[Column, Floats]]:
    names = windowing.encoder.names
    for column in windowing.encoder.columns:
        if column.categories is None:
            yield column, table[:, names.index(column.name)]
