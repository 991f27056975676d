"""Time and memory of the default model, beside baselines in the same run.

Times are processor seconds on one thread, after imports and compilation. `rows` needs the `benchmarks` extra.
"""

import argparse
import resource
import time
from unittest import mock

import numpy as np
import pandas as pd
import plain_recipe
import torch
from common import print_table
from threadpoolctl import threadpool_limits

import eqrn
from eqrn.data import simulate
from eqrn.nn.training import module

ONE_EPOCH = eqrn.Training(max_epochs=1)
ROWS, SIZES, ROUNDS = 7000, (10_000, 100_000, 1_000_000), 3


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def table_of(rows, seed=0):
    frame = simulate.independent(1, rows, seed).frame
    return frame.drop(columns="y").to_numpy(), frame["y"].to_numpy()


def one_epoch(**settings):
    steps = eqrn.QuantileNetwork(training=ONE_EPOCH), eqrn.TailNetwork(training=ONE_EPOCH)
    return eqrn.Forecaster(eqrn.EQRN(*steps, intermediate_level="auto"), **settings)


def series():
    frame = simulate.sequence(ROWS, 0).frame
    ours, plain = seconds(eqrn.Forecaster().fit, frame, "y"), seconds(plain_recipe.fit, frame, "y")
    return [{"eqrn": ours, "paper's recipe": plain, "times faster": plain / ours}]


def rows():
    from insurance_quantile.eqrn import EQRNModel

    results = []
    for number in (1, 2, 3):
        frame = simulate.independent(number, ROWS, 0).frame
        X, y = frame.drop(columns="y").to_numpy(), (frame["y"] - frame["y"].min() + 1).to_numpy()
        other = seconds(EQRNModel(activation="tanh", lr=1e-3, verbose=0, seed=0).fit, X, y)
        ours = seconds(eqrn.EQRN().fit, X, y)
        results.append({"model": number, "eqrn": ours, "insurance-quantile": other, "ratio": ours / other})
    return results


def bare_loop(run, *_):
    optimiser = run.begin(torch.device("cpu"))
    iter(run)  # Lightning draws one epoch that it does not use.
    for _ in range(run.schedule.max_epochs):
        for group in run:
            run.train(group, optimiser)
        if run.end_epoch():
            break


def lightning():
    """Only the trainings are timed. Both loops take the very same steps, which the forecasts confirm."""
    (X, y), frame = table_of(ROWS), simulate.sequence(ROWS, 0).frame
    jobs = {
        "independent rows": lambda: eqrn.EQRN().fit(X, y).predict(X),
        "series": lambda: eqrn.Forecaster().fit(frame, "y").predict(frame).to_numpy(),
    }
    results = []
    for name, job in jobs.items():
        spent, forecasts = {module.run_trainer: [], bare_loop: []}, []
        for loop in [*spent] * ROUNDS:

            def timed(*arguments, loop=loop, times=spent[loop]):
                times.append(seconds(loop, *arguments))

            with mock.patch.object(module, "run_trainer", timed):
                forecasts.append(job())
        np.testing.assert_array_equal(*forecasts[:2])
        ours, bare = (sum(times) / ROUNDS for times in spent.values())
        results.append({"data": name, "Lightning": ours, "bare loop": bare, "ratio": ours / bare})
    return results


def scaling():
    results = []
    for size in SIZES:
        time_of = {
            "independent rows": seconds(eqrn.EQRN().fit, *table_of(size)),
            "series": seconds(eqrn.Forecaster().fit, simulate.sequence(size, 0).frame, "y"),
        }
        growth = {f"growth, {k}": v / results[-1][k] if results else "" for k, v in time_of.items()}
        results.append({"rows": size, **time_of, **growth})
    return results


def memory():
    """The process's peak counts everything: the libraries, and the frame itself."""
    rng, size = np.random.default_rng(0), SIZES[-1]
    # Skewed and persistent, like flows: such columns get the most derived inputs.
    frame = pd.DataFrame(
        {f"x{j}": np.exp(4 * pd.Series(rng.normal(size=size)).ewm(15).mean()) for j in range(20)}
    )
    frame.index = pd.date_range("1900-01-01", periods=size, freq="h")
    forecaster, results = one_epoch(window=100), []
    steps = {
        "data": int,
        "fit": lambda: forecaster.fit(frame, "x0"),
        "predict": lambda: forecaster.predict(frame),
    }
    for name, step in steps.items():
        spent, peak = seconds(step), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        results.append({"after": name, "seconds": spent, "peak GB": peak})
    return results


if __name__ == "__main__":
    studies = {study.__name__: study for study in (series, rows, lightning, scaling, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    study = parser.parse_args().study
    torch.set_num_threads(1)
    one_epoch().fit(simulate.sequence(1000, 0).frame, "y")
    with threadpool_limits(1):
        print_table(study, pd.DataFrame(studies[study]()), 2)
