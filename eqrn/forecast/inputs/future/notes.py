"""Sentences on the runs behind a forecast: what was learnt or assumed, and what is late, short or suspect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eqrn.checks import Booleans, Floats
from eqrn.forecast.inputs.future.archive import NO_CELL, Archive
from eqrn.forecast.inputs.future.future import Future
from eqrn.forecast.inputs.future.skill import ASSUMED_SKILL, FEWEST_RUNS
from eqrn.forecast.inputs.future.trust import Past, Trust
from eqrn.forecast.inputs.times import clock_of
from eqrn.text import counted, listed, number_text, time_text

# Forecasts and observations whose totals differ by this factor are taken to be in different units. A real
# bias stays under 2, and the nearest units that are confused, inches and centimetres, differ by 2.54.
_OTHER_UNIT, _RECENT_OTHER_UNIT = 2.5, 6.0
_RECENT_STEPS, _FEWEST_WET = 30, 8


class RunNotes(NamedTuple):
    """What to say of the runs behind the forecast from the newest observation."""

    suspect: list[str]  # These rule out an all-clear.
    fallbacks: list[str]  # The forecast allows for these.


def describe_trust(trust: Trust) -> Iterator[str]:
    """Say what a model makes of each column's forecasts."""
    for one in trust.skills:
        if not one.runs:
            yield (
                f"There were fewer than {FEWEST_RUNS} past forecast runs to calibrate the forecasts of "
                f"{one.column!r} on. They are assumed to be unbiased, in the record's unit, and as good as "
                f"those of a global weather model: a correlation of {ASSUMED_SKILL} on the first day, which "
                "fades over a week."
            )
            continue
        skill = one.at_leads(np.arange(1, len(one.climate.spreads) + 1))
        last = f", and {skill[-1]:.2f} at {len(skill)} steps" * (len(skill) > 1)
        yield (
            f"The forecasts of {one.column!r} are calibrated on {counted(one.runs, 'forecast run')}. Their "
            f"partial correlation with the outcome is {skill[0]:.2f} one step ahead{last}."
        )
    if trust.useless:
        yield f"The forecasts of {listed(trust.useless)} added nothing in the archive, and are not used."


def unit_mismatches(trust: Trust, future: Future, past: Past) -> Iterator[str]:
    """Say which columns of a fit's archive are not in the unit of the record."""
    for check in trust.checks:
        forecast, observed = _next_step(future, past, check.column, slice(None))
        if len(observed) < _FEWEST_WET:
            continue
        if check.is_amount:
            differs = np.count_nonzero(observed) >= _FEWEST_WET and _apart(forecast, observed, _OTHER_UNIT)
        else:
            differs = abs(forecast.mean() - observed.mean()) > 2 * np.nanstd(past.columns[check.column])
        if differs:
            yield (
                f"The forecasts of {check.column!r} average {number_text(forecast.mean())} where the record "
                f"has {number_text(observed.mean())}, so they are probably in another unit or for another "
                "place. Check them, and convert them to the record's unit."
            )


def notes_on_runs(trust: Trust, future: Future, past: Past) -> RunNotes:
    """Describe the runs behind the forecast from the newest observation."""
    if past.newest is None:
        return RunNotes([], [])
    row, archive = past.newest, future.archive
    used = {name: cells[:, row] for name, cells in future.cells.items() if (cells[:, row] != NO_CELL).any()}
    suspect = [] if archive is None else list(_suspect_runs(trust, future, archive, past, row))
    if archive is None or not used:
        absent = (
            f"No forecast run has {listed(trust.columns)} for the coming steps, so the forecast is made "
            "without one"
        )
        if (
            archive is not None
            and len(archive.run)
            and not archive.arrived(past.times, trust.delay, row)[row]
        ):
            first, now = time_text(archive.issue_times[0]), time_text(past.times[row])
            absent += (
                f": the first forecast run starts at {first}, too late for the newest observation, of {now}"
            )
        if trust.trained:
            return RunNotes(
                [*suspect, f"{absent}. It cannot see a storm coming, and gives no all-clear."], []
            )
        return RunNotes(suspect, [f"{absent}."])
    newest = max(int(archive.run[cells[cells != NO_CELL]].max()) for cells in used.values())
    issued, fallbacks = archive.issue_times[newest], []
    age = clock_of(past.times)[row] - clock_of(archive.issue_times)[newest] - trust.delay
    if age >= _usual_interval(archive) and not suspect:
        fallbacks.append(
            f"The newest forecast run is late, so the forecast uses that of {time_text(issued)}, and is "
            "wider for it."
        )
    for name in trust.columns if trust.trained else used:
        cells = future.cells[name][:, row]
        if (lacking := cells == NO_CELL).any():
            fallbacks.append(
                f"No forecast run has {name!r} at {_leads(lacking)}. The forecast is made without one there."
            )
        if (older := ~lacking & (archive.run[cells] < newest)).any():
            fallbacks.append(
                f"The newest forecast run does not cover {_leads(older)} for {name!r}, so an older one is "
                "used there."
            )
    if not trust.trained:
        fallbacks += describe_trust(
            replace(trust, skills=[one for one in trust.skills if one.column in used])
        )
        fallbacks.append("The fit had no forecasts, so the pretrained network is used alone.")
    return RunNotes(suspect, fallbacks)


def _leads(marked: Booleans) -> str:
    steps = np.flatnonzero(marked) + 1
    if len(steps) == 1:
        return f"lead {steps[0]}"
    return (
        f"leads {steps[0]} to {steps[-1]}"
        if np.ptp(steps) < len(steps)
        else f"leads {', '.join(map(str, steps))}"
    )


def _suspect_runs(trust: Trust, future: Future, archive: Archive, past: Past, row: int) -> Iterator[str]:
    newest = archive.arrived(past.times, trust.delay, row)[row] - 1
    skills = {one.column: one for one in trust.skills}
    if future.at_odds[row]:
        yield (
            f"The forecast run's next value of {past.target!r} is far below the newest reading, as if one "
            "of them were in another unit. That run is not used."
        )
    for check in trust.checks:
        name, cells = check.column, future.cells[check.column][:, row]
        if newest >= 0 and future.suspect[name][newest]:
            fate = (
                "used, but the forecast is a guess"
                if newest in archive.run[cells[cells != NO_CELL]]
                else "not used"
            )
            yield (
                f"The forecast run of {time_text(archive.issue_times[newest])} has values of {name!r} far "
                f"from those of the fit or of the runs before it, as if in another unit. It is {fate}."
            )
            continue
        forecast, observed = _next_step(future, past, name, slice(max(row - _RECENT_STEPS, 0), row))
        forecast = skills[name].unbiased(forecast) if name in skills else forecast
        enough = np.count_nonzero(observed) >= _FEWEST_WET and observed.mean() > check.least
        if check.is_amount and enough and _apart(forecast, observed, _RECENT_OTHER_UNIT):
            yield (
                f"The latest forecasts of {name!r} average {number_text(forecast.mean())} where "
                f"{number_text(observed.mean())} was observed. One of the units may have changed, so the "
                "forecast is a guess."
            )


def _next_step(future: Future, past: Past, column: str, rows: slice) -> tuple[Floats, Floats]:
    """Return the members' mean for the step after each of the ``rows`` and its outcome, if both are known."""
    cells = future.cells[column][0, rows]
    observed = np.append(past.columns[column], np.nan)[past.steps[rows] + 1]
    known = (cells != NO_CELL) & ~np.isnan(observed)
    if future.archive is None or not known.any():
        return np.empty(0), np.empty(0)
    return np.nanmean(future.archive.members[column][cells[known]], axis=1), observed[known]


def _apart(forecast: Floats, observed: Floats, factor: float) -> bool:
    return not observed.mean() / factor <= forecast.mean() <= observed.mean() * factor


def _usual_interval(archive: Archive) -> float:
    """Return the microseconds between runs; a day if there are too few to tell."""
    gaps = np.diff(clock_of(archive.issue_times[-30:]))
    return 0.95 * (float(np.median(gaps)) if len(gaps) > 2 else 86_400e6)
