"""Data augmentation: the training gauges made drier, flashier, noisier or worse equipped.

The basins of two countries are a narrow sample of the world's, and none comes with weather forecasts, which
are simulated here. The shares below were chosen on the
first halves of rivers that were not trained on.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.forecast.experts.rivers.climatology import Climatology
from eqrn.forecast.experts.rivers.examples import importance_sample
from eqrn.forecast.experts.rivers.gauge import AMOUNT, Gauge, Signatures, known_mean, lagged, quantiles
from eqrn.forecast.inputs.ewma import weighted_sums
from eqrn.forecast.inputs.future.climate import Climate, Foresight
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.pretraining.ceiling import ceiling_of
from eqrn.nn.pretrained.rivers import Examples

LONGEST_LEAD = 15
# A group of batches is made of at least so many draws of a gauge, each of about so many examples.
_FEWEST_DRAWS, _ROWS_A_DRAW = 50, 1250
# The examples of a draw come from a stretch of so many steps, whose first steps stand for a short file.
_STRETCH, _OPENING = 6000, 40
# The steps from which a draw's signatures are learnt, and the largest share of the gauge that they may take.
_SHORTEST_RECORD, _LONGEST_RECORD, _RECORD_SHARE = 300, 12_000, 0.6
_DRIEST = 1e-3  # of the gauge's mean flow; beside a record with less, the other years are absurdly large
_CEILING = 4.0  # in ranges of the whole record
_UNCHANGED = 1 / 3  # of the draws: the gauge as it is
_WITH_FORECASTS = 0.42  # of the draws
_FEWEST_FORECAST = 100  # different values of a column, for its forecasts to be simulated


class Augmentation:
    """Draws examples from gauges, each in proportion to its length."""

    def __init__(self, gauges: list[Gauge], window: int) -> None:
        self.gauges, self.window = gauges, window
        lengths = np.array([np.count_nonzero(~np.isnan(gauge.values[0])) for gauge in gauges])
        self.steps, self.shares = int(lengths.sum()), lengths / lengths.sum()

    def __call__(self, rows: int, rng: np.random.Generator) -> Examples:
        parts: list[Examples] = []
        draws = max(rows // _ROWS_A_DRAW, _FEWEST_DRAWS)
        while len(parts) < draws:
            # A failure is a stretch without data, or a variant that never flows. Each gauge has other ones.
            gauge = self.gauges[rng.choice(len(self.gauges), p=self.shares)]
            if found := self._draw(gauge, rows // draws, rng):
                parts.append(found)
        return Examples.joined(parts)

    def _draw(self, gauge: Gauge, rows: int, rng: np.random.Generator) -> Examples | None:
        gauge, lead = replace(gauge, values=gauge.values.astype(np.float64)), Lead(1)
        if rng.uniform() >= _UNCHANGED:
            gauge, lead = _varied(gauge, rng), _lead(rng, 0.7)
        if foreseen := rng.uniform() < _WITH_FORECASTS:
            lead = _lead(rng, 0.35)
        # The signatures come from a record of any length, and from other years than the examples, as in use.
        length = _LONGEST_RECORD * (_SHORTEST_RECORD / _LONGEST_RECORD) ** rng.uniform() ** 1.3
        record, rest = _parted(gauge, round(min(length, _RECORD_SHARE * len(gauge))), rng)
        signatures = Signatures.of(record) if np.count_nonzero(record.values[0] > 0) >= 10 else None
        if signatures is None or signatures.scales[0] <= _DRIEST * known_mean(gauge.values[0]):
            return None
        days = _stretch(rest, _STRETCH, rng)
        if foreseen:
            days = _with_forecasts(days, rng)
        if rng.uniform() < 0.15:
            days = days.with_blanks((0.02, 0.3), rng)
        climatology = Climatology.of(signatures.scaled(record))
        ceiling = ceiling_of(gauge.values[0], _CEILING)
        found = importance_sample(
            days, signatures, climatology.features, lead, self.window, rows, rng, _OPENING, ceiling=ceiling
        )
        return found and found[1]


def _parted(gauge: Gauge, length: int, rng: np.random.Generator) -> tuple[Gauge, Gauge]:
    """Return a stretch and the rest. A blank step stands where the end is joined to the start."""
    order = np.roll(np.arange(len(gauge)), rng.integers(len(gauge)))
    values = np.where(order > 0, gauge.values[:, order], np.nan)
    turned = replace(gauge, values=values, seasons=gauge.seasons[order])
    return turned[:length], turned[length:]


def _stretch(gauge: Gauge, length: int, rng: np.random.Generator) -> Gauge:
    start = rng.integers(max(len(gauge) - length, 0) + 1)
    return gauge[start : start + length]


def _lead(rng: np.random.Generator, next_step: float) -> Lead:
    if rng.uniform() < next_step:
        return Lead(1)
    steps = round(1.5 * (LONGEST_LEAD / 1.5) ** rng.uniform())
    return Lead(steps, (None, None, None, "max", "max", "sum")[rng.integers(6)])


def _varied(gauge: Gauge, rng: np.random.Generator) -> Gauge:
    values, seasons = gauge.values.copy(), gauge.seasons
    if rng.uniform() < 0.25:
        # A basin that answers twice as fast.
        start, pairs = rng.integers(2), (len(gauge) - 1) // 2
        first = slice(start, start + 2 * pairs, 2)
        values, seasons = (values[:, first] + values[:, 1:][:, first]) / 2, seasons[first]
    values[0] = _varied_target(values[0], rng)
    for column, kind in enumerate(gauge.kinds, 1):
        if kind == AMOUNT:
            values[column] = _varied_amount(values[column], rng)
        if rng.uniform() < (0.08 if kind == AMOUNT else 0.25):
            values[column] = np.nan
    return Gauge(values, seasons, gauge.kinds)


def _with_forecasts(gauge: Gauge, rng: np.random.Generator) -> Gauge:
    """Give most amounts and half the states a simulated forecast, or now and then a perfect one."""
    chosen = [
        column
        for column, kind in enumerate(gauge.kinds, 1)
        if rng.uniform() < (0.95 if kind == AMOUNT else 0.5)
        and len(np.unique(gauge.values[column])) >= _FEWEST_FORECAST
    ]
    if rng.uniform() < 0.12:
        return replace(gauge, ahead=tuple(chosen))
    return replace(
        gauge, foreseen={column: partial(_forecast, gauge.values[column], rng) for column in chosen}
    )


def _forecast(series: Floats, rng: np.random.Generator, steps: Integers, ahead: int) -> Foresight:
    """Simulate runs of any skill. Some end early, and their calibration leaves errors of bias and spread."""
    climate = Climate.of(series, ahead)
    first, fading = 1 - 0.02 * 25 ** rng.uniform() ** 0.6, rng.uniform(4, 14)
    skill = first * np.exp(-((np.arange(ahead) / fading) ** 1.5))
    if rng.uniform() < 0.1:
        skill[rng.integers(1, ahead + 1) :] = 0
    skill = np.tile(skill[:, None], len(steps))
    mean, skill = climate.simulated(series, steps, skill, rng.uniform(-0.1, 0.5), rng)
    mean += skill * rng.normal(0, 0.06)
    return climate.foresight(mean, skill ** np.exp(rng.normal(0, 0.12)))


def _varied_target(flow: Floats, rng: np.random.Generator) -> Floats:
    if rng.uniform() < 0.3:
        # Wet and dry spells that last for years, as in Australia.
        knots = np.arange(0, len(flow) + 2000, rng.integers(500, 2000))
        flow = flow * np.exp(np.interp(np.arange(len(flow)), knots, rng.normal(0, 0.6, len(knots))))
    if rng.uniform() < 0.15:
        # A lake or an aquifer upstream.
        kept, known = rng.uniform(0.3, 0.9), ~np.isnan(flow)
        flow[known] = weighted_sums((1 - kept) * flow[known], kept)
    if rng.uniform() < 0.25:
        # A bed that swallows the low flows.
        flow = np.maximum(flow - quantiles(flow, [rng.uniform(0, 0.7)])[0], 0)
    return flow.clip(0) ** np.exp(rng.uniform(-0.25, 0.3)) if rng.uniform() < 0.5 else flow


def _varied_amount(rain: Floats, rng: np.random.Generator) -> Floats:
    if rng.uniform() < 0.5:
        # Rain is read at any hour, and dated by the start or by the end of its day.
        shift = rng.uniform(-0.4, 1)
        moved = rain * (rng.uniform(size=len(rain)) + 2 * abs(shift) - 1).clip(0, 1)
        rain = rain - moved + lagged(moved, -1 if shift > 0 else 1)
    if rng.uniform() < 0.25:
        # One rain gauge for the whole basin.
        rain = rain * np.exp(rng.uniform(0.2, 0.7) * rng.standard_normal(len(rain)))
    return rain
