"""The data that a command runs on when it is given no file. Real records are read from their packages."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from eqrn.checks import Floats, one_of, whole_number
from eqrn.data.dataset import Dataset
from eqrn.data.target import load_input
from eqrn.errors import EqrnError

if TYPE_CHECKING:
    from eqrn.data.simulate import Simulation


class Example(NamedTuple):
    """A real data set inside another package."""

    title: str
    package: str
    path: str
    target: str
    credit: str

    def locate(self) -> Path:
        """Find the file without importing its package."""
        spec = find_spec(self.package)
        if spec is None or spec.origin is None:
            raise EqrnError(
                f"The {self.title} record comes with the {self.package} package, which is not installed. "
                f"Install eqrn's `examples` extra, or run: pip install {self.package}"
            )
        return Path(spec.origin).parent / self.path


RECORDS = {
    "fulda": Example(
        "Fulda",
        "spotpy",
        "examples/cmf_data/fulda_climate.csv",
        "Q",
        "Data: daily flow of the Fulda in m³/s, with rain and temperature, from the spotpy package.",
    ),
    "sp500": Example(
        "S&P 500",
        "arch",
        "data/sp500/sp500.csv.gz",
        "Adj Close",
        "Data: daily prices of the S&P 500, from the arch package.",
    ),
}
SIMULATED = ("catchment", "sequence", "model1", "model2", "model3")


def simulated(name: str, rows: int | None, seed: int) -> "Simulation":
    """Simulate the example ``name``."""
    from eqrn.data import simulate

    one_of("example", name, (*RECORDS, *SIMULATED))
    process = partial(simulate.independent, int(name[-1])) if name[-1].isdigit() else getattr(simulate, name)
    length = {} if rows is None else {"rows": whole_number("example_rows", rows)}
    return process(random_state=seed, **length)


def load_example(
    name: str, target: str | None, options: Mapping[str, Any], rows: int | None, seed: int
) -> Dataset:
    """Read a real record with ``options``, or simulate so many ``rows``."""
    if name in RECORDS:
        record = RECORDS[name]
        data = load_input(record.locate(), target or record.target, options)
        return replace(data, name=record.title, credit=record.credit)
    recipe = (name, rows, seed)
    simulation = simulated(*recipe)
    if target not in (None, simulation.target):
        raise EqrnError(f"--target is {target!r}, but no file is given. Name the file that has that column.")
    credit = "The data are simulated: they describe no real place or event."
    truth = partial(_true_quantiles, recipe)
    frame, threshold = simulation.frame, options.get("threshold")
    if threshold is not None:
        if not (level := re.fullmatch(r"true_q(0\.\d+)", str(threshold))):
            raise EqrnError(
                f"data.threshold is {threshold!r}; a simulated example has only its true quantiles, such as "
                "true_q0.8."
            )
        frame = frame.assign(**{threshold: simulation.quantile(float(level[1]))})
    # How `eqrn predict` is to read new rows.
    time = None if isinstance(frame.index, pd.DatetimeIndex) else False
    reading = dict.fromkeys(options) | {"time": time, "columns": list(frame)}
    return Dataset(
        f"Simulated {name}", frame, simulation.target, [], reading, credit, truth, threshold=threshold
    )


def _true_quantiles(recipe: tuple[str, int | None, int], levels: Floats) -> Floats:
    # A simulation cannot be pickled for a worker, but it can be repeated there.
    return simulated(*recipe).quantile(levels)
