"""The simple tail that step 2's network starts from. It follows step 1's quantiles, and a few inputs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch

from eqrn.checks import Floats, Integers
from eqrn.models.preprocessing.rows import Quantiles, Rows, Sample
from eqrn.models.preprocessing.scaling import Scaling
from eqrn.models.tail.guide import Guide
from eqrn.models.tail.posterior import Posterior, SparsePrior, input_chances
from eqrn.nn.heads import bounded_shape

_MOST_ROWS = 20_000
# The headroom has an effect only where it varies by this much among the excesses, on its scale from 0 to 1.
_TELLING_HEADROOM = 0.3
# Of weighing the evidence and fitting again.
_ROUNDS = 3

# Prior chances that an effect is nil, small, large or free: on log nu, then on the raw shape.
# Tuned on fresh simulations.
_NIL, _FREE = (1, 0, 0, 0), (0, 0, 0, 1)
_OF_AN_INPUT = ((0, 0.7, 0.3, 0), (0.1, 0.85, 0.05, 0))
# Step 1's errors make its features noisy, and a far quantile magnifies noise in the shape.
_OF_THE_GUIDE = ((0.5, 0.4, 0.1, 0), (0.98, 0.016, 0.004, 0))


@dataclass(frozen=True)
class TailStart:
    """``nu = weights @ (1, threshold - floor, distances between step 1's quantiles)``, and one shape.

    No weight is negative, so ``nu`` is positive for any row and grows no faster than step 1's forecast.
    The headroom, the features of the `Guide` and the newest inputs bend ``log nu`` and the shape, each as far
    as the evidence for it goes.
    """

    floor: float
    weights: Floats
    raw_shape: float
    bounds: tuple[float, float]
    guide: Guide
    effects: Floats  # (features, 2): on log nu and on the raw shape
    inputs: Scaling | None = None  # None in a constant tail, and in a model of format 1
    # In standard deviations. An input's effect levels off towards this, so no new row can blow the tail up.
    reach: float = 2.5

    @classmethod
    def fit(cls, sample: Sample, bounds: tuple[float, float], follows: bool, varying: bool) -> "TailStart":
        """Fit to the excesses. Unless it ``follows`` step 1, the tail is constant."""
        return cls._with_posterior(sample, bounds, follows, varying)[0]

    @classmethod
    def cross_fit(
        cls, sample: Sample, bounds: tuple[float, float], follows: bool, varying: bool
    ) -> tuple["TailStart", Floats]:
        """Return the fit, and how ``log nu`` and the raw shape of each excess move without its fold."""
        start, posterior, used = cls._with_posterior(sample, bounds, follows, varying)
        moves = np.zeros((len(sample), 2))
        if follows:
            moves[used] = posterior.held_out_moves(sample.folds[used])
        return start, moves[sample.excess > 0]

    @classmethod
    def _with_posterior(
        cls, sample: Sample, bounds: tuple[float, float], follows: bool, varying: bool
    ) -> tuple["TailStart", Posterior, Integers]:
        """Return the fit, its posterior, and the rows that it used."""
        above = np.flatnonzero(sample.excess > 0)
        floor, guide = float(sample.threshold[above].min()), Guide.learn(sample.quantiles[above], sample.y)
        used = above[:: len(above) // _MOST_ROWS + 1]
        some = sample[used]
        inputs = Scaling.learn(some.rows, warped=True, derived=False) if follows else None
        blank = cls(floor, np.empty(0), 0.0, bounds, guide, np.empty((0, 2)), inputs)
        terms = _terms(some.quantiles, floor)[:, : None if follows else 1]
        features = np.column_stack(list(blank._features(some.rows, some.quantiles)))
        unit, sizes = np.median(some.excess), np.median(terms, axis=0)
        sizes = np.where(sizes > 0, sizes, np.where(terms.any(axis=0), terms.mean(axis=0), np.inf))

        prior = blank._prior(sample, float(np.ptp(features[:, 0])) > _TELLING_HEADROOM, varying)
        posterior = Posterior(terms / sizes, features, some, float(unit), bounds, prior)
        for _ in range(_ROUNDS * follows):
            posterior.weigh_evidence()
        raw_shape, weights, effects = posterior.parts(posterior.best)
        start = replace(blank, weights=unit * weights / sizes, raw_shape=float(raw_shape), effects=effects)
        return start, posterior, used

    def parameters(self, rows: Rows, quantiles: Quantiles) -> tuple[Floats, Floats]:
        """Return ``nu`` and the raw shape of each row."""
        linear = (_terms(quantiles, self.floor)[:, : len(self.weights)] * self.weights).sum(axis=1)
        bend = np.zeros((2, len(linear)))
        for feature, effect in zip(self._features(rows, quantiles), self.effects, strict=True):
            bend += effect[:, None] * feature
        return linear * np.exp(bend[0]), self.raw_shape + bend[1]

    def predict(self, rows: Rows, quantiles: Quantiles) -> tuple[Floats, Floats]:
        """Return the scale and the shape of each row."""
        nu, raw_shape = self.parameters(rows, quantiles)
        shape = bounded_shape(torch.from_numpy(raw_shape), self.bounds).numpy()
        return nu / (1 + shape), shape

    def _features(self, rows: Rows, quantiles: Quantiles) -> Iterator[Floats]:
        """Yield the headroom, then the others. They fade with it, so that they cannot undo its effect."""
        room = self.guide.headroom(quantiles)
        fade = room if self.guide.warp.knee else 1
        yield room
        for feature in self.guide.features(quantiles).T:
            yield fade * feature
        for values in self.inputs.newest(rows) if self.inputs else ():
            yield fade * self.reach * np.tanh(values / self.reach)

    def _prior(self, sample: Sample, telling: bool, varying: bool) -> SparsePrior:
        some = sample[:: len(sample) // _MOST_ROWS + 1]
        guide = self.guide.features(some.quantiles)
        chances = input_chances(guide, self.inputs.newest(some.rows) if self.inputs else ())
        headroom = (_FREE, _FREE) if telling else (_NIL, _NIL)
        sizes = np.array([headroom, *[_OF_THE_GUIDE] * guide.shape[1], *[_OF_AN_INPUT] * len(chances)], float)
        sizes[:, [not self.inputs, not (self.inputs and varying)]] = _NIL
        return SparsePrior(np.concatenate([np.ones(1 + guide.shape[1]), chances]), sizes)


def _terms(quantiles: Quantiles, floor: float) -> Floats:
    threshold, values = quantiles.threshold, quantiles.values
    terms = [np.ones(len(threshold)), np.maximum(threshold - floor, 0)]
    if values.shape[1] > 1:
        top = values[:, -1] - values[:, max(values.shape[1] - 3, 0)]
        terms += [top, threshold - values[:, max(quantiles.column - 2, 0)]]
    return np.column_stack(terms)
