"""The ten rivers on a Dask cluster: the speed-up over one worker, and the forecasts when a worker is killed.

Every run is the whole command with its defaults: reading, fitting, validation, reports and the index page.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import psutil
from common import print_table, reference_data
from jobs.local_cluster import local_cluster, wait_for

# The number of workers, and whether one is killed. No workers is a run in the command's own process.
RUNS = {"local": (0, False), "one-worker": (1, False), "two-workers": (2, False), "killed": (2, True)}
GAUGES, WORKERS = 10_000, (2, 16, 64, 256)
SETTINGS = ()  # of `eqrn fit`, to replace its defaults


def fit(files: list[Path], out: Path, workers: int, kill: bool) -> dict[str, float]:
    """Run the command once, and time it from its start to its end."""
    with local_cluster(workers) if workers else nullcontext() as cluster:
        words = ["fit", *files, "--target", "flow", "--out", out, *SETTINGS]
        words += ["--scheduler", cluster.address] if cluster else []
        start = time.perf_counter()
        with subprocess.Popen([sys.executable, "-m", "eqrn", *words], stdout=subprocess.DEVNULL) as command:
            if kill:
                wait_for(lambda: len(list(out.glob("[!.]*/run.json"))) >= len(files) // 3, seconds=3600)
                cluster.kill_a_busy_worker()
            _, status, usage = os.wait4(command.pid, 0)
        if status:
            raise SystemExit(f"The run in {out} failed.")
        figures = {"seconds": time.perf_counter() - start, "command CPU s": usage.ru_utime + usage.ru_stime}
        if cluster and not kill:
            processes = [psutil.Process(worker.pid) for worker in cluster.workers.values()]
            figures["worker CPU s"] = sum(sum(process.cpu_times()[:2]) for process in processes)
            figures["worker MB"] = max(process.memory_info().rss for process in processes) / 1e6
        return figures


def forecasts(out: Path) -> dict[Path, bytes]:
    """A single river's run is the folder itself."""
    return {path.parent.relative_to(out): path.read_bytes() for path in out.rglob("predictions.csv")}


def print_cost(run: pd.Series, rivers: int) -> None:
    """Scale the two-worker run up. Its start-up and idle end are charged to the gauges, which errs high."""
    each = run[["seconds", "command CPU s", "disk MB"]].astype(float) / rivers
    worker, command = 2 * each["seconds"], each["command CPU s"]
    print(
        f"\nA gauge takes {worker:.1f} s of a worker, {command:.2f} s of the command and "
        f"{each['disk MB']:.1f} MB. The command alone reads and writes, so it can feed about "
        f"{worker / command:.0f} workers.\n{GAUGES:,} gauges take {GAUGES * worker / 3600:.0f} core-hours "
        f"and {GAUGES * each['disk MB'] / 1000:.0f} GB."
    )
    hours = [GAUGES * max(worker / workers, command) / 3600 for workers in WORKERS]
    print_table(f"{GAUGES:,} gauges, extrapolated", pd.DataFrame({"workers": WORKERS, "hours": hours}), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--rivers", type=int, default=10, help="use only the first few")
    parser.add_argument("--out", type=Path, help="keep the runs in this new folder")
    arguments = parser.parse_args()
    if arguments.out and arguments.out.exists():
        parser.error(f"{arguments.out} exists, and the fits in it would be skipped")
    files = sorted((reference_data() / "rivers").glob("*.csv"))[: arguments.rivers]
    with tempfile.TemporaryDirectory() as scratch:
        root, rows = arguments.out or Path(scratch), []
        for name in arguments.runs:
            figures = fit(files, root / name, *RUNS[name])
            first = forecasts(root / arguments.runs[0])
            same = sum(first.get(river) == text for river, text in forecasts(root / name).items())
            size = sum(path.stat().st_size for path in (root / name).rglob("*") if path.is_file())
            rows.append({"run": name, **figures, "disk MB": size / 1e6, "identical to the first run": same})
            print(rows[-1], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows)
    days = sum(len(pd.read_csv(file)) for file in files) / len(files)
    print_table(f"{len(files)} rivers of {days:,.0f} days on average", table.astype(object).fillna(""), 1)
    runs = table.set_index("run")
    seconds = runs["seconds"]
    if {"one-worker", "two-workers"} <= set(seconds.index):
        print(f"\nSpeed-up of two workers over one: {seconds['one-worker'] / seconds['two-workers']:.2f}")
    if "two-workers" in runs.index:
        print_cost(runs.loc["two-workers"], len(files))
    if (runs["identical to the first run"] < len(files)).any():
        raise SystemExit("The runs gave different forecasts.")


if __name__ == "__main__":
    main()
