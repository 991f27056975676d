"""What the benchmark scripts share: where the reference data are, and how a table is printed."""

import os
from pathlib import Path

import pandas as pd


def reference_data() -> Path:
    """Return the folder of published and real data, which is not part of the repository."""
    folder = Path(os.environ.get("EQRN_DATA", Path(__file__).parents[3] / "shared" / "data"))
    if not folder.is_dir():
        raise SystemExit(f"No reference data at {folder}. Set EQRN_DATA to the folder that holds them.")
    return folder


def print_table(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print the columns of a table as Markdown, ready for the docs."""
    print(f"\n{title}\n")
    print("| " + " | ".join(map(str, table.columns)) + " |")
    print("|" + "---|" * table.shape[1])
    for row in table.itertuples(index=False):
        cells = (f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
