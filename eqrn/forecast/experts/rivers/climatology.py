"""What a gauge's record says of the step after one like today's, as inputs of a pooled network.

These are crude forecasts: means by level and by season, and a ridge regression. The network has met them from
records of every length, so it knows how far to trust them. The factors and offsets belong to the feature
set "rivers-1", and must never change.
"""

from dataclasses import dataclass

import numpy as np

from eqrn.checks import Booleans, Floats, Integers
from eqrn.forecast.experts.rivers.gauge import (
    AMOUNT,
    SEASONS,
    Gauge,
    by_kind,
    known_mean,
    lagged,
    magnified,
    quantiles,
    seasonal_means,
)
from eqrn.forecast.inputs.ewma import ewma
from eqrn.nn.pretrained.rivers import OFFSET

# Means are kept at these quantiles of the flow, and smoothed over their neighbours.
_LEVELS = [0.05, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.975, 0.99, 0.997]
_PLACES = np.arange(len(_LEVELS))
_NEIGHBOURS = np.exp(-0.5 * (_PLACES[:, None] - _PLACES) ** 2)
# How many rows of the overall mean each estimate starts from.
_LEVEL_ROWS, _SEASON_ROWS, _RIDGE_ROWS = 5, 30, 20


@dataclass(frozen=True)
class Climatology:
    """Learnt from a gauge's values as its signatures scale them."""

    levels: Floats  # of the target's logarithm, rising
    by_level: Floats  # (features, levels)
    by_season: Floats  # (features, seasons)
    normals: Floats  # (states, seasons)
    slopes: Floats  # (terms, features)

    @classmethod
    def of(cls, scaled: Gauge, among: Booleans | None = None) -> "Climatology":
        """Learn from what followed the steps ``among``, by default all."""
        flow, (amounts, states) = scaled.values[0], by_kind(scaled.values, scaled.kinds)
        logs = np.log(flow + OFFSET)
        known = ~np.isnan(flow + lagged(flow, -1))
        steps = np.flatnonzero(known if among is None else known & among)
        rise, change = np.maximum(flow[steps + 1] - flow[steps], 0), logs[steps + 1] - logs[steps]
        coming, seasons = [amount[steps + 1] for amount in amounts], scaled.seasons[steps]

        levels = quantiles(logs, _LEVELS) + 1e-6 * _PLACES
        places = np.rint(np.interp(logs[steps], levels, _PLACES)).astype(int)

        def at_level(values: Floats) -> Floats:
            sums, counts = (_NEIGHBOURS @ np.bincount(places, w, len(levels)) for w in (values, None))
            return (sums + _LEVEL_ROWS * known_mean(values)) / (counts + _LEVEL_ROWS)

        by_level = [
            _PLACES / 4 - 1.4,
            np.log(at_level(np.sqrt(rise)) + 0.01) + 1.5,
            np.log(at_level(rise) + 0.002) / 2 + 1,
            np.log(at_level(rise**2) + 1e-4) / 4,
            at_level(magnified(change)),
            at_level(np.abs(magnified(change))) - 0.7,
        ]
        by_season = [np.log(seasonal_means(rise**1.5, seasons, _SEASON_ROWS) + 0.001) / 3 + 0.5]
        for amount in coming:
            heavy = np.maximum(amount - 5, 0) ** 1.5
            by_season.append(np.log(seasonal_means(amount**2, seasons, _SEASON_ROWS) + 0.5) / 2 - 0.8)
            by_season.append(np.log(seasonal_means(heavy, seasons, _SEASON_ROWS) + 0.02) / 2)
        normals = np.reshape([seasonal_means(state, scaled.seasons) for state in states], (-1, SEASONS))

        terms = _terms(scaled, normals, steps)
        inverse = np.linalg.inv(terms @ terms.T + _RIDGE_ROWS * np.eye(len(terms)))
        outcomes = [
            magnified(change),
            np.arcsinh(np.maximum(change, 0) / 0.3),
            np.arcsinh(rise / (np.sqrt(known_mean(rise**2)) + 1e-3)),
            *(np.sqrt(np.nan_to_num(amount, nan=1.0)) for amount in coming),
        ]
        outcomes.append(np.abs(outcomes[0] - inverse @ (terms @ outcomes[0]) @ terms))
        slopes = inverse @ (terms @ np.transpose(outcomes))
        return cls(levels, np.array(by_level), np.array(by_season), normals, slopes)

    def features(self, scaled: Gauge, steps: Integers) -> dict[str, Floats]:
        """Return each feature at the ``steps``, by name and in the network's order."""
        logs = np.log(scaled.values[0, steps] + OFFSET)
        by_level = [np.interp(logs, self.levels, values) for values in self.by_level]
        expected = (self.slopes.T @ _terms(scaled, self.normals, steps)).clip(-5, 6)
        values = [*by_level, *self.by_season[:, scaled.seasons[steps]], *expected]
        return dict(zip(_names(scaled.kinds.count(AMOUNT)), values, strict=True))


def _names(amounts: int) -> list[str]:
    numbered = [f"amount {number}" for number in range(1, amounts + 1)]
    by_level = ["rank", "root of the rise", "rise", "squared rise", "change", "size of the change"]
    by_season = ["rise", *(f"{kind} {name}" for name in numbered for kind in ("squared", "heavy"))]
    expected = ["change", "relative rise", "rise", *numbered, "error of the change"]
    return [
        *(f"{name} at this level" for name in by_level),
        *(f"{name} in this season" for name in by_season),
        *(f"expected {name}" for name in expected),
    ]


def _terms(scaled: Gauge, normals: Floats, steps: Integers) -> Floats:
    """The regression's inputs. A ridge treats sine and cosine alike, so the year may start at any time."""
    padded = np.pad(scaled.values, ((0, 0), (2, 0)), constant_values=np.nan)
    recent = padded[:, np.array([steps + 2, steps + 1, steps])]  # the newest first
    (amounts, states), logs = by_kind(recent, scaled.kinds), np.log(recent[0] + OFFSET)
    level, (change, earlier) = logs[0], np.nan_to_num(logs[:-1] - logs[1:])
    angle = 2 * np.pi * scaled.seasons[steps] / SEASONS
    year, pace = np.array([np.cos(angle), np.sin(angle)]), magnified(change)
    usual = ewma(np.log(scaled.values[0] + OFFSET), 15, steps)
    terms = [np.ones(len(steps)), level, level**2 / 3, level - usual, *year, *level * year]
    terms += [change, pace, np.abs(pace), magnified(earlier)]
    for amount in (np.nan_to_num(amount, nan=1.0) for amount in amounts):
        root = np.sqrt(amount[0])
        terms += [*np.sqrt(amount), amount[0] / 4, amount[0] * level / 8, *root * year]
        terms += [root * level / 2, root * pace / 2]
        for state in states[:1]:
            terms += [root * state[0] / 2, 2 * root * (state[0] - state[1])]
    for state, normal in zip(states, normals, strict=True):
        anomaly = 2 * (state[0] - normal[scaled.seasons[steps]])
        terms += [anomaly, *anomaly * year, 2 * (state[0] - state[1])]
    return np.nan_to_num(np.array(terms), copy=False)
