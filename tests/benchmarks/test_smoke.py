"""Run every benchmark script on a few rows, so that none rots unseen. The figures mean nothing at this size.

A new script needs one line in `SMOKES`. It runs in this process and in an empty folder, and Lightning stops
after one epoch.
"""

import ast
import re
import shlex
import sys
import time
from collections.abc import Callable
from importlib import import_module
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from eqrn.app.cli import main
from eqrn.data.simulate import rain_forecasts

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "scripts" / "benchmarks"
# These have no entry point. The scripts that import them run them.
HELPERS = {
    "common",
    "plain_recipe",
    "classical.cases",
    "ensembles.scoring",
    "jobs.local_cluster",
    "jobs.river_runs",
}


class Smoke:
    """One run of a script.

    ``command`` is what follows ``python -m``. ``data`` maps each reference file that the script may see to
    its first so many rows, to a function that cuts it, or to None for all of it. ``tables`` are due in the
    output, and the files that match ``writes`` in the folder. Each further keyword replaces a name of the
    script, as soon as the script has set it; a dotted one replaces a name of a module. Without ``capped``,
    Lightning trains to the end.
    """

    def __init__(self, command, data=None, tables=1, writes=None, capped=True, **names):
        self.command, self.data, self.tables, self.writes = command, data or {}, tables, writes
        self.capped, self.names = capped, names
        self.module, *self.arguments = shlex.split(command)


class Changed(NamedTuple):
    """A replacement that is made from the script's own value."""

    change: Callable


class OtherNetwork:
    """A stand-in for insurance-quantile's model, which `dev` leaves out because its CatBoost is large."""

    intermediate_estimator_ = None

    def __init__(self, **settings):
        pass

    def fit(self, X, y, *validation):
        self.y = y
        return self

    def predict_quantile(self, X, q):
        return np.full(len(X), np.quantile(self.y, q))


def recent_quantile(bfloat16):
    """A stand-in for Chronos-2, whose weights take 480 MB."""
    return lambda histories: np.array([np.nanquantile(history, 0.99) for history in histories])


def cost_here(*words):
    """Time a command of the daily job in this process, since each new one would import torch again."""
    start = time.perf_counter()
    if words[1:3] == ("-m", "eqrn"):
        assert main([str(word) for word in words[3:]]) == 0
    return dict.fromkeys(["CPU s", "wall s", "peak MB"], time.perf_counter() - start)


def each_split(table):
    """Keep 600 rows to fit on, and 200 to test."""
    return pd.concat(table[table["split"] == name][:rows] for name, rows in SPLITS.items())


def one_basin(table):
    return table[table["station"] == table["station"].iloc[0]][:2200]


def only(*keys):
    """Keep some entries of a script's mapping."""
    return Changed(lambda mapping: {key: mapping[key] for key in keys})


def called_with(**settings):
    """Give a function or class these arguments, whatever the script gives it."""
    return Changed(lambda function: lambda *words, **given: function(*words, **given | settings))


def since(year):
    return lambda table: table[table["date"] >= str(year)]


def seconds_here(*arguments):
    assert main(list(map(str, arguments))) in (0, 3, 4)
    return 1.0


SPLITS = {"train": 400, "valid": 200, "test": 200}
SAMPLES = {f"simulated/{name}.csv": each_split for name in ("model1", "model2", "model3", "sequence")}
EDEN, AARE, NIDD = {"rivers/eden.csv": 2200}, {"rivers/aare-bern.csv": None}, {"thresholds/nidd.csv": None}
SHORT = {"rivers/eden.csv": 900}
PRICES = "electricity_price/epf-np.parquet"
CORPUS = {"corpus/index.csv": lambda table: table[table["file"] == PRICES], "corpus/baseline.csv": None}
CORPUS[f"corpus/{PRICES}"] = lambda table: table[:1200]
STAGES = {"subdaily/eden-stage.parquet": lambda table: table.groupby("station").head(2400)}
CLAIMS, WAVES = {"tabular/auto-claims.csv": 800}, {"series/waves.csv": 2000}
EVA = {"eva2023/train.csv": 800, "eva2023/test.csv": None}
EIGHTY = EDEN | {"mopex/test.parquet": one_basin, "baseline.csv": None}
FOLSOM = {
    "forecasts/folsom-hefs-observed.parquet": lambda table: table[table["date"] >= "2017-07"],
    "forecasts/folsom-hefs-forecasts.parquet": lambda table: table[table["member"] < 6],
}
CASE_2 = {"thresholds/case2-samples.csv": None, "thresholds/case2-published-thresholds.csv": None}

FEW_TREES = {"BoostedTail": called_with(depth=1, max_trees=3, folds=2)}
RIVALS = FEW_TREES | {"QuantileForest": called_with(n_trees=5, min_leaf=30), "EXQAR": called_with(n_levels=5)}
FEW_RESAMPLES = {"PeaksOverThreshold": called_with(n_bootstrap=20, n_resamples=5)}
SIMULATIONS = FEW_TREES | {"FITTED": 600, "ROWS": 800}
TWO_PROCESSES = {"PUBLISHED": only("model1", "sequence")}
PLAIN = {"plain_recipe.EPOCHS": 1, "plain_recipe.UNITS": 4, "plain_recipe.RESTARTS": 1}
COVERAGE = {"TRAINING": 600, "HELD_OUT": 1000, "LATER": 500, "NEW": 2000}
DEVICES = {"FITTED": 500, "SCORED": 500, "RIVERS": ["eden"], "SERIES": {}, "MARKETS": []}
GRID = {"NIDD": only("0 (25) 75")}
FIRST_CASE = Changed(lambda cases: lambda seed: islice(cases(seed), 1))
CONSTANT_TAIL = Changed(lambda load: lambda root, words=(): load(root, [*words, "tail=constant"]))
ONE_TABLE = {"RUNS": only("tabular/auto-claims.csv")}
NO_DRAWING = {"eqrn.report.plots.style.png": lambda figure, width=None: b""}
HERE, BRIEFLY = {"cost": cost_here, **NO_DRAWING}, "--since 45 --days 30 --settings pretrained_weight=1"
TWO_SPANS, UNTRAINED = ["horizon=[1,2]", "aggregate=max", "warning.level=[20,30]"], ["pretrained_weight=1"]
LONGER, UNTRAINED_RIVERS = (
    {"rivers/french-broad.csv": 4000},
    {"jobs.river_runs.QUICK": UNTRAINED, **NO_DRAWING},
)

SMOKES = [
    Smoke("accuracy authors", SAMPLES, SEEDS=[0], **SIMULATIONS, **TWO_PROCESSES),
    Smoke("accuracy experiments", SEEDS=[0], PUBLISHED=only("model2")),
    Smoke("accuracy fresh --replicates 1", **SIMULATIONS, **TWO_PROCESSES),
    Smoke("accuracy other --replicates 1", OTHER=only("GPD, shape 0.4"), **SIMULATIONS),
    Smoke("accuracy small --replicates 2", **TWO_PROCESSES),
    Smoke("any_series corpus", CORPUS, tables=2),
    Smoke("any_series subdaily --untrained --save a.csv --against a.csv", STAGES, tables=2),
    Smoke("any_series upstream --untrained --first-halves", STAGES, tables=2),
    Smoke("any_series datum --untrained", STAGES),
    Smoke("any_series cost --repeats 1", CORPUS | SAMPLES | SHORT, TIMED_STEPS=200),
    Smoke("foundation_model scores --contexts 64 128", CORPUS, tables=2, chronos=recent_quantile),
    Smoke("foundation_model cost --contexts 64", CORPUS, TIMED_STEPS=50, chronos=recent_quantile),
    Smoke("claims simulated --replicates 1", NOISES=only("log-normal"), ROWS=600, NEW_ROWS=50),
    Smoke("claims intervals --replicates 1", INTERVAL_ROWS=400, bootstrap=called_with(n_resamples=4)),
    Smoke("claims capped --replicates 1", CLAIMS),
    Smoke("claims shortfall --replicates 1", CLAIMS, tables=2, PORTFOLIOS=only("auto-claims")),
    Smoke("claims eva", EVA, bootstrap=called_with(n_resamples=4)),
    Smoke("devices cpu --jobs 0 1", FITTED=700, ROWS=900),
    Smoke("eighty_rivers", EIGHTY, STRESSED_DAYS=1),
    Smoke("floods --return-periods 2", {"rivers/aare-bern.csv": 5500}, tables=4, AARE_TRAINING_DAYS=4100),
    Smoke("heuristics --seeds 0", EDEN, cases=FIRST_CASE, **DEVICES),
    Smoke("heuristics Headroom --seeds 0", EDEN, **DEVICES),
    Smoke("leads", SHORT, FITS=only("default", "seven leads", "five-day maximum")),
    Smoke("libraries --seeds 0 --models 1 --settings defaults", SAMPLES),
    Smoke("markets", {"markets/sp500.csv": since(2003)}, tables=3),
    Smoke("missing", EDEN, tables=3, FURTHER_DRAWS=1),
    Smoke("reading --rows 2000 --repeats 1", tables=2),
    Smoke("reading --limits --repeats 1", capped=False, PAST_A_LIMIT=only("Time span")),
    Smoke("readme_figure", AARE, tables=0, writes="*.png", OUT=Path("a.png"), AARE_TRAINING_DAYS=4100),
    Smoke("rivals", {"rivers/eden.csv": 1500}, tables=2, **RIVALS),
    Smoke("series", WAVES, SERIES=only("waves")),
    Smoke("speed series", ROWS=500, **PLAIN),
    Smoke("speed rows", ROWS=500),
    Smoke("speed lightning", capped=False, ROWS=300, ROUNDS=1),
    Smoke("speed scaling", SIZES=(400, 500)),
    Smoke("speed memory", SIZES=(600,)),
    Smoke("value_at_risk --training-only", tables=2),
    Smoke("classical.coverage --replicates 1", **FEW_RESAMPLES),
    Smoke("classical.coverage --replicates 1 --case series", YEARS=10, **FEW_RESAMPLES),
    Smoke("classical.cross_tail --replicates 2 --splits 2", AARE, 2, MIXTURES=[(0.5, 2000, 1)], WINDOWS=1000),
    Smoke("classical.fits --replicates 3", AARE | NIDD, tables=2),
    Smoke("classical.sp500"),
    Smoke("classical.trends --replicates 1", CASES=Changed(lambda cases: dict(islice(cases.items(), 1)))),
    Smoke("classical.speed --replicates 1", tables=2, BOOTSTRAP=2, MEMORY_RUNS=[(2, 2)]),
    Smoke("classical.thresholds --only authors --replicates 2 --seeds 2", CASE_2),
    Smoke("classical.thresholds --only nidd --seeds 1", NIDD, tables=2, **GRID, **FEW_RESAMPLES),
    Smoke("classical.thresholds --only simulated --replicates 1 --case 'Case 2'"),
    Smoke(
        "ensembles.cost", SHORT, tables=2, LEADS=[1, 2], SIZES=[(1, 3)], MEMBERS=3, job_seconds=seconds_here
    ),
    Smoke("ensembles.real --parts folsom", FOLSOM, FOLSOM_LEADS=[1]),
    Smoke("ensembles.simulated", EDEN, LEADS=[1], archive_of=rain_forecasts),
    Smoke("jobs.cluster --runs two-workers", SHORT, tables=2, SETTINGS=["pretrained_weight=1"]),
    Smoke("jobs.consistency", EDEN, SETTINGS=[*TWO_SPANS, *UNTRAINED], **NO_DRAWING),
    Smoke(f"jobs.daily_job --rivers eden --gauges 2 --repeats 1 --long --log {BRIEFLY}", SHORT, **HERE),
    Smoke(
        "jobs.log_age --gauges 2 --repeats 1 --since 45 90 --settings pretrained_weight=1",
        SHORT,
        **{"jobs.daily_job.cost": cost_here, **NO_DRAWING},
    ),
    Smoke("jobs.drift --every 200", LONGER, **UNTRAINED_RIVERS),
    Smoke("jobs.feed_faults --every 900", LONGER, tables=2, SPELLS=(3,), FACTORS=(2,), **UNTRAINED_RIVERS),
    Smoke(
        "jobs.replay --rivers eden --days 4",
        SHORT,
        OPTIONS={"horizon": [1, 2], "pretrained_weight": 1},
        **NO_DRAWING,
    ),
    Smoke("validation.cost", CLAIMS, load_config=CONSTANT_TAIL, **ONE_TABLE, **NO_DRAWING),
    Smoke("validation.coverage bootstrap --replicates 1 --resamples 4 --processes 'model 1'", **COVERAGE),
    Smoke("validation.coverage conformal --replicates 2", **COVERAGE),
    Smoke("validation.coverage verdict --replicates 1", **COVERAGE),
    Smoke("validation.figures --out .", SAMPLES, 4, "*.png", PUBLISHED_BY_LEVEL=only(0.8, 0.9), **RIVALS),
    Smoke("validation.scv --replicates 1", tables=2),
]


def source(module):
    return SCRIPTS.joinpath(*module.split(".")).with_suffix(".py")


def cut(data, reference, folder):
    for name, rows in data.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if rows is None:
            path.write_bytes((reference / name).read_bytes())
        elif path.suffix == ".parquet":
            rows(pd.read_parquet(reference / name)).to_parquet(path)
        elif callable(rows):
            rows(pd.read_csv(reference / name)).to_csv(path, index=False)
        else:
            pd.read_csv(reference / name, nrows=rows).to_csv(path, index=False)


def run(path, names):
    """Run a script as the main module, a statement at a time, and replace each name once it is set."""
    namespace, waiting = {"__name__": "__main__", "__file__": str(path)}, dict(names)
    for statement in (tree := ast.parse(path.read_text(encoding="utf-8"))).body:
        if statement is tree.body[-1]:
            assert not waiting, f"{path.name} does not set {list(waiting)}"
        exec(compile(ast.Module([statement], []), str(path), "exec"), namespace)
        for name in waiting.keys() & namespace.keys():
            value = waiting.pop(name)
            namespace[name] = value.change(namespace[name]) if isinstance(value, Changed) else value


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """Work in an empty folder, with the scripts importable for this test alone."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.syspath_prepend(SCRIPTS)
    monkeypatch.setattr("compileall.compile_dir", lambda *_, **__: True)
    for name in ("insurance_quantile", "insurance_quantile.eqrn"):
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(EQRNModel=OtherNetwork))
    before, own = set(sys.modules), {path.stem for path in SCRIPTS.iterdir()}
    yield
    for name in set(sys.modules) - before:
        if name.partition(".")[0] in own:
            del sys.modules[name]


@pytest.fixture
def one_epoch(monkeypatch):
    trainer = import_module("lightning").Trainer
    start = trainer.__init__
    monkeypatch.setattr(
        trainer, "__init__", lambda self, **options: start(self, **options | {"max_epochs": 1})
    )


@pytest.mark.filterwarnings("ignore::eqrn.EqrnWarning")
@pytest.mark.usefixtures("workplace", "hasty")
@pytest.mark.parametrize("smoke", SMOKES, ids=lambda smoke: smoke.command)
def test_a_script_prints_its_tables(smoke, request, tmp_path, monkeypatch, capsys):
    if smoke.data:
        cut(smoke.data, request.getfixturevalue("reference_data"), tmp_path / "data")
    if smoke.capped:
        request.getfixturevalue("one_epoch")
    monkeypatch.setenv("EQRN_DATA", str(tmp_path / "data"))
    monkeypatch.setattr(sys, "argv", [smoke.module, *smoke.arguments])
    for name in filter(lambda name: "." in name, smoke.names):
        monkeypatch.setattr(name, smoke.names[name])

    run(source(smoke.module), {name: value for name, value in smoke.names.items() if "." not in name})

    printed = capsys.readouterr().out
    tables = re.findall(r"^\|(?:---\|)+\n((?:\|.*\n)*)", printed, re.MULTILINE)
    assert len(tables) == smoke.tables, printed
    for rows in tables:
        assert re.search(r"\d", rows), printed
        assert not re.search(r"\b(nan|inf)\b|<NA>", rows, re.IGNORECASE), printed
    assert not smoke.writes or list(Path().glob(smoke.writes))


def test_every_script_has_a_smoke_test():
    modules = {".".join(path.relative_to(SCRIPTS).with_suffix("").parts) for path in SCRIPTS.rglob("*.py")}
    assert modules - HELPERS == {smoke.module for smoke in SMOKES}
    assert not [name for name in HELPERS if "__main__" in source(name).read_text(encoding="utf-8")]
