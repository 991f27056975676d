"""What a pooled network sees of a gauge: its last steps, fading means, the season, profile and habits.

Only columns that are known ahead are read at a later step. As in a profile, the factors and offsets belong to
the saved format.
"""

from collections.abc import Callable

import numpy as np
import torch

from eqrn.checks import Floats, Integers
from eqrn.forecast.fading import fading_mean, known_share
from eqrn.forecast.leads import Lead
from eqrn.forecast.pooled.gauge import AMOUNT, Gauge, Profile, by_kind, magnified
from eqrn.nn.pooled import OFFSET, Inputs

SPANS = (4, 15, 60, 180)  # of the fading means, in steps
_MONTH = 30
# Stores of soil water: what each loses in a step, in mean rains, and the steps that it remembers.
_STORES = ((0.6, 45), (0.6, 150), (1.0, 150))

# As `Habits.features`.
HabitFeatures = Callable[[Gauge, Integers], Floats]


def network_inputs(
    gauge: Gauge, profile: Profile, habits: HabitFeatures, steps: Integers, lead: Lead, window: int
) -> Inputs:
    """Return the inputs of forecasts that are issued at ``steps``, where the target must be known."""
    gauge = profile.scaled(gauge)
    scaled = gauge.values
    flow, (amounts, states) = scaled[0], by_kind(scaled, gauge.kinds)
    level = np.log(flow + OFFSET)
    change, rise = np.diff(level, prepend=np.nan), np.maximum(np.diff(flow, prepend=np.nan), 0)
    recent = np.pad(scaled, ((0, 0), (window, 0)), constant_values=np.nan)[
        :, steps[:, None] + np.arange(window + 1)
    ]
    for place in reversed(range(window)):
        # An unknown past is taken to be like the step after it.
        gaps = np.isnan(recent[0, :, place])
        recent[0, gaps, place] = recent[0, gaps, place + 1]
    logs = np.log(recent[0] + OFFSET)
    channels = [logs[:, 1:] / 2, magnified(np.diff(logs))]
    recent_amounts, recent_states = by_kind(recent[:, :, 1:], gauge.kinds)
    for column in (*(np.arcsinh(amount) / 1.5 for amount in recent_amounts), *recent_states):
        channels += [column, np.isnan(column)]

    def fading(values: Floats, spans: tuple[int, ...] = SPANS) -> Floats:
        return np.array([fading_mean(values, span, steps) for span in spans])

    today, usual = flow[steps], np.log(fading(flow) + OFFSET)
    month = np.pad(level, (_MONTH, 0), constant_values=np.nan)[steps + np.arange(_MONTH + 1)[:, None]] / 2
    static = [
        logs[:, -1] - logs[:, -2],
        np.arcsinh(today) - 0.7,
        np.arcsinh(2 * today / profile.high),
        np.arcsinh(today - recent[0, :, -2]),
        magnified(logs[:, -1] - usual[0]),
        *usual / 2,
        *magnified(fading(np.abs(change), SPANS[:3])) - 0.8,
        *np.log(fading(rise, SPANS[1:3]) + 0.003) / 2 + 1,
        *np.log(fading(rise**2, SPANS[3:]) + 1e-4) / 4,
        *fading(level, SPANS[2:3]) / 2,
        np.fmin.reduce(month[-10:]),
        np.fmin.reduce(month),
        np.fmax.reduce(month),
        *habits(gauge, steps),
        # How much of the past is unknown, which tells a short file from a quiet river.
        *(1 - known_share(column, SPANS[2], steps) for column in (flow, *amounts)),
    ]
    for amount in amounts:
        static += [np.sqrt(amount[steps]) / 2, np.arcsinh(amount[steps] / 8)]
        static += list(np.log(fading(amount) + 0.1) / 2)
        drying = (1 + 0.7 * np.nan_to_num(states[0])).clip(0) if states else 1
        static += [
            np.log1p(_deficit(loss * drying - amount, span, steps)) / 1.5 - 1 for loss, span in _STORES
        ]
        for state in states[:1]:
            # Rain on cold days, for the snow that lies.
            static += list(np.log(fading(amount / (1 + np.exp(4 * (state + 0.8))), SPANS[1:3]) + 0.1) / 2)
    for state in states:
        static += list(fading(state, SPANS[:2]))
    for place, kind in enumerate(gauge.kinds, 1):
        coming = _coming(scaled[place], steps, lead) if place in gauge.ahead else np.full((3, 1), np.nan)
        coming = np.arcsinh(coming) / 1.5 if kind == AMOUNT else coming - scaled[place, steps]
        static += [np.broadcast_to(part, len(steps)) for part in (*coming, ~np.isnan(coming[0]))]
    reach = np.log(lead.steps)
    fixed = [*profile.signatures, reach, *(reach * (lead.aggregate == kind) for kind in ("max", "sum"))]
    table = [*static, *profile.seasonal[:, gauge.seasons[steps]], np.tile(fixed, (len(steps), 1))]
    newest = today, logs[:, -1] - logs[:, -2], np.full(len(steps), profile.top)
    parts = np.stack(channels, axis=-1), np.column_stack(table), *newest
    return Inputs(*(torch.from_numpy(np.nan_to_num(part, copy=False)) for part in parts))


def flag_channels(kinds: tuple[str, ...], columns: list[int]) -> list[int]:
    """Return the channels of the sequence that say whether these ``columns`` of a gauge are missing."""
    amounts, states = by_kind(np.arange(len(kinds) + 1.0), kinds)
    return [2 * place + 3 for place, column in enumerate([*amounts, *states]) if column in columns]


def _coming(values: Floats, steps: Integers, lead: Lead) -> Floats:
    """The values at the forecast's time and a step before, and the mean until then; NaN if one is unknown."""
    later = np.pad(values, (0, lead.steps), constant_values=np.nan)[
        steps + np.arange(lead.steps + 1)[:, None]
    ]
    mean = later[1:].mean(axis=0)
    return np.where(np.isnan(mean), np.nan, [later[-1], later[-2], mean])


def _deficit(losses: Floats, span: int, steps: Integers) -> Floats:
    """What a store lacks that was full ``span`` steps ago and spills its surplus: the largest recent loss."""
    total = np.cumsum(np.concatenate([np.zeros(span), np.nan_to_num(losses)]))
    # The least of each run of ``size`` totals, with the size doubled until two runs cover the span.
    least, size = total, 1
    while 2 * size <= span + 1:
        least, size = np.minimum(least[:-size], least[size:]), 2 * size
    return total[steps + span] - np.minimum(least[steps], least[steps + span + 1 - size])
