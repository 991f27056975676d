"""Scales learnt from training rows: for a network's inputs, and for step 1's response."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from eqrn.checks import Floats
from eqrn.models.preprocessing.rows import Rows
from eqrn.nn.batches import Tensors

# Scales are learnt from at most this many rows, which fix them well enough.
_MOST_ROWS = 100_000
# The next four were chosen on simulations and on the first halves of ten rivers.
# A variable is skewed if its 1% and 99% quantiles lie this many times as far from the median as each other.
_SKEWED = 3.0
# A column with a higher autocorrelation has its change as an input too.
_PERSISTENT = 0.8
# A warp turns logarithmic at this share of the median, and linear again at this share of the largest values.
_KNEE, _TOP = 0.3, 0.15
# Far beyond anything a network has seen, yet safe in single precision.
_LARGEST_INPUT = 1e6


@dataclass(frozen=True)
class Warp:
    """A rising map of one variable: ``asinh(d / knee) + d / top`` with ``d = x - origin``, or just ``d``.

    For a skewed variable it is linear at the short end, logarithmic through the bulk and linear again
    among the largest values. A plain logarithm would turn a small error in a flood into a huge forecast.
    """

    origin: float
    knee: float = 0.0  # 0 for a variable that is not skewed
    top: float = 0.0

    @classmethod
    def learn(cls, x: Floats) -> "Warp":
        """Choose by the ratio of the two sides' lengths, which no shift, unit or mirroring changes."""
        low, middle, high = np.quantile(x, [0.01, 0.5, 0.99])
        above, below = high - middle, middle - low
        if max(above, below) <= _SKEWED * min(above, below) or len(np.unique(x)) < 10:
            return cls(float(middle))
        sign = 1.0 if above > below else -1.0
        origin = np.quantile(sign * x, 0.001)
        distance = np.sort(sign * x - origin)
        largest = distance[-max(3, len(x) // 500) :].mean()
        return cls(
            float(sign * origin), float(_KNEE * np.median(distance[distance > 0])), float(_TOP * largest)
        )

    def logarithmic(self, x: Floats) -> Floats:
        """Return the map without its linear top."""
        return np.arcsinh((x - self.origin) / self.knee) if self.knee else x - self.origin

    def exponential(self, t: Floats) -> Floats:
        """Return the inverse of `logarithmic`."""
        return self.origin + (self.knee * np.sinh(t) if self.knee else t)

    def forward(self, x: Floats) -> Floats:
        return self.logarithmic(x) + ((x - self.origin) / self.top if self.knee else 0)

    def inverse(self, t: Floats) -> Floats:
        if not self.knee:
            return t + self.origin
        # Newton's method on a + ratio sinh(a) = |t|. That is convex, so it falls steadily to the root.
        size, ratio = np.abs(t), self.knee / self.top
        a = np.minimum(size, np.arcsinh(size / ratio))
        for _ in range(12):
            step = (a + ratio * np.sinh(a) - size) / (1 + ratio * np.cosh(a))
            a -= step
            if not (np.abs(step) > 1e-8).any():  # The next would be lost in rounding.
                break
        return self.origin + np.sign(t) * self.knee * np.sinh(a)


@dataclass(frozen=True)
class Channel:
    """One input of a network, made from one column."""

    column: int
    warp: Warp
    kind: str  # "level", "magnitude", "raw", or "change" from the row before
    centre: float
    spread: float
    # Between the mean and spread of hypot(1, z) for a uniform z, 1.38 and 0.31, and a normal, 1.35 and 0.41.
    magnitude_centre: float = 1.37
    magnitude_spread: float = 0.35

    def values(self, table: Floats) -> Floats:
        x = table[:, self.column]
        if self.kind != "raw":
            x = self.warp.logarithmic(x)
        if self.kind == "change":
            return np.arcsinh(np.diff(x, prepend=x[:1]) / self.spread)
        z = np.clip((x - self.centre) / self.spread, -_LARGEST_INPUT, _LARGEST_INPUT)
        if self.kind == "magnitude":  # A smooth |z|. Spread often depends on size, whatever the sign.
            return (np.hypot(1, z) - self.magnitude_centre) / self.magnitude_spread
        return z


@dataclass(frozen=True)
class Scaling:
    """The channels of the lagged columns and of the static ones."""

    lagged: list[Channel]
    static: list[Channel]

    @classmethod
    def learn(cls, rows: Rows, warped: bool, derived: bool) -> "Scaling":
        """Standardise each column, after a `Warp` if ``warped``. ``derived`` adds further channels."""
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        before = rows.table[rows.last - 1] if derived and rows.window > 1 else None
        lagged = _channels(rows.table[rows.last], before, warped, derived)
        return cls(lagged, _channels(rows.static, None, warped, derived))

    def newest(self, rows: Rows) -> Iterator[Floats]:
        """Yield each channel's value at the end of every window, then the static ones."""
        for channel in self.lagged:
            yield channel.values(rows.table)[rows.last]
        for channel in self.static:
            yield channel.values(rows.static)

    def tensors(self, rows: Rows, **given: Floats) -> Tensors:
        """Return the scaled inputs of ``rows``, with any further fields of `Tensors`."""
        blank = {
            "guide": np.empty((len(rows), 0)),
            "offset": np.zeros(len(rows)),
            "target": np.zeros(len(rows)),
            "weight": np.ones(len(rows)),
        }
        return Tensors(
            table=_apply(self.lagged, rows.table),
            first=torch.from_numpy(rows.last - rows.window + 1),
            window=rows.window,
            changes=sum(channel.kind == "change" for channel in self.lagged),
            static=_apply(self.static, rows.static),
            **{name: torch.from_numpy(values).float() for name, values in (blank | given).items()},
        )


def _channels(table: Floats, before: Floats | None, warped: bool, derived: bool) -> list[Channel]:
    levels, others, changes = [], [], []
    for column, x in enumerate(table.T):
        warp = Warp.learn(x) if warped else Warp(0.0)
        level, distinct = warp.logarithmic(x), len(np.unique(x))
        # A rare category, standardised, would be a huge input; and a constant column is ignored.
        spread = np.ptp(level) / 2 if distinct == 2 else robust_spread(level) if warped else level.std()
        levels.append(
            Channel(column, warp, "level", float(level.mean()), float(spread) if distinct > 1 else np.inf)
        )
        if not derived or distinct < 3:
            continue
        if warp.knee:
            others.append(Channel(column, warp, "raw", float(x.mean()), max(float(x.std()), warp.top)))
        else:
            others.append(Channel(column, warp, "magnitude", levels[-1].centre, levels[-1].spread))
        if before is not None:
            change = level - warp.logarithmic(before[:, column])
            if 0 < change.var() < 2 * (1 - _PERSISTENT) * level.var():
                changes.append(Channel(column, warp, "change", 0.0, float(np.abs(change).mean())))
    return levels + others + changes


def robust_spread(x: Floats) -> float:
    """Return the standard deviation, with the outermost values pulled in; 1 if there is none."""
    return float(np.clip(x, *np.quantile(x, [0.002, 0.998])).std() or x.std() or 1.0)


def _apply(channels: list[Channel], table: Floats) -> torch.Tensor:
    scaled = np.empty((len(table), len(channels)), dtype=np.float32)
    for place, channel in enumerate(channels):
        scaled[:, place] = channel.values(table)
    # Missing values lie only in rows that no window uses.
    return torch.from_numpy(np.nan_to_num(scaled, copy=False, posinf=np.inf, neginf=-np.inf))
