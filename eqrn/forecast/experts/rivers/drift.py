"""How the last eight years of a gauge differ from the record that gave its signatures.

A few years can be far drier or wetter than those that follow. These features let a network that was fitted to
them catch up as the readings come in. They belong to the feature set "rivers-3", and must never change.
"""

from dataclasses import dataclass

import numpy as np

from eqrn.checks import Floats, Integers
from eqrn.nn.pretrained.rivers import OFFSET

_WINDOW = 3000  # steps, after which a reading has no bearing on these features
_YEAR, _SEASON = 365, 25  # The same season is so many steps to either side of whole years ago.
_FAULTY = 30.0  # A flow counts for at most so many times the record's top, which bounds a faulty one's sway.
_SMALL = 1e-5  # is added to every term, so that a mean of 0 has a ratio


@dataclass(frozen=True)
class Drift:
    """The means of some `_terms` over a record, to which later means are compared."""

    high: float  # as in `Signatures`, like the next
    top: float
    means: Floats
    rows: int

    @classmethod
    def of(cls, flow: Floats, amounts: list[Floats], high: float, top: float) -> "Drift":
        """Learn from the target and the amounts, each over its mean."""
        terms = np.array(list(_terms(flow, amounts, high, top).values()))
        known = np.count_nonzero(~np.isnan(terms), axis=1)
        return cls(high, top, np.nansum(terms, axis=1) / known.clip(1), int(known[0]))

    def features(
        self, flow: Floats, amounts: list[Floats], steps: Integers
    ) -> tuple[dict[str, Floats], Floats]:
        """Return the features by name, and the record's `top` as the later floods have moved it.

        All but one are logarithms of ratios, and 0 where the history is like the record or there is none.
        """
        first = max(int(steps.min(initial=len(flow))) - _WINDOW, 0)
        terms = _terms(flow[first:], [amount[first:] for amount in amounts], self.high, self.top)
        totals, ends = _running_totals(np.array(list(terms.values()))), steps - first + 1
        sums, counts = totals[:, :, ends] - totals[:, :, (ends - _WINDOW).clip(0)]
        # The record counts beside the window, as if the two were one longer record.
        usual, rows = self.means[:, None] + _SMALL, min(self.rows, _WINDOW)
        pooled = (sums + _SMALL * counts + rows * usual) / (counts + rows)
        ratios = dict(zip(terms, pooled / usual, strict=True))
        columns = {f"drift of {name}": np.arcsinh(3 * np.log(ratio)) for name, ratio in ratios.items()}
        columns["share of the window beside the record"] = 2 * counts[0] / (counts[0] + rows) - 0.7
        for place, name in enumerate(terms):
            if name.startswith(("rise", "heavy")):
                columns[f"{name} in past years"] = _in_this_season(totals[:, place], ends, pooled[place])
        return columns, self.top * ratios["squared flow"] / ratios["flow"]


def _running_totals(values: Floats) -> Floats:
    """Return the sums and then the counts of each row's known values, before any step and after each."""
    known, totals = ~np.isnan(values), np.zeros((2, len(values), values.shape[1] + 1))
    np.cumsum([np.where(known, values, 0), known], axis=2, out=totals[:, :, 1:])
    return totals


def _in_this_season(totals: Floats, ends: Integers, mean: Floats) -> Floats:
    """Compare the same season of past years with the ``mean``, which counts as one more year."""
    centres = ends - _YEAR * np.arange(1, (_WINDOW - _SEASON) // _YEAR + 1)[:, None]
    sums, counts = (totals[:, (centres + _SEASON).clip(0)] - totals[:, (centres - _SEASON).clip(0)]).sum(1)
    return np.log((sums / mean + 2 * _SEASON) / (counts + 2 * _SEASON))


def _terms(flow: Floats, amounts: list[Floats], high: float, top: float) -> dict[str, Floats]:
    """Return values for each step, none negative, whose means tell how large and sudden the floods are."""
    flow = np.minimum(flow, _FAULTY * top)
    before = np.concatenate([[np.nan], flow[:-1]])
    rise, squared = np.maximum(flow - before, 0), flow**2
    root, change = np.sqrt(rise), np.log((flow + OFFSET) / (before + OFFSET))
    terms = {
        "flow": flow,
        "squared flow": squared,
        "root of the flow": np.sqrt(flow),
        "high flows": squared**2 / (squared**2 + high**4),
        "top flows": squared**2 / (squared**2 + (1.5 * top) ** 4),
        "size of the change": np.abs(change),
        "squared relative rise": np.maximum(change, 0) ** 2,
        "rise, its root": root,
        "rise": rise,
        "rise to the power 1.5": rise * root,
        "squared rise": rise**2,
        "low flow's rise": rise / (1 + 4 * before**2),
        "high flow's rise": rise * before / (before + high),
    }
    for number, amount in enumerate(amounts, 1):
        amount = np.minimum(amount, 200)
        terms |= {
            f"amount {number}": amount,
            f"heavy amount {number}": amount**2,
            f"answer to amount {number}": rise * np.sqrt(np.concatenate([[np.nan], amount[:-1]])),
        }
    return terms
