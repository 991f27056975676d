"""Rebuild the pretrained network "rivers" from the 333 training basins of MOPEX.

EQRN_DATA names the folder that holds mopex/train-*.parquet, with the columns station, date, flow, precip and
temp. The last digits of the weights depend on the processor.
"""

import argparse
import os
import resource
import time
from pathlib import Path

import pandas as pd

import eqrn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shipped = Path(eqrn.__file__).parent / "forecast/experts/rivers/weights"
    parser.add_argument("--out", type=Path, default=shipped)
    parser.add_argument("--backbone", default="mlp", choices=["mlp", "lstm"])
    parser.add_argument("--epochs", type=int, help="fewer, for a comparison")
    parser.add_argument("--gauges", type=int, help="only the first so many, to see how the cost grows")
    arguments = parser.parse_args()
    files = sorted(Path(os.environ.get("EQRN_DATA", "."), "mopex").glob("train-*.parquet"))
    if not files:
        raise SystemExit("Set EQRN_DATA to the folder that holds mopex/train-*.parquet.")
    basins = pd.concat(map(pd.read_parquet, files))
    basins = basins[basins["station"].isin(basins["station"].unique()[: arguments.gauges])]
    training, start = eqrn.Training(max_epochs=arguments.epochs, progress=True), time.process_time()
    network = eqrn.pretrain(basins, "flow", station="station", backbone=arguments.backbone, training=training)
    network.save(arguments.out)
    print(network, network.history.to_string(index=False), sep="\n")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{time.process_time() - start:.0f} seconds of processor time, at most {memory:.1f} GB")


if __name__ == "__main__":
    main()
