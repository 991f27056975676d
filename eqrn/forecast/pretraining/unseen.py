"""The gauges and the times that the pretraining of a network for rivers leaves unseen, and their examples."""

from dataclasses import replace

import numpy as np

from eqrn.checks import Booleans
from eqrn.errors import TooFewRows
from eqrn.forecast.experts.rivers.climatology import Climatology
from eqrn.forecast.experts.rivers.examples import importance_sample
from eqrn.forecast.experts.rivers.gauge import Gauge, Signatures
from eqrn.forecast.inputs.leads import Lead
from eqrn.forecast.pretraining.augmentation import LONGEST_LEAD
from eqrn.nn.pretrained.rivers import Examples
from eqrn.timegrid import TimeStep

WINDOW = 6  # the steps that the network sees one by one
_BLOCKS = 8  # Every eighth block of time is unseen: a year where the records are long enough.
_FEWEST_POSITIVE, _MOST_VALIDATION_ROWS = 25, 100_000


def split(
    gauges: list[tuple[int, Gauge]], step: TimeStep | None, share: float, rng: np.random.Generator
) -> tuple[list[Gauge], Examples, list[Gauge]]:
    """Return the gauges to train on, the examples that judge the training, and the gauges that are unseen.

    The first lack the unseen times, and the examples are those of the unseen gauges at these times.
    Neighbours share their storms, so an unseen gauge alone would not be a fair test.
    """
    block = np.median([len(gauge) for _, gauge in gauges]) / _BLOCKS
    block = max(min(block, step.per_year) if step else block, 2 * LONGEST_LEAD)
    unseen = rng.permutation(len(gauges))[: int(np.clip(round(share * len(gauges)), 1, len(gauges) - 1))]
    seen, examples = [], []
    for place, (first, gauge) in enumerate(gauges):
        held = (first + np.arange(len(gauge))) // block % _BLOCKS == 0
        rest = _blanked(gauge, held)
        if (signatures := _signatures(rest)) is None:
            continue
        if place not in unseen:
            seen.append(rest)
            continue
        count = min(_MOST_VALIDATION_ROWS // len(unseen), int(held.sum())) + 1
        examples += _examples(rest, signatures, _blanked(gauge, ~held, slice(1)), count, rng)
    if not seen or not examples:
        raise TooFewRows("The records are too short to keep some gauges and times unseen. Add data.")
    return seen, Examples.joined(examples), [gauges[place][1] for place in unseen]


def across_halves(gauges: list[Gauge], rng: np.random.Generator) -> Examples | None:
    """Return examples of each half of the gauges' records, with the signatures of the other half."""
    examples = []
    for gauge in gauges:
        halves = gauge[: len(gauge) // 2], gauge[len(gauge) // 2 :]
        for record, days in (halves, halves[::-1]):
            if signatures := _signatures(record):
                count = min(_MOST_VALIDATION_ROWS // len(gauges), len(days)) + 1
                examples += _examples(record, signatures, days, count, rng)
    return Examples.joined(examples) if examples else None


def _examples(
    record: Gauge, signatures: Signatures, days: Gauge, count: int, rng: np.random.Generator
) -> list[Examples]:
    """Draw examples from the ``days`` of a gauge that is known by its ``record``. There may be none."""
    climatology = Climatology.of(signatures.scaled(record))
    found = importance_sample(days, signatures, climatology.features, Lead(1), WINDOW, count, rng)
    return [found[1]] if found else []


def _signatures(record: Gauge) -> Signatures | None:
    """Return None if the target is too seldom above 0, or does not vary."""
    if np.count_nonzero(record.values[0] > 0) < _FEWEST_POSITIVE:
        return None
    signatures = Signatures.of(record)
    return signatures if signatures.scales[0] else None


def _blanked(gauge: Gauge, steps: Booleans, columns: slice = slice(None)) -> Gauge:
    values = gauge.values.copy()
    values[columns, steps] = np.nan
    return replace(gauge, values=values)
