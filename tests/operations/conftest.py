"""A small office: one run with three leads and two named tiers, and a way to run its daily job."""

import io
import json
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from eqrn.analysis import evaluate
from eqrn.app.cli import main
from eqrn.data import simulate

FITTED = 2400
SETTINGS = ["pretrained_weight=1", "horizon=[1,2,3]", "holdout=400", "quantiles=[0.9,0.99]"]
TIERS = ["warning.level=[6,12]", "warning.return_period=[2,5]", "warning.names=[yellow,red]"]


@dataclass
class Office:
    river: pd.DataFrame
    run: Path
    quiet: int  # a row after the fit, in a dry spell
    eve: int  # the row before the highest flood after the fit

    @staticmethod
    def command(*words):
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err):
            status = main([str(word) for word in words])
        return status, out.getvalue(), err.getvalue()

    def fit(self, frame, out, *settings):
        frame.to_csv(file := Path(out).with_suffix(".csv"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                evaluate, "TOPICS", {k: evaluate.TOPICS[k] for k in ("verdict", "exceedances", "floods")}
            )
            patch.setattr("eqrn.report.plots.style.png", lambda figure, width=None: b"")
            status, _, errors = self.command(
                "fit", file, "--target", "flow", "--out", out, *SETTINGS, *settings
            )
        assert status == 0, errors
        return Path(out)

    def morning(self, row):
        return (self.river.index[row] + pd.Timedelta(hours=30)).isoformat()

    def predict(self, rows, *words, run=None, as_of=None):
        """Forecast on the morning after the last of ``rows``, and return the JSON."""
        rows.to_csv("latest.csv")
        as_of = as_of or (rows.index[-1] + pd.Timedelta(hours=30)).isoformat()
        status, out, errors = self.command(
            "predict", run or self.run, "latest.csv", "--json", "--as-of", as_of, *words
        )
        assert status == 0, errors
        return json.loads(out)

    def network(self, row, names=("a", "b")):
        """Lay out a batch and its files, and return the words of its daily job."""
        Path("today").mkdir(exist_ok=True)
        for name in names:
            if not Path("runs", name).exists():
                shutil.copytree(self.run, Path("runs", name))
            self.river[row - 399 : row + 1].to_csv(f"today/{name}.csv")
        return ["predict", "runs", "today/*.csv", "--out", "out", "--as-of", self.morning(row)]


@pytest.fixture(scope="session")
def office(tmp_path_factory):
    river = simulate.catchment(3000).frame.round(4)
    river["flow"] += 0.2
    later = river["flow"].reset_index(drop=True)[FITTED + 40 :]
    own = Office(
        river,
        tmp_path_factory.mktemp("office") / "river",
        later.rolling(20).max().idxmin(),
        later.idxmax() - 1,
    )
    own.fit(river[:FITTED], own.run, *TIERS)
    return own


@pytest.fixture(autouse=True)
def _own_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
