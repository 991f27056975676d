"""EQD and the double bootstrap on case 1, against the same fits by `scipy.stats.genpareto.fit`."""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd
from classical.cases import CASES
from common import print_table
from scipy import stats

from eqrn import PeaksOverThreshold, select_threshold
from eqrn.classical.compiled import thread_count
from eqrn.threads import limited_threads

RESAMPLES, BOOTSTRAP = 100, 200
# The copies of the sample, and the resamples of each bootstrap.
MEMORY_RUNS = ((1, 50), (1, 200), (4, 50))


def seconds(task, repeats=1):
    """The median processor time of all threads, which other work disturbs least, and time on the clock."""
    times = []
    for _ in range(repeats):
        start = time.process_time(), time.perf_counter()
        task()
        times.append((time.process_time() - start[0], time.perf_counter() - start[1]))
    return np.median(times, axis=0)


def scipy_seconds(excesses, resamples):
    """The mean time of one fit to a resample."""
    rng = np.random.default_rng(0)
    samples = [rng.choice(z, z.size) for z in excesses for _ in range(resamples)]
    return seconds(lambda: [stats.genpareto.fit(z, floc=0) for z in samples]) / len(samples)


def double_bootstrap(x, candidates, size):
    return PeaksOverThreshold(candidates=candidates, n_bootstrap=size).fit(x).replicates("threshold")


def speed(x, candidates, resamples):
    excesses = [x[x > u] - u for u in candidates]
    eqd = scipy_seconds(excesses, resamples) * len(candidates) * RESAMPLES
    # Only EQD's fits count for SciPy: the inner bootstrap's 40,000 are left out, in its favour.
    tasks = {
        "EQD": (lambda: select_threshold(x, candidates=candidates), 21, eqd),
        "Double bootstrap": (lambda: double_bootstrap(x, candidates, BOOTSTRAP), 1, eqd * BOOTSTRAP),
    }
    rows = []
    for name, (task, repeats, baseline) in tasks.items():
        for threads in sorted({1, thread_count()}):
            with limited_threads(threads):
                ours = seconds(task, repeats)
            ratios = (f"{ratio:,.0f}" for ratio in baseline / ours)
            rows.append((name, threads, ours[0], f"{baseline[0]:,.0f}", *ratios))
    columns = ["Task", "Threads", "eqrn, CPU s", "SciPy, CPU s", "Times faster, CPU", "Times faster, clock"]
    print_table(f"SciPy timed on {resamples} resamples a candidate", pd.DataFrame(rows, columns=columns), 3)


def memory(x):
    rows = []
    for copies, size in MEMORY_RUNS:
        sample = np.concatenate([x, *(CASES["Case 1"].sample(seed) for seed in range(1, copies))])
        tracemalloc.start()
        with limited_threads(1):
            double_bootstrap(sample, None, size)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append((sample.size, size, peak / 1e6, 8 * size**2 * sample.size / 1e6))
    columns = ["n", "B1 = B2", "Peak, MB", "B1 x B2 x n values, MB"]
    print_table("Memory allocated by the double bootstrap", pd.DataFrame(rows, columns=columns), 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=RESAMPLES, help="SciPy's fits for each candidate")
    arguments = parser.parse_args()
    sample = CASES["Case 1"].sample(0)
    double_bootstrap(sample, None, 2)  # Compile.
    speed(sample, CASES["Case 1"].candidates(sample), arguments.replicates)
    memory(sample)
