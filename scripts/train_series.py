"""Rebuild the pretrained network "series" from open series, daily rivers and simulations.

EQRN_DATA names the folder that holds corpus/, mopex/train-*.parquet and camels/. Of the corpus, only the
series whose use is "train" are read. The last digits of the weights depend on the processor.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_series import simulated
from train_rivers import SCORED_ELSEWHERE, save_and_report

import eqrn
from eqrn.forecast.experts.series.record import Record
from eqrn.forecast.pretraining.episodes import episodes
from eqrn.forecast.pretraining.run import record_of
from eqrn.forecast.pretraining.series import series_network
from eqrn.nn.pretrained.series import Examples

# Each source's share of the episodes. A river or a simulation gets one, and an open series many.
SHARES = {"corpus": 0.42, "rivers": 0.16, "simulated": 0.42}
UNSEEN = 0.04  # of the series of each source
HIDDEN, MEMBERS = (128, 64), 3


def corpus(data: Path) -> list[Record]:
    index = pd.read_csv(data / "corpus/index.csv").query("use == 'train'")
    return [record_of(pd.read_parquet(data / "corpus" / name), "y") for name in index["file"]]


def rivers(data: Path, count: int, rng: np.random.Generator) -> list[Record]:
    """Return daily rivers, two in five of them as the water levels that a rating curve would give."""
    files, found = [*sorted(data.glob("mopex/train-*.parquet")), *sorted(data.glob("camels/*.parquet"))], []
    for file in files:
        table = pd.read_parquet(file)
        basins = table[~table["station"].isin(SCORED_ELSEWHERE)].groupby("station")
        for name in rng.permutation(list(basins.groups))[: count // len(files) + 1]:
            frame = basins.get_group(name).drop(columns="station").set_index("date")
            if rng.uniform() < 0.4:
                frame["flow"] = (frame["flow"] / frame["flow"].mean()) ** rng.uniform(0.35, 0.7)
            found.append(record_of(frame, "flow"))
    return found


def examples(data: Path, total: int, rng: np.random.Generator) -> tuple[Examples, Examples, int]:
    """Return the examples to train on, those of unseen series, and the number of series."""
    counts, seen, unseen, series = {name: round(total * share) for name, share in SHARES.items()}, [], [], 0
    sources = {
        "corpus": lambda: corpus(data),
        "rivers": lambda: rivers(data, counts["rivers"], rng),
        "simulated": lambda: [
            record_of(frame, "y") for frame in simulated(counts["simulated"], rng).values()
        ],
    }
    for name, read in sources.items():
        records = read()
        records, held = (
            [records[place] for place in rng.permutation(len(records))],
            round(UNSEEN * len(records)) + 1,
        )
        unseen.append(episodes(records[:held], round(UNSEEN * counts[name]) + 1, rng))
        seen.append(episodes(records[held:], counts[name], rng))
        series += len(records) - held
    return Examples.joined(seen), Examples.joined(unseen), series


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    shipped = Path(eqrn.__file__).parent / "forecast/experts/series/weights"
    parser.add_argument("--out", type=Path, default=shipped)
    parser.add_argument("--episodes", type=int, default=5000, help="fewer, to see how the cost grows")
    parser.add_argument("--epochs", type=int, default=7)
    arguments, data = parser.parse_args(), Path(os.environ.get("EQRN_DATA", "."))
    if not (data / "corpus/index.csv").is_file():
        raise SystemExit("Set EQRN_DATA to the folder that holds corpus/, mopex/ and camels/.")
    training, start = eqrn.Training(max_epochs=arguments.epochs, progress=True), time.process_time()
    found = examples(data, arguments.episodes, np.random.default_rng(0))
    network = series_network(*found, HIDDEN, MEMBERS, training, 1, 0)
    save_and_report(network, arguments.out, start)


if __name__ == "__main__":
    main()
