"""One saved run applied to new rows. Its config.yaml is never read, so it can name no code."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from eqrn.analysis.settings import levels_of, settable
from eqrn.app.console import collected_warnings
from eqrn.app.folders import MANIFEST, check_parent, csv_text, read_manifest, replace_file, writing
from eqrn.app.startup import large_imports
from eqrn.checks import probabilities
from eqrn.data.dataset import Dataset
from eqrn.data.writing import is_forecast_file, write_netcdf
from eqrn.errors import EqrnError
from eqrn.threads import capped_threads

if TYPE_CHECKING:
    from eqrn.analysis.outlook import Outlook
    from eqrn.report.parts import Part

JSON_FORMAT = 1
_STORED = {"target": str, "levels": list, "threads": int, "reading": dict, "stored": dict, "summary": dict}
_OUR_HEADER = re.compile(rb"(time|row),(.*,)?observed,q[01]\.|gauge,rank,status,")


@dataclass(frozen=True)
class Prediction:
    """The forecasts of one run, their words, and the warnings that making them raised."""

    outlook: "Outlook"
    words: "Part"
    warnings: list[str]
    verdict: str | None

    def document(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        outlook, data = self.outlook, self.outlook.forecasts.data
        about = {"format": JSON_FORMAT, "target": data.target, "side": outlook.forecasts.tail.side}
        messages = [*(notice.text for notice in self.words.notices), *self.warnings]
        last = {"out_of_date": outlook.out_of_date} if data.is_series else {"rows": outlook.table}
        about |= {"messages": messages, "notes": data.notes}
        return about | outlook.metrics() | {"verdict": self.verdict} | last


def fitted_run(folder: Path) -> dict[str, Any]:
    """Return the manifest of a run that has a model."""
    manifest = read_manifest(folder)
    if manifest.get("command") != "fit":
        raise EqrnError(f"{folder} was not written by `eqrn fit`, so it has no model to forecast with.")
    for key, kind in _STORED.items():
        if not isinstance(manifest.get(key), kind):
            raise EqrnError(
                f"{folder / MANIFEST} is damaged at {key!r}. Restore it from a copy, or fit again."
            )
    return manifest


def run_settings(manifest: dict[str, Any], overrides: Sequence[str], join: Path | None) -> dict[str, Any]:
    """Return the settings that a prediction may change: those of the run, and then the command's."""
    config = {"quantiles": manifest["levels"], "data": {"ids": None} | manifest["reading"]}
    if manifest["reading"].get("time") is not False:
        config["warning"] = settable(manifest["stored"].get("warning"))
    if overrides:
        from eqrn.app.config import apply_overrides  # Hydra is slow to import.

        config = apply_overrides(config, overrides)
        if config["quantiles"] is not None:  # A slip here is no fault of the file.
            probabilities("quantiles", config["quantiles"])
    if join is not None:
        config["data"]["join"] = str(join)
    return config


def load_model(folder: Path, trust: bool, rehearse: bool) -> Any:
    """Load what a run forecasts with. This imports torch, so refuse bad input first."""
    with large_imports():
        from eqrn.forecast import Forecaster
        from eqrn.models import EQRN
        from eqrn.saving.folder import read

    model = read(folder, trust, rehearse)
    if not isinstance(model, Forecaster | EQRN):
        raise EqrnError(f"{folder} holds a pretrained network, not a fitted model. Use it in `eqrn fit`.")
    return model


@contextmanager
def loaded(load: Callable[[bool], Any]) -> Iterator[Any]:
    """Yield a model without the cost of its rehearsal. That follows a failure, to say if it is to blame."""
    model = load(False)
    try:
        yield model
    except Exception:
        load(True)
        raise


def prediction(
    model: Any,
    data: Dataset,
    manifest: dict[str, Any],
    config: dict[str, Any],
    quiet: bool = False,
    coming_only: bool = True,
) -> Prediction:
    """Forecast ``data`` under the rules of a run. A ``quiet`` one is not printed, so it needs no table."""
    from eqrn.analysis.outlook import predict
    from eqrn.analysis.rules import Rules
    from eqrn.report.outlook import prediction_part

    steps = getattr(model, "model", model)  # None is a Forecaster's default, of the upper side.
    levels, verdict = (
        levels_of(config["quantiles"], getattr(steps, "side", "upper")),
        manifest["summary"].get("verdict"),
    )
    with collected_warnings(show=not quiet) as warned, capped_threads(manifest["threads"]):
        outlook = predict(
            model, data, levels, Rules.from_json(manifest["stored"]), config.get("warning"), coming_only
        )
    return Prediction(outlook, prediction_part(outlook, verdict, table=not quiet), warned, verdict)


def check_table(out: Path, overwrite: bool) -> None:
    """A scheduled job may replace its own last forecast, but a slip must not replace data or a run."""
    if out.is_dir():
        raise EqrnError(f"{out} is a folder; --out must name a file, such as {out / 'forecast.csv'}.")
    if not out.exists():
        check_parent(out)
    elif out.is_file() and not overwrite:
        with out.open("rb") as file:
            header = file.readline(2**16)
        ours = not header or _OUR_HEADER.match(header) or (is_netcdf(out) and is_forecast_file(out))
        real = out.resolve()
        if not ours or (real.name == "predictions.csv" and real.with_name(MANIFEST).exists()):
            raise EqrnError(f"{out} already holds other data. Choose another --out, or add --overwrite.")


def is_netcdf(out: Path) -> bool:
    """Say whether a table is wanted as NetCDF."""
    return out.suffix.lower() == ".nc"


def write_table(out: Path, table: pd.DataFrame, station: str | None = None) -> None:
    """Write forecasts in one step, as CSV or as NetCDF."""
    if not is_netcdf(out):
        replace_file(out, csv_text(table))
        return
    with writing(out):
        write_netcdf(table, out, station=station)
