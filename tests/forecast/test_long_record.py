"""The features of a pretrained network belong to its weights, so no later release may change them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eqrn
from eqrn.forecast.experts.rivers.climatology import Climatology
from eqrn.forecast.experts.rivers.features import RiverFeatures
from eqrn.forecast.experts.rivers.gauge import Gauge, Signatures, seasons_of
from eqrn.forecast.inputs.leads import Lead

KEPT = Path(__file__).parent / "long-record-4"
RECORD = pd.read_csv(KEPT / "inputs.csv", index_col="date", parse_dates=True)
# The rows that the gauge is known by, the columns known ahead, and the lead.
CASES = {
    "plain": (1200, (), Lead(1)),
    "max": (2504, (1, 2), Lead(3, "max")),
    "sum": (200, (1,), Lead(5, "sum")),
}


@pytest.mark.parametrize("lead", [1, 4])
def test_a_saved_model_gives_its_whole_tail_for_the_same_times(lead):
    tail, kept = eqrn.load(KEPT / "model").predict_tail(RECORD, lead=lead), np.load(KEPT / "tails.npz")
    np.testing.assert_array_equal(tail.index.to_numpy(), kept[f"times_{lead}"])
    np.testing.assert_allclose(list(tail.body), kept[f"chances_{lead}"])
    found = [tail.threshold, tail.scale, tail.shape, tail.probability, *tail.body.values()]
    np.testing.assert_allclose(found, kept[f"tail_{lead}"], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_the_features_of_rivers_are_those_that_it_was_trained_on(case):
    (rows, ahead, lead), kept, days = CASES[case], np.load(KEPT / "features.npz"), RECORD.asfreq("D")
    gauge = Gauge(days.to_numpy().T, seasons_of(days.index, len(days)), ("amount", "state"), ahead)
    signatures, steps = Signatures.of(gauge[:rows]), kept["steps"]
    climatology = Climatology.of(signatures.scaled(gauge[:rows]))
    inputs = RiverFeatures.of(gauge, signatures, climatology.features, steps, 6).inputs(lead)
    found = np.column_stack([part.numpy().reshape(len(steps), -1) for part in inputs])
    np.testing.assert_allclose(found, kept[case], rtol=1e-6, atol=1e-7)
