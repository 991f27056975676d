"""Rebuild the pretrained network "rivers" from the training basins of MOPEX, CAMELS-GB and CAMELS-US.

EQRN_DATA names the folder that holds mopex/train-*.parquet and camels/*.parquet, with the columns station,
date, flow, precip and temp. The last digits of the weights depend on the processor.
"""

import argparse
import os
import resource
import time
from pathlib import Path
from typing import Any

import pandas as pd

import eqrn

# These gauges are scored in other benchmarks, at shorter steps.
SCORED_ELSEWHERE = {"us-14301000", "us-12189500", "us-12186000", "us-11266500"}
OFTEN_DRY = 0.1  # the share of days without flow


def basins(folder: Path, pattern: str) -> dict[str, pd.DataFrame]:
    found = {}
    for path in sorted(folder.glob(pattern)):
        for name, frame in pd.read_parquet(path).groupby("station", observed=True):
            found[str(name)] = frame.drop(columns="station").set_index("date")
    if not found:
        raise SystemExit(f"Set EQRN_DATA to the folder that holds {pattern}.")
    return found


def left_out(camels: dict[str, pd.DataFrame]) -> list[str]:
    """Name the CAMELS rivers that are kept for the benchmark: 22 that are often dry, and 44 others."""
    dry = [name for name, frame in camels.items() if frame["flow"].dropna().eq(0).mean() > OFTEN_DRY]
    long = [name for name, frame in camels.items() if name not in dry and frame["flow"].count() > 7300]
    return [names[len(names) * k // n] for names, n in ((dry, 22), (long, 44)) for k in range(n)]


def save_and_report(network: Any, folder: Path, start: float) -> None:
    """Save a network, and print its history and what it has cost since the processor time ``start``."""
    network.save(folder)
    print(network, network.history.to_string(index=False), sep="\n")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{time.process_time() - start:.0f} seconds of processor time, at most {memory:.1f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shipped = Path(eqrn.__file__).parent / "forecast/experts/rivers/weights"
    parser.add_argument("--out", type=Path, default=shipped)
    parser.add_argument("--backbone", default="mlp", choices=["mlp", "lstm"])
    parser.add_argument("--epochs", type=int, default=20, help="fewer, for a comparison")
    parser.add_argument("--gauges", type=int, help="only the first so many, to see how the cost grows")
    arguments = parser.parse_args()
    folder = Path(os.environ.get("EQRN_DATA", "."))
    camels = basins(folder, "camels/*.parquet")
    for name in {*left_out(camels), *SCORED_ELSEWHERE}:
        camels.pop(name, None)
    frames = dict(list((basins(folder, "mopex/train-*.parquet") | camels).items())[: arguments.gauges])
    training = eqrn.Training(max_epochs=arguments.epochs, validation_fraction=0.05, progress=True)
    start = time.process_time()
    network = eqrn.pretrain(
        frames, "flow", backbone=arguments.backbone, hidden=(144, 96, 64), training=training
    )
    save_and_report(network, arguments.out, start)


if __name__ == "__main__":
    main()
