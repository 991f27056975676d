"""The features of a gauge: last steps, weighted means, seasons, signatures, climatology and weather ahead.

The sets "rivers-1" and "rivers-2" differ in the last alone, and "rivers-3" adds the `Drift`. Only columns
that are known ahead are read at a later step. The factors and offsets were not tuned: they bring each feature
near a mean of 0 and a spread of 1. Saved weights were trained on them, so they must never change. Other
features need a new name in `FEATURE_SETS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from eqrn.checks import Floats, Integers
from eqrn.forecast.experts.rivers.gauge import AMOUNT, Gauge, Signatures, by_kind, magnified
from eqrn.forecast.inputs.ewma import ewma, known_share
from eqrn.forecast.inputs.future.climate import Foresight
from eqrn.forecast.inputs.leads import Lead
from eqrn.nn.pretrained.rivers import OFFSET, Inputs

SPANS = (4, 15, 60, 180)  # of the exponentially weighted means, in steps
_MONTH = 30  # the steps over which the lowest and the highest flow are taken
# Stores of soil water: what each loses in a step, in mean rains, and the steps that it remembers.
_STORES = ((0.6, 45), (0.6, 150), (1.0, 150))

# As `Climatology.features`.
ClimatologyFeatures = Callable[[Gauge, Integers], dict[str, Floats]]


@dataclass(frozen=True)
class RiverFeatures:
    """What is known of a gauge at some issue times. It is the same for every lead."""

    scaled: Gauge
    signatures: Signatures
    steps: Integers
    sequence: Floats  # (steps, window, channels)
    columns: dict[str, Floats]  # by name, in the network's order
    top: Floats  # as `Inputs` has it

    @classmethod
    def of(
        cls,
        gauge: Gauge,
        signatures: Signatures,
        climatology: ClimatologyFeatures,
        steps: Integers,
        window: int,
    ) -> Self:
        """The target must be known at the ``steps``."""
        scaled = signatures.scaled(gauge)
        recent = _recent(scaled.values, steps, window)
        columns = _of_target(scaled.values[0], recent[0], signatures, steps) | climatology(scaled, steps)
        sequence, top = _sequence(recent, gauge.kinds), np.full(len(steps), signatures.top)
        return cls(scaled, signatures, steps, sequence, columns | _of_weather(scaled, steps), top)._extended()

    def inputs(self, lead: Lead, rows: Integers | slice = slice(None)) -> Inputs:
        """Return the network's inputs at one lead, for some of the issue times."""
        scaled, signatures, steps, reach = self.scaled, self.signatures, self.steps[rows], np.log(lead.steps)
        fixed = [
            *signatures.statistics,
            reach,
            *(reach * (lead.aggregate == kind) for kind in ("max", "sum")),
        ]
        static = [
            np.array(list(self.columns.values()))[:, rows].T,
            *self._ahead(steps, lead),
            signatures.seasonal[:, scaled.seasons[steps]].T,
            np.tile(fixed, (len(steps), 1)),
        ]
        newest = scaled.values[0, steps], self.columns["change"][rows], self.top[rows]
        parts = self.sequence[rows], np.column_stack(static), *newest
        return Inputs(*(torch.from_numpy(np.nan_to_num(part)) for part in parts))

    def _ahead(self, steps: Integers, lead: Lead) -> list[Floats]:
        return _known_ahead(self.scaled, steps, lead)

    def _extended(self) -> Self:
        """Add what a later feature set knows of the past."""
        return self


class RiverFeaturesWithForecasts(RiverFeatures):
    """The coming weather may be uncertain. A column that is known ahead is a forecast of perfect skill."""

    def _ahead(self, steps: Integers, lead: Lead) -> list[Floats]:
        columns = []
        for place, kind in enumerate(self.scaled.kinds, 1):
            describe, count = (_coming_amount, 16) if kind == AMOUNT else (_coming_state, 5)
            if (coming := self._foresight(place, steps, lead.steps)) is None:
                columns.append(np.zeros((len(steps), count)))
                continue
            features = describe(coming, self.scaled.values[place, steps])
            columns.append(np.where(coming.skill.any(axis=0), features, 0).T)
        return columns

    def _foresight(self, place: int, steps: Integers, ahead: int) -> Foresight | None:
        """Return a column's coming values, scaled as its past ones are."""
        scaled, scale = self.scaled, self.signatures.scales[place]
        if place in scaled.ahead:
            later = _later(scaled.values[place], steps, ahead)[1:]
            return Foresight(later, later, np.ones(later.shape) * ~np.isnan(later).any(axis=0))
        if place not in scaled.foreseen or not scale:
            return None
        *values, skill = scaled.foreseen[place](steps, ahead)
        bounds = (0, None) if scaled.kinds[place - 1] == AMOUNT else (-4, 4)
        expected, upper = ((np.array(values) - self.signatures.centres[place]) / scale).clip(*bounds)
        return Foresight(expected, upper, skill)


class RiverFeaturesWithDrift(RiverFeaturesWithForecasts):
    """The years since the fit may show that the record was too dry or too wet."""

    def _extended(self) -> Self:
        assert self.signatures.drift is not None
        values, kinds = self.scaled.values, self.scaled.kinds
        drift, top = self.signatures.drift.features(values[0], by_kind(values, kinds)[0], self.steps)
        return replace(self, columns=self.columns | drift, top=top)


RIVERS_1, RIVERS_2, RIVERS_3 = "rivers-1", "rivers-2", "rivers-3"
FEATURE_SETS = {
    RIVERS_1: RiverFeatures,
    RIVERS_2: RiverFeaturesWithForecasts,
    RIVERS_3: RiverFeaturesWithDrift,
}


def _recent(scaled: Floats, steps: Integers, window: int) -> Floats:
    """Return each column over the window and the step before it, with the shape (columns, steps, places)."""
    recent = np.pad(scaled, ((0, 0), (window, 0)), constant_values=np.nan)[
        :, steps[:, None] + np.arange(window + 1)
    ]
    for place in reversed(range(window)):
        # An unknown past is taken to be like the step after it.
        gaps = np.isnan(recent[0, :, place])
        recent[0, gaps, place] = recent[0, gaps, place + 1]
    return recent


def _sequence(recent: Floats, kinds: tuple[str, ...]) -> Floats:
    logs, (amounts, states) = np.log(recent[0] + OFFSET), by_kind(recent[:, :, 1:], kinds)
    channels = [logs[:, 1:] / 2, magnified(np.diff(logs))]
    for column in (*(np.arcsinh(amount) / 1.5 for amount in amounts), *states):
        channels += [column, np.isnan(column)]
    return np.stack(channels, axis=-1)


def _of_target(flow: Floats, recent: Floats, signatures: Signatures, steps: Integers) -> dict[str, Floats]:
    level, logs, today = np.log(flow + OFFSET), np.log(recent + OFFSET), flow[steps]
    size, rise = np.abs(np.diff(level, prepend=np.nan)), np.maximum(np.diff(flow, prepend=np.nan), 0)
    usual = {span: np.log(ewma(flow, span, steps) + OFFSET) for span in SPANS}
    month = np.pad(level, (_MONTH, 0), constant_values=np.nan)[steps + np.arange(_MONTH + 1)[:, None]] / 2
    return {
        "change": logs[:, -1] - logs[:, -2],
        "flow": np.arcsinh(today) - 0.7,
        "flow over a high flow": np.arcsinh(2 * today / signatures.high),
        "difference": np.arcsinh(today - recent[:, -2]),
        "flow over its recent mean": magnified(logs[:, -1] - usual[SPANS[0]]),
        **{f"mean flow, {span}": usual[span] / 2 for span in SPANS},
        **{f"mean size of change, {span}": magnified(ewma(size, span, steps)) - 0.8 for span in SPANS[:3]},
        **{f"mean rise, {span}": np.log(ewma(rise, span, steps) + 0.003) / 2 + 1 for span in SPANS[1:3]},
        "mean squared rise": np.log(ewma(rise**2, SPANS[3], steps) + 1e-4) / 4,
        "mean logarithm": ewma(level, SPANS[2], steps) / 2,
        "lowest of ten steps": np.fmin.reduce(month[-10:]),
        "lowest of a month": np.fmin.reduce(month),
        "highest of a month": np.fmax.reduce(month),
    }


def _of_weather(scaled: Gauge, steps: Integers) -> dict[str, Floats]:
    amounts, states = by_kind(scaled.values, scaled.kinds)
    named = {f"amount {number}": amount for number, amount in enumerate(amounts, 1)}
    # How much of the past is unknown, which tells a short file from a quiet river.
    columns = {
        f"unknown share of {name}": 1 - known_share(column, SPANS[2], steps)
        for name, column in ({"flow": scaled.values[0]} | named).items()
    }
    for name, amount in named.items():
        columns[f"root of {name}"] = np.sqrt(amount[steps]) / 2
        columns[f"heavy {name}"] = np.arcsinh(amount[steps] / 8)
        for span in SPANS:
            columns[f"mean {name}, {span}"] = np.log(ewma(amount, span, steps) + 0.1) / 2
        drying = (1 + 0.7 * np.nan_to_num(states[0])).clip(0) if states else 1
        for store, (loss, span) in enumerate(_STORES, 1):
            deficit = _deficit(loss * drying - amount, span, steps)
            columns[f"deficit of {name} in store {store}"] = np.log1p(deficit) / 1.5 - 1
        for state in states[:1]:
            # Rain on cold days, for the snow that lies.
            cold = amount / (1 + np.exp(4 * (state + 0.8)))
            for span in SPANS[1:3]:
                columns[f"mean cold {name}, {span}"] = np.log(ewma(cold, span, steps) + 0.1) / 2
    for number, state in enumerate(states, 1):
        columns |= {f"mean state {number}, {span}": ewma(state, span, steps) for span in SPANS[:2]}
    return columns


def _known_ahead(scaled: Gauge, steps: Integers, lead: Lead) -> list[Floats]:
    """For each covariate: the three values of `_coming`, and whether they are known."""
    columns = []
    for place, kind in enumerate(scaled.kinds, 1):
        if place not in scaled.ahead:
            columns.append(np.zeros((len(steps), 4)))
            continue
        values = scaled.values[place]
        coming = _coming(values, steps, lead)
        coming = np.arcsinh(coming) / 1.5 if kind == AMOUNT else coming - values[steps]
        columns.append(np.column_stack([*coming, ~np.isnan(coming[0])]))
    return columns


def flag_channels(kinds: tuple[str, ...], columns: list[int]) -> list[int]:
    """Return the channels of the sequence that say whether these ``columns`` of a gauge are missing."""
    amounts, states = by_kind(np.arange(len(kinds) + 1.0), kinds)
    return [2 * place + 3 for place, column in enumerate([*amounts, *states]) if column in columns]


def _coming(values: Floats, steps: Integers, lead: Lead) -> Floats:
    """The values at the forecast's time and a step before, and the mean until then; NaN if one is unknown."""
    later = _later(values, steps, lead.steps)
    mean = later[1:].mean(axis=0)
    return np.where(np.isnan(mean), np.nan, [later[-1], later[-2], mean])


def _later(values: Floats, steps: Integers, ahead: int) -> Floats:
    """The values at each of the ``steps`` and at those after it, along the first axis."""
    return np.pad(values, (0, ahead), constant_values=np.nan)[steps + np.arange(ahead + 1)[:, None]]


def _coming_amount(coming: Foresight, today: Floats) -> Floats:
    """The rain of the last three steps up to the forecast's time, of all until then, and of the wettest."""
    expected, upper = (np.vstack([np.zeros(len(today)), np.nan_to_num(today), part]) for part in coming[:2])
    doubt = np.sqrt(((coming.upper - coming.expected) ** 2).sum(axis=0))
    spans = [coming.expected.mean(axis=0), coming.expected.sum(axis=0) / 2, doubt, coming.upper.max(axis=0)]
    amounts = np.arcsinh([*expected[-3:], *upper[-3:], *spans]) / 1.5
    heavy = np.arcsinh(np.array([*expected[-2:], upper[-2:].sum(axis=0) / 2]) / 8)
    return np.array([*amounts, *heavy, np.ones(len(today)), coming.skill[-1], coming.skill.mean(axis=0)])


def _coming_state(coming: Foresight, today: Floats) -> Floats:
    """The warming from today to the last two steps and to the mean until then, and how sure that is."""
    change = np.nan_to_num(np.vstack([today, coming.expected]) - today)
    return np.array(
        [*2 * change[-2:], 2 * change[1:].mean(axis=0), coming.expected[-1] / 2, coming.skill[-1]]
    )


def _deficit(losses: Floats, span: int, steps: Integers) -> Floats:
    """What a store lacks that was full ``span`` steps ago and spills its surplus: the largest recent loss."""
    total = np.cumsum(np.concatenate([np.zeros(span), np.nan_to_num(losses)]))
    # The least of each run of ``size`` totals, with the size doubled until two runs cover the span.
    least, size = total, 1
    while 2 * size <= span + 1:
        least, size = np.minimum(least[:-size], least[size:]), 2 * size
    return total[steps + span] - np.minimum(least[steps], least[steps + span + 1 - size])
