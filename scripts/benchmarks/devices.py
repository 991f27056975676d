"""Train on the CPU and on another device, and compare the times and the forecasts.

The data are simulated, so the error is the RMSE against the true 0.999 quantile of later rows, over their
mean. The devices round differently, so their fits differ as those of two seeds do: the CPU runs a second
seed to show how much that is. Every model is saved and loaded before it forecasts. Times are by the clock.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import print_table

import eqrn
from eqrn.data import simulate

LEVEL, FITTED, ROWS = 0.999, 7000, 10_000
GAUGES, EPOCHS = 30, 3


def steps(training, **network):
    return eqrn.QuantileNetwork(training=training, **network), eqrn.TailNetwork(training=training, **network)


def fit(data, target, device, seed, **network):
    model = eqrn.EQRN(*steps(eqrn.Training(device=device), **network), intermediate_level="auto")
    return eqrn.Forecaster(model, random_state=seed).fit(data.frame[:FITTED], target=target)


def fit_rows(data, target, device, seed):
    frame = data.frame[:FITTED]
    model = eqrn.EQRN(*steps(eqrn.Training(device=device)), random_state=seed)
    return model.fit(frame.drop(columns=target), frame[target])


def pretrain(data, target, device, seed, **settings):
    frames = {gauge: simulate.catchment(FITTED, 100 + gauge).frame for gauge in range(GAUGES)}
    training = eqrn.Training(device=device, max_epochs=EPOCHS)
    network = eqrn.pretrain(frames, target, training=training, random_state=seed, **settings)
    with tempfile.TemporaryDirectory() as folder:
        network.save(f"{folder}/network")
        model = eqrn.Forecaster(pretrained=f"{folder}/network", pretrained_weight=1)
        return model.fit(data.frame[:FITTED], target=target)


JOBS = {
    "Fit, independent rows": (fit_rows, partial(simulate.independent, 1), "y"),
    "Fit, a river": (fit, simulate.catchment, "flow"),
    "Fit, a series with an LSTM": (partial(fit, backbone="lstm"), simulate.sequence, "y"),
    'Pretraining, "rivers"': (pretrain, simulate.catchment, "flow"),
    'Pretraining, "rivers" with an LSTM': (partial(pretrain, backbone="lstm"), simulate.catchment, "flow"),
    'Pretraining, "series"': (partial(pretrain, kind="series"), simulate.catchment, "flow"),
}


def measured(name, device, seed):
    train, simulation, target = JOBS[name]
    data, start = simulation(ROWS, 0), time.perf_counter()
    model = train(data, target, device, seed)
    seconds = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        model.save(f"{folder}/model")
        model = eqrn.load(f"{folder}/model")
    start = time.perf_counter()
    if isinstance(model, eqrn.Forecaster):
        forecast = model.predict(data.frame, LEVEL).reindex(data.frame.index).to_numpy()[FITTED:, 0]
    else:
        forecast = model.predict(data.frame[FITTED:].drop(columns=target), LEVEL)
    predicting, truth = time.perf_counter() - start, data.quantile(LEVEL)[FITTED:]
    error = float(np.sqrt(np.mean((forecast - truth) ** 2)) / truth.mean())
    row = {"job": name, "device": device, "seed": seed, "seconds": seconds, "predict": predicting}
    print(row, error, flush=True)
    return row | {"error": error}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", nargs="?", default="cuda")
    parser.add_argument("--jobs", type=int, nargs="+", default=range(len(JOBS)), help="by number, from 0")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    small = simulate.independent(1, 500, 0)
    for device in ("cpu", arguments.device):  # Imports and the device's start are not timed.
        fit_rows(small, "y", device, 0)
    runs = [("cpu", 0), ("cpu", 1), (arguments.device, 0)]
    names = [list(JOBS)[number] for number in arguments.jobs]
    print_table("Devices", pd.DataFrame(measured(name, *run) for name in names for run in runs))
