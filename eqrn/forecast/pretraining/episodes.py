"""The examples of the network "series". Each episode fits a site to a stretch, and forecasts another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqrn.forecast.experts.series.examples import importance_sample
from eqrn.forecast.experts.series.features import issues
from eqrn.forecast.experts.series.record import Record
from eqrn.forecast.experts.series.site import Site
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.pretraining.ceiling import ceiling_of
from eqrn.nn.pretrained.series import Examples

_ROWS_AN_EPISODE = 800
# The steps that are fitted, and that are forecast, at most.
_FITTED, _FORECAST = 9000, 5000
_CEILING = 3.0  # in ranges of the whole series
_LEADS = {1: 0.5, 2: 0.08, 3: 0.08, 4: 0.04, 6: 0.13, 8: 0.03, 12: 0.05, 15: 0.03, 24: 0.04, 48: 0.02}
_AGGREGATES = {None: 0.7, "max": 0.14, "min": 0.04, "sum": 0.12}
# The share of the episodes with each change.
_MIRRORED, _COARSER, _POWERED, _SHORT = 0.2, 0.2, 0.2, 0.2
_GAPPY, _ALONE, _AHEAD, _UNDATED = 0.15, 0.45, 0.15, 0.1


def episodes(records: Sequence[Record], count: int, rng: np.random.Generator) -> Examples | None:
    """Return the examples of ``count`` episodes, which take the records in turn."""
    found = [part for place in range(count) for part in _episode(records[place % len(records)], rng)]
    return Examples.joined(found) if found else None


def _episode(record: Record, rng: np.random.Generator) -> list[Examples]:
    record = _varied(record, rng)
    whole = record.values[0]
    steps = int(rng.choice(list(_LEADS), p=list(_LEADS.values())))
    aggregate = list(_AGGREGATES)[rng.choice(len(_AGGREGATES), p=list(_AGGREGATES.values()))]
    lead, sign = Lead(steps, aggregate if steps > 1 else None), -1.0 if rng.uniform() < _MIRRORED else 1.0
    fitted = np.exp(rng.uniform(*np.log([60, 2000] if rng.uniform() < _SHORT else [2000, _FITTED])))
    fitted = int(min(fitted, rng.uniform(0.4, 0.7) * len(record)))
    forecast = min(len(record) - fitted, _FORECAST, 4 * fitted + 300)
    start = int(rng.integers(len(record) - fitted - forecast + 1))
    record = record[start : start + fitted + forecast]
    # What is forecast lies after the fit, or else before it, where the file starts with no history.
    later = rng.uniform() < 0.75
    site = Site.learn(record[:fitted] if later else record[forecast:], [lead])
    if site is None:
        return []
    first = max(fitted - 8 * max([60, *site.periods]), 0) if later else 0
    record = record[first:] if later else record[:forecast]
    past = site.history(_with_gaps(record, rng) if rng.uniform() < _GAPPY else record)
    outcomes = site.history(record).outcomes(lead)
    wanted = past.known & ~np.isnan(outcomes) & (np.arange(len(record)) >= (fitted - first if later else 3))
    if wanted.sum() < 20:
        return []
    parts = issues(past, site.leads[0], np.flatnonzero(wanted), sign)
    ceiling = ceiling_of(sign * past.marginal.standard(whole), _CEILING)
    found = importance_sample(parts, outcomes, min(_ROWS_AN_EPISODE / wanted.sum(), 0.5), rng, ceiling)[1]
    # Half precision halves the memory of the whole bank.
    return [replace(found, inputs=found.inputs._replace(features=found.inputs.features.half()))]


def _varied(record: Record, rng: np.random.Generator) -> Record:
    """Return the record at a longer step, on another scale, or with fewer columns."""
    rows = [0, *(row for row in range(1, len(record.values)) if rng.uniform() < 0.85)]
    values = record.values[rows[: 1 if rng.uniform() < _ALONE else None]]
    days, step = record.days, record.step
    if rng.uniform() < _COARSER and len(record) > 3000 * (size := int(rng.choice([2, 3, 4, 6]))):
        blocks = values[:, : len(record) // size * size].reshape(len(values), -1, size)
        values, days, step = blocks.mean(axis=2), days[::size][: blocks.shape[1]], step * size
    values = values.astype(float)
    if rng.uniform() < _POWERED:
        values[0] = (values[0] - np.nanmin(values[0])) ** rng.uniform(0.5, 1.3)
    ahead = tuple(row for row in range(1, len(values)) if rng.uniform() < _AHEAD)
    return Record(values, days, 0.0 if rng.uniform() < _UNDATED else step, ahead)


def _with_gaps(record: Record, rng: np.random.Generator) -> Record:
    values = record.values.copy()
    for start in rng.integers(len(record), size=len(record) // 60):
        columns = rng.integers(len(values)) if start % 3 else slice(None)
        values[columns, start : start + int(rng.lognormal(1, 1.3)) + 1] = np.nan
    return replace(record, values=values)
