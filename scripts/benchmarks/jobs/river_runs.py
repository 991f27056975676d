"""Runs of the reference rivers, fitted on their first halves, for the benchmarks of the daily job."""

import argparse
import contextlib
import io
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from common import reference_data

import eqrn
from eqrn.alerts.all_clear import Clock
from eqrn.analysis.outlook import Outlook, predict
from eqrn.analysis.rules import Rules
from eqrn.app.cli import main
from eqrn.app.folders import read_manifest
from eqrn.data.dataset import Dataset

LEVELS = [0.99, 0.999]
QUICK = ["validation.static=false", "validation.sensitivity=false"]  # These only add to the report.
MORNING = pd.Timedelta(hours=30)  # from the stamp of a day to the job that first has its value


def parser_of(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rivers", nargs="+", help="by default all")
    parser.add_argument("--fits", type=Path, default=Path("runs/benchmarks"), help="keep the fits here")
    parser.add_argument("--develop", action="store_true", help="use the first halves alone")
    return parser


def rivers_of(arguments: argparse.Namespace) -> list[str]:
    return arguments.rivers or sorted(path.stem for path in (reference_data() / "rivers").glob("*.csv"))


def command(*words: object) -> str:
    """Run a command that must succeed, and return what it prints."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        status = main(list(map(str, words)))
    if status:
        raise SystemExit(errors.getvalue())
    return out.getvalue()


@dataclass
class River:
    """A forecaster that has seen the first ``half`` of the rows, and nothing of the others."""

    frame: pd.DataFrame
    half: int
    forecaster: eqrn.Forecaster
    rules: Rules

    @classmethod
    def fitted(cls, name: str, arguments: argparse.Namespace, kind: str, *settings: str) -> "River":
        frame = pd.read_csv(reference_data() / "rivers" / f"{name}.csv", index_col=0, parse_dates=True)
        frame = frame[: len(frame) // 2] if arguments.develop else frame
        run, half = arguments.fits / f"{name}-{kind}{'-develop' * arguments.develop}", len(frame) // 2
        if not run.exists():
            arguments.fits.mkdir(parents=True, exist_ok=True)
            frame.to_csv(file := run.with_suffix(".csv"))
            holdout = f"holdout={frame.index[half]:%Y-%m-%d}"
            command("fit", file, "--target", "flow", "--out", run, holdout, *QUICK, *settings)
        forecaster = eqrn.load(run / "model")
        forecaster.pipelines_ = [
            replace(one, replay=replace(one.replay, checkpoint=None, digest=""))
            for one in forecaster.pipelines_
        ]
        return cls(frame, half, forecaster, Rules.from_json(read_manifest(run)["stored"]))

    def outlook(self, frame: pd.DataFrame, eve: pd.Timestamp, coming_only: bool = True) -> Outlook:
        """Forecast on the morning after ``eve``."""
        data, clock = Dataset("", frame, "flow"), Clock(eve + MORNING)
        return predict(self.forecaster, data, LEVELS, self.rules, None, coming_only, clock)

    def after(self, outlook: Outlook) -> "River":
        """Go on from an outlook's state, as a job with a log does."""
        other = eqrn.Forecaster()
        vars(other).update(vars(self.forecaster))
        other.pipelines_ = [
            pipeline.resumed(lead.state)
            for pipeline, lead in zip(other.pipelines_, outlook.leads, strict=True)
        ]
        return replace(self, forecaster=other)
