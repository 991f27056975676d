"""Missing inputs, for windows and independent rows alike: each is drawn from what the others say of it.

A fit takes one draw, which also knows the response, as imputation must or it would blur every effect. A
forecast is the mixture over several draws, so it widens by what is unknown, with any model in either step,
and whether or not the training rows had gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from eqrn.checks import Floats, Integers
from eqrn.models.preprocessing.rows import Rows

# The normal scores at which each variable's quantiles are kept.
_KNOTS = np.linspace(-4, 4, 81)
# The scores of a forecast's draws. They crowd on the side that raises it, which decides its far quantiles.
_NODES = np.array([-3, -2, -1.3, -0.7, -0.2, 0.3, 0.75, 1.15, 1.5, 1.85, 2.2, 2.55, 2.9, 3.3, 3.8])
# They bound the time and the saved size. Older cells of a longer window are drawn each on its own.
_MOST_ROWS, _MOST_CELLS = 10_000, 256
_FLOATS_AT_ONCE = 2_000_000
# Of stochastic EM. Each leaves of the first guess's error about the share that is missing.
_ROUNDS = 5
# With this many gaps in a variable, and so some ten excesses, being missing is an input of its own.
_GAPS_FOR_A_FLAG = 50


@dataclass(frozen=True)
class CopulaImputer:
    """A Gaussian copula of a window's newest cells and the static inputs. It holds no training row."""

    flagged: list[int]  # the variables, columns and then static ones, whose absence is an input
    knots: Floats
    quantiles: Floats  # (variables, knots)
    precision: Floats  # of the cells' normal scores
    effect: Floats  # the slopes of the response's score on them
    nodes: Floats
    noise: Floats  # (cells, nodes): fixed, so that a forecast depends on its own row alone

    @classmethod
    def learn(cls, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple["CopulaImputer", Rows]:
        """Return the copula, and the rows with their gaps filled. Complete rows take nothing from ``rng``."""
        counts = np.isnan(_newest(rows)).sum(axis=0)
        flagged = np.flatnonzero(counts >= _GAPS_FOR_A_FLAG).tolist()
        rows = _with_flags(rows, flagged)
        step = len(rows) // _MOST_ROWS + 1
        quantiles = np.array([_quantiles(x) for x in (*rows.table.T, *rows.static.T)]).reshape(
            -1, len(_KNOTS)
        )
        response = _scores(y, _quantiles(y), _KNOTS)
        nothing = np.empty(0)
        gaps = cls(flagged, _KNOTS, quantiles, nothing, nothing, _NODES, nothing)

        span = min(rows.window, max(_MOST_CELLS // max(len(rows.columns), 1), 1))
        scores = np.column_stack([gaps._scored(replace(rows[::step], window=span)), response[::step]])
        joint = _joint_precision(scores, rng)
        effect = -joint[-1, :-1] / joint[-1, -1]
        precision = joint[:-1, :-1] - joint[-1, -1] * np.outer(effect, effect)
        noise = np.random.default_rng(0).standard_normal((len(effect), len(_NODES)))
        noise -= (noise @ gaps.weights)[:, None]
        noise /= np.sqrt(noise**2 @ gaps.weights)[:, None]
        gaps = replace(gaps, precision=precision, effect=effect, noise=noise)

        places, filled = np.flatnonzero(rows.has_gaps), []
        for some in _batches(places, rows.width):
            scores = np.column_stack([gaps._scored(rows[some]), response[some]])
            noise = rng.standard_normal((*scores.shape, 1))
            filled.append(gaps._values(rows[some], _drawn(scores, joint, noise)[:, :-1]))
        return gaps, rows.with_cells(places, np.vstack(filled)) if filled else rows

    @property
    def weights(self) -> Floats:
        """The probability of each of a row's draws."""
        weights = np.exp(-(self.nodes**2) / 2) * np.gradient(self.nodes)
        return weights / weights.sum()

    def with_flags(self, rows: Rows) -> Rows:
        """Return the rows as the two steps take them."""
        return _with_flags(rows, self.flagged)

    def draws(self, rows: Rows) -> Iterator[tuple[Integers, Rows]]:
        """Yield the places of some rows that have gaps, and a run of complete rows for each."""
        for some in _batches(np.flatnonzero(rows.has_gaps), len(self.nodes) * max(rows.width, 64)):
            scores = self._scored(rows[some])
            noise = self.noise[np.arange(-rows.width, 0) % len(self.noise)]
            drawn = _drawn(scores, self.precision, noise[None], (self.effect, self.nodes))
            repeated = rows[some.repeat(len(self.nodes))]
            yield some, repeated.with_cells(np.arange(len(repeated)), self._values(rows[some], drawn))

    def _scored(self, rows: Rows) -> Floats:
        cells, variables = rows.flat(), _variables(rows)
        for variable, quantiles in enumerate(self.quantiles):
            cells[:, variables == variable] = _scores(cells[:, variables == variable], quantiles, self.knots)
        return cells

    def _values(self, rows: Rows, scores: Floats) -> Floats:
        """Return the cells of each draw in turn, given scores of shape (rows, cells, draws)."""
        cells, variables = rows.flat().repeat(scores.shape[2], axis=0), _variables(rows)
        scores, missing = scores.transpose(0, 2, 1).reshape(cells.shape), np.isnan(cells)
        for variable in np.unique(variables[missing.any(axis=0)]):
            own = missing & (variables == variable)
            cells[own] = np.interp(scores[own], self.knots, self.quantiles[variable])
        return cells


def _newest(rows: Rows) -> Floats:
    return np.hstack([rows.table[rows.last], rows.static])


def _with_flags(rows: Rows, flagged: list[int]) -> Rows:
    if not flagged:
        return rows
    names = [f"{(*rows.columns, *rows.static_names)[variable]} is missing" for variable in flagged]
    static = np.hstack([rows.static, np.isnan(_newest(rows)[:, flagged])])
    return replace(rows, static=static, static_names=(*rows.static_names, *names))


def _variables(rows: Rows) -> Integers:
    """Return the variable of each cell of `Rows.flat`."""
    columns = len(rows.columns)
    return np.concatenate(
        [np.tile(np.arange(columns), rows.window), columns + np.arange(rows.static.shape[1])]
    )


def _batches(places: Integers, width: int) -> Iterator[Integers]:
    size = _FLOATS_AT_ONCE // max(width, 1) + 1
    return (places[start : start + size] for start in range(0, len(places), size))


def _quantiles(x: Floats) -> Floats:
    known = x[~np.isnan(x)]
    return np.quantile(known, ndtr(_KNOTS), method="inverted_cdf") if known.size else np.zeros(len(_KNOTS))


def _scores(x: Floats, quantiles: Floats, knots: Floats) -> Floats:
    """Return normal scores of variance 1. A pile, such as the dry days, gets its mean one."""
    values, place = np.unique(quantiles, return_inverse=True)
    density = np.exp(-(knots**2) / 2)
    shares = np.bincount(place, density / density.sum())
    means = np.bincount(place, knots * density / density.sum()) / shares
    scores = np.interp(x, values, means / np.sqrt(shares @ means**2) if len(values) > 1 else 0 * means)
    return np.where(np.isnan(x), np.nan, scores)


def _joint_precision(scores: Floats, rng: np.random.Generator) -> Floats:
    (rows, cells), missing = scores.shape, np.isnan(scores)
    precision = np.eye(cells)
    for _ in range(_ROUNDS if missing.any() else 1):
        filled = (
            _drawn(scores, precision, rng.standard_normal((rows, cells, 1)))[..., 0]
            if missing.any()
            else scores
        )
        # As if there were a row of independent cells for each cell, which keeps a wide table invertible.
        precision = np.linalg.inv((filled.T @ filled + cells * np.eye(cells)) / (rows + cells))
    return precision


def _drawn(
    scores: Floats, precision: Floats, noise: Floats, aim: tuple[Floats, Floats] | None = None
) -> Floats:
    """Return scores of shape (rows, cells, draws), the missing ones following the others and ``noise``.

    ``precision`` is that of the last cells. ``aim`` gives slopes and nodes: along the direction in which the
    missing cells move the response most, the nodes then take the place of the noise.
    """
    result = np.where(np.isnan(scores)[..., None], noise, scores[..., None])
    newest, modelled = scores[:, -len(precision) :], result[:, -len(precision) :]
    missing, pull = np.isnan(newest), np.nan_to_num(newest) @ precision
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        for some in _batches(np.flatnonzero(counts == count), count**2):
            cells = np.nonzero(missing[some])[1].reshape(len(some), count)
            block, place = precision[cells[:, :, None], cells[:, None, :]], (some[:, None], cells)
            root, shocks = np.linalg.cholesky(block), modelled[place]
            if aim is not None:
                direction = np.linalg.solve(root, aim[0][cells, None]) + 1e-12
                direction /= np.linalg.norm(direction, axis=1, keepdims=True)
                shocks += direction * (aim[1] - (direction * shocks).sum(axis=1, keepdims=True))
            modelled[place] = np.linalg.solve(block, root @ shocks - pull[place][..., None])
    return result
