"""The daily job: one call of `eqrn predict` beside importing torch and pandas, and many gauges beside one.

The gauges are copies of default fits to the reference rivers, made some days before the end of their files.
Times are CPU seconds of whole commands.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import pandas as pd
from common import print_table, reference_data

import eqrn

COMMAND = [sys.executable, "-m", "eqrn"]


def cost(*words: object) -> dict[str, float]:
    """Run a command that must succeed."""
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(errors.decode())
    seconds = time.perf_counter() - start
    return {"CPU s": usage.ru_utime + usage.ru_stime, "wall s": seconds, "peak MB": usage.ru_maxrss / 1000}


def record(river: str) -> list[str]:
    return (reference_data() / "rivers" / f"{river}.csv").read_text().splitlines()


def network(root: Path, runs: list[Path], gauges: int, days: int) -> None:
    """Write the runs, a file for each, and the same rows as one long table. 0 days is the whole record."""
    records = {run: record(run.name) for run in runs}
    (root / "files").mkdir(parents=True)
    with (root / "long.csv").open("w") as long:
        print("site,date,flow,precip,temp", file=long)
        for number, run in zip(range(gauges), cycle(runs)):
            name, (header, *rows) = f"g{number:05}", records[run]
            shutil.copytree(run / "model", root / "runs" / name / "model", copy_function=os.link)
            shutil.copy(run / "run.json", root / "runs" / name)
            (root / "files" / f"{name}.csv").write_text("\n".join([header, *rows[-days:], ""]))
            long.writelines(f"{name},{row}\n" for row in rows[-days:] if days)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivers", nargs="+", default=["eden", "sitter", "smith"], help="of three columns")
    parser.add_argument("--fits", type=Path, help="keep the fits in this folder, or use those in it")
    parser.add_argument("--gauges", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--days", type=int, default=400, help="rows in each file; 0 for the whole record")
    parser.add_argument("--since", type=int, default=365, help="days from the fit to the end of the files")
    parser.add_argument("--long", action="store_true", help="also give the rows as one long table")
    parser.add_argument("--jobs", type=int, help="also run the largest job with so many processes")
    parser.add_argument("--repeats", type=int, default=3, help="of each job; the mean counts")
    parser.add_argument("--profile", action="store_true", help="also profile one gauge, and the smallest job")
    arguments = parser.parse_args()
    compileall.compile_dir(Path(eqrn.__file__).parent, quiet=1)  # as pip does on installing
    with tempfile.TemporaryDirectory() as scratch:
        root, runs = Path(scratch), []
        for river in arguments.rivers:
            run = (arguments.fits or root / "fits") / river
            if not run.exists():
                past = root / f"{river}.csv"
                past.write_text("\n".join(record(river)[: -arguments.since]))
                cost(*COMMAND, "fit", past, "--target", "flow", "--out", run)
            runs.append(Path(shutil.copytree(run, root / "copies" / river)))
        for gauges in arguments.gauges:
            network(root / str(gauges), runs, gauges, arguments.days)
        first = root / str(arguments.gauges[0])
        single = ["predict", first / "runs" / "g00000", first / "files" / "g00000.csv", "--json"]
        small = {
            "import torch, pandas": [sys.executable, "-c", "import torch, pandas"],
            "one gauge": [*COMMAND, *single],
        }
        large = {}
        for gauges in arguments.gauges:
            home = root / str(gauges)
            job, files = [*COMMAND, "predict", home / "runs", "--out", home / "out"], home / "files" / "*.csv"
            large[f"{gauges:,} files"] = [*job, files]
            if arguments.long:
                large[f"{gauges:,} stations of a table"] = [*job, home / "long.csv", "--station", "site"]
        if arguments.jobs:
            large[f"{gauges:,} files, --jobs {arguments.jobs}"] = [*job, files, "--jobs", arguments.jobs]
        # The speed of a shared machine drifts, so the short commands run before and after each long one.
        between = list(small.items()) * 3
        order = between + [each for job in large.items() for each in (job, *between)] * arguments.repeats
        costs = pd.DataFrame([{"command": name, **cost(*words)} for name, words in order])
        table = costs.groupby("command", sort=False).mean()
        table["CPU over the import"] = table["CPU s"] / table["CPU s"].iloc[0]
        for key in ("CPU", "wall"):
            table[f"{key} over one gauge"] = table[f"{key} s"] / table[f"{key} s"].iloc[1]
        print_table(
            f"Files of {arguments.days or 'all'} days, {arguments.since} since the fit",
            table.reset_index(),
            2,
        )
        many = ["predict", first / "runs", first / "files" / "*.csv", "--out", first / "out"]
        for words in [single, many] if arguments.profile else []:
            profiled = [sys.executable, "-m", "cProfile", "-s", "cumtime", *COMMAND[1:], *map(str, words)]
            lines = subprocess.run(profiled, capture_output=True, text=True).stdout.splitlines()
            start = next(place for place, line in enumerate(lines) if "function calls" in line)
            print("", *lines[start : start + 60], sep="\n")


if __name__ == "__main__":
    main()
