"""The days of a gauge that a pooled network is trained on."""

import numpy as np
import torch

from eqrn.checks import Integers
from eqrn.forecast.experts.rivers.features import FEATURE_SETS, RIVERS_3, ClimatologyFeatures
from eqrn.forecast.experts.rivers.gauge import Gauge, Signatures, lagged, quantiles
from eqrn.forecast.inputs.leads import Lead
from eqrn.nn.pretrained.rivers import OFFSET, Examples, Outcomes


def importance_sample(
    gauge: Gauge,
    signatures: Signatures,
    climatology: ClimatologyFeatures,
    lead: Lead,
    window: int,
    count: int,
    rng: np.random.Generator,
    opening: int = 0,
    features: str = RIVERS_3,
    ceiling: float = np.inf,
) -> tuple[Integers, Examples] | None:
    """Draw steps whose outcome is known, the high days and large rises most often, with weights to undo that.

    Nine days in ten are a quiet recession and teach little. The first ``opening`` steps stand for a short
    file, and are drawn as often as any. A sum is taken as a mean, so that it is of the size of one value.
    """
    flow = signatures.scaled(gauge).values[0]
    outcome = lagged(lead.outcomes(flow), -lead.steps) / lead.terms
    rise, ratio = outcome - flow, np.log((outcome + OFFSET) / (flow + OFFSET))
    known = ~np.isnan(rise)
    if not known.any():
        return None
    shares = [
        values.clip(0) / (max(quantiles(values, [level])[0], 0) + 1e-6)
        for values, level in ((flow, 0.98), (rise, 0.97), (ratio, 0.985))
    ]
    interest = np.max([shares[0], shares[1], 0.7 * shares[2] ** 2], axis=0).clip(0.1, 1)
    chances = np.nan_to_num(np.where(np.arange(len(flow)) < opening, np.sign(interest), interest))
    total = np.cumsum(chances)
    steps = np.searchsorted(total, (np.arange(count) + rng.uniform(0.001, 0.999)) * total[-1] / count)
    weight = interest[known].mean() / np.where(steps < opening, interest[steps], chances[steps])
    usual = 8 * (rise[known].clip(0).mean() + OFFSET * flow[known].mean() + 1e-4)
    parts = outcome[steps], weight, np.full(count, usual), np.full(count, ceiling / signatures.scales[0])
    outcomes = Outcomes(*map(torch.from_numpy, parts))
    inputs = FEATURE_SETS[features].of(gauge, signatures, climatology, steps, window).inputs(lead)
    return steps, Examples(inputs, outcomes).to(torch.float32)
