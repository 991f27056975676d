"""`Tail`: what every model returns, and what quantiles, scores and warnings are computed from."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eqrn.checks import Booleans, Floats, as_floats, probabilities, side_sign
from eqrn.distributions.gpd import GPD, expm1_over, return_periods
from eqrn.errors import EqrnError

# 1 - 0.8 is not exactly 0.2, yet the threshold's own level must count as inside the tail.
_ROUNDING = 1 + 1e-9


class Tail:
    """A threshold, the probability of exceeding it and a GPD beyond it, one set per row.

    Beyond the threshold ``u``, ``P(Y > v) = probability (1 + shape (v - u) / scale)^(-1 / shape)``.

    Parameters
    ----------
    threshold, scale, shape, probability
        Numbers, or one per row. A row with a NaN has no forecast, and all its results are NaN.
    side
        With ``"lower"`` the tail lies under the threshold and "exceed" means "fall below". Levels stay
        true probabilities, so 0.001 is extreme, and values stay in the data's own units.
    body
        Less extreme quantiles, as ``{exceedance probability: values}``. The logarithm of the exceedance
        probability is interpolated linearly between them and the threshold.
    index
        Labels of the rows, such as times.

    Methods that take levels return one row per row and one column per level; one level gives a vector.
    Methods that take values accept one for all rows or one for each.

    >>> tail = Tail(threshold=[10.0, 20.0], scale=2.0, shape=0.0, probability=0.2)
    >>> tail.quantile(0.998).round(2)
    array([19.21, 29.21])
    """

    def __init__(
        self,
        threshold: ArrayLike,
        scale: ArrayLike,
        shape: ArrayLike,
        probability: ArrayLike,
        *,
        side: str = "upper",
        body: Mapping[float, ArrayLike] | None = None,
        index: Any = None,
    ) -> None:
        self._sign = side_sign(side)
        self.side = side
        self.index = index
        given = {"threshold": threshold, "scale": scale, "shape": shape, "probability": probability}
        arrays = [as_floats(name, values) for name, values in given.items()]
        try:
            missing = np.isnan(np.broadcast_arrays(*arrays)).any(axis=0)
        except ValueError:
            sizes = ", ".join(f"{name} {array.size}" for name, array in zip(given, arrays, strict=True))
            raise EqrnError(f"The numbers of rows differ: {sizes}. Give one value, or one a row.") from None
        self.threshold, self.scale, self.shape, self.probability = (
            np.where(missing, np.nan, array) for array in arrays
        )
        if np.any((self.probability <= 0) | (self.probability > 1)):
            raise EqrnError("probability, the chance of exceeding the threshold, must lie in (0, 1].")
        self._excess = GPD(self.scale, self.shape)
        self.body = {
            float(chance): np.where(missing, np.nan, as_floats("body", values))
            for chance, values in sorted((body or {}).items(), reverse=True)
        }
        # The body and the threshold, turned into an upper tail: values rise and probabilities fall.
        self._knots = [(self._sign * values, np.asarray(chance)) for chance, values in self.body.items()]
        self._knots.append((self._sign * self.threshold, self.probability))
        if any(np.any((high < low) | (drop <= 0)) for low, high, _, drop in self._segments()):
            raise EqrnError("body must hold quantiles that do not cross and stop short of the threshold.")

    def __len__(self) -> int:
        return self.threshold.size

    def __getitem__(self, rows: Any) -> "Tail":
        """Select rows by position, slice or mask."""
        return Tail(
            self.threshold[rows],
            self.scale[rows],
            self.shape[rows],
            self.probability[rows],
            side=self.side,
            body={chance: values[rows] for chance, values in self.body.items()},
            index=None if self.index is None else self.index[rows],
        )

    def __repr__(self) -> str:
        return f"<Tail: {self.side} side, {len(self)} row{'s' * (len(self) != 1)}>"

    def quantile(self, level: ArrayLike) -> Floats:
        """Return ``u + scale / shape ((probability / (1 - level))^shape - 1)`` for each row and level."""
        return self._by_level(self._value_at(self._chance(level)), np.ndim(level))

    def return_level(self, period: ArrayLike) -> Floats:
        """Return the value exceeded with probability ``1 / period``; the period counts rows, not years."""
        return self._by_level(self._value_at(self._covered(1 / return_periods(period))), np.ndim(period))

    def expected_shortfall(self, level: ArrayLike) -> Floats:
        """Return the mean of the values beyond the quantile; infinite for a shape of 1 or more."""
        chance = self._chance(level)
        start = self._value_at(chance)
        return self._by_level(start + self._integral(start, np.asarray(np.inf)) / chance, np.ndim(level))

    def exceedance_probability(self, value: ArrayLike) -> Floats:
        """Return the probability of exceeding ``value``.

        Short of the least extreme quantile known, this is that quantile's probability, which is a lower
        bound. `is_bound` marks those rows.
        """
        return self._survival(self._oriented("value", value))

    def is_bound(self, value: ArrayLike) -> Booleans:
        """Mark the rows for which results at ``value`` are only a lower bound."""
        return self._oriented("value", value) < self._knots[0][0]

    def layer_loss(self, attachment: ArrayLike, limit: ArrayLike = np.inf) -> Floats:
        """Return the expected loss in a layer, ``E[min(max(Y - attachment, 0), limit)]``.

        Where `is_bound` marks the attachment, this is a lower bound.
        """
        start, width = self._oriented("attachment", attachment), as_floats("limit", limit)
        if not np.all(width > 0):
            raise EqrnError(f"limit is {width.min():g}; the width of a layer must be positive.")
        return self._integral(start, start + width)

    def log_density(self, value: ArrayLike) -> Floats:
        """Return the log density of the response, NaN where `is_bound` marks the value."""
        v = self._oriented("value", value)
        threshold = self._knots[-1][0]
        result = np.log(self.probability) + self._excess.log_density(v - threshold)
        result = np.where(v < threshold, np.nan, result)
        with np.errstate(all="ignore"):
            for low, high, chance, drop in self._segments():
                rate = drop / (high - low)
                result = np.where((low <= v) & (v < high), np.log(chance * rate) - rate * (v - low), result)
        return result

    def density(self, value: ArrayLike) -> Floats:
        """Return the density of the response; beyond the threshold it integrates to ``probability``."""
        return np.exp(self.log_density(value))

    def sample(self, size: int = 1, random_state: Any = None) -> Floats:
        """Draw ``size`` values for each row, given that its threshold is exceeded."""
        return self.threshold[..., None] + self._sign * self._excess.sample(size, random_state)

    def _segments(self) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Yield each piece of the body: its ends, the probability at its start and its fall in log units."""
        for (low, chance), (high, next_chance) in zip(self._knots, self._knots[1:], strict=False):
            yield low, high, chance, np.log(chance / next_chance)

    def _oriented(self, name: str, value: ArrayLike) -> Floats:
        values = as_floats(name, value)
        try:
            np.broadcast_shapes(values.shape, self.threshold.shape)
        except ValueError:
            raise EqrnError(
                f"{name} has {values.size} entries for {len(self)} rows. Give one value, or one a row."
            ) from None
        return self._sign * values

    def _chance(self, level: ArrayLike) -> Floats:
        levels = probabilities("level", level)
        return self._covered(1 - levels if self.side == "upper" else levels)

    def _covered(self, chance: Floats) -> Floats:
        """Check exceedance probabilities, and give them leading axes that broadcast against the rows."""
        known = self._knots[0][1]
        limit = np.min(known, initial=1.0, where=~np.isnan(known))
        if np.any(chance > limit * _ROUNDING):
            upper = self.side == "upper"
            asked, edge = (1 - chance.max(), 1 - limit) if upper else (chance.max(), limit)
            raise EqrnError(
                f"The level {asked:g} is outside this {self.side} tail, which covers levels from {edge:g} "
                f"{'up' if upper else 'down'}. Ask for a level in that range, such as "
                f"{0.999 if upper else 0.001}, or fit with a less extreme threshold."
            )
        return chance.reshape(chance.shape + (1,) * self.threshold.ndim)

    def _by_level(self, oriented: Floats, level_axes: int) -> Floats:
        return self._sign * np.moveaxis(oriented, range(level_axes), range(-level_axes, 0))

    def _value_at(self, chance: Floats) -> Floats:
        hazard = np.maximum(np.log(self.probability / chance), 0)
        value = self._knots[-1][0] + self.scale * expm1_over(self.shape, hazard)
        for low, high, start, drop in reversed(list(self._segments())):
            share = np.log(start / chance) / drop
            value = np.where(share < 1, low + np.maximum(share, 0) * (high - low), value)
        return value

    def _survival(self, v: Floats) -> Floats:
        threshold = self._knots[-1][0]
        result = self.probability * self._excess.exceedance_probability(v - threshold)
        with np.errstate(all="ignore"):
            for low, high, chance, drop in reversed(list(self._segments())):
                share = np.where(v > low, (v - low) / (high - low), 0)
                result = np.where(v < high, chance * np.exp(-drop * share), result)
        return result

    def _integral(self, start: Floats, stop: Floats) -> Floats:
        """Integrate the exceedance probability over values, piece by piece in closed form."""
        (first, first_chance), threshold = self._knots[0], self._knots[-1][0]
        total = first_chance * (np.minimum(stop, first) - np.minimum(start, first))
        with np.errstate(all="ignore"):
            for low, high, chance, drop in self._segments():
                rate = drop / (high - low)
                a, b = np.clip(start, low, high) - low, np.clip(stop, low, high) - low
                total = total + np.where(b > a, chance * np.exp(-rate * a) * expm1_over(-rate, b - a), 0)
            # In terms of the cumulative hazard h, the integrand is scale exp((shape - 1) h).
            a, b = self._excess._hazard(start - threshold), self._excess._hazard(stop - threshold)
            beyond = self.scale * np.exp((self.shape - 1) * a) * expm1_over(self.shape - 1, b - a)
        return total + self.probability * np.where(np.isinf(a), 0, beyond)
