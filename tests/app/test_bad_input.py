"""Bad input gives a short message that names the cause, a status of 1, no traceback and no run folder."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def refused(eqrn_command):
    def run(message, *words):
        result = eqrn_command(*words)
        assert result.status == 1
        error = result.err[result.err.index("Error: ") :]
        assert re.search(message, error), error
        assert error.count("\n") == 1
        assert len(error) < 500
        assert not Path("runs").exists()

    return run


@pytest.fixture
def river(river_csv):
    return pd.read_csv(river_csv)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda river: river.iloc[:0], "bad.csv"),
        (lambda river: river.iloc[:30], r"bad.csv.*\b30 rows"),
        (lambda river: river.iloc[:15], "bad.csv: Of the 15 rows, holdout keeps back 4, which leaves 11"),
        (lambda river: river.assign(flow=2.5), "bad.csv.*flow.*(constant|same|every)"),
        (lambda river: river.assign(flow=np.nan), "bad.csv.*flow"),
        (lambda river: river.assign(flow=river["flow"].mask(river.index == 7, np.inf)), "bad.csv.*infinite"),
        (lambda river: river.rename(columns={"flow": "flows_"}), "bad.csv.*'flows_'"),
        (
            lambda river: river.assign(flow=river["flow"].mask((river.index > 800) & (river.index % 2 == 0))),
            "held-out rows can be forecast",
        ),
    ],
)
def test_a_bad_file(refused, river, tiny, change, message):
    change(river).to_csv("bad.csv", index=False)
    refused(message, "fit", "bad.csv", "--target", "flow", *tiny)


def test_a_missing_or_empty_file(refused):
    refused("river.csv", "fit", "river.csv", "--target", "flow")
    Path("river.csv").touch()
    refused("river.csv.*empty", "fit", "river.csv", "--target", "flow")
    refused("mine.yaml", "fit", "--config", "mine.yaml")
    refused("no file is given", "fit", "--target", "level")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("quantiles=[99]", "quantiles is 99.*between 0 and 1"),
        ("quantiles=[0.01]", "side=lower"),
        ("quantiles=[high]", "quantiles must hold numbers"),
        ("quantiles=[]", "quantiles is empty"),
        ("intermediate_level=1.5", "intermediate_level is 1.5"),
        ("side=uper", "Did you mean 'upper'"),
        ("window=0", "window is 0"),
        ("horizon=1.5", "horizon is 1.5"),
        ("refit=maybe", "true or false"),
        ("known_ahead=[percip]", "'precip'"),
        ("training.max_epochs=many", "max_epochs is 'many'"),
        ("training.max_epoch=3", "Did you mean 'training.max_epochs'"),
        ("+tail.depth=3", "tail.*depth"),
        ("tail._target_=nowhere.Tail", "tail.*nowhere"),
        ("intermediate={_target_:sklearn.linear_model.QuantileRegressor,alpha:-1}", "alpha"),
        ("data.separator=colon", "data.separator"),
    ],
)
def test_a_bad_setting(refused, river_csv, tiny, setting, message):
    refused(message, "fit", river_csv, "--target", "flow", *tiny, setting)


@pytest.mark.parametrize("step", ["intermediate", "tail"])
@pytest.mark.parametrize(
    ("backbone", "message"),
    [
        ("torch.nn.Linear,_partial_:true,out_feature:4", "torch.nn.Linear failed: .*'out_feature'"),
        ("torch.nn.Linear,_partial_:true,out_features:-4", "torch.nn.Linear failed: .*negative"),
        ("torch.nn.Linear,out_features:4", "'in_features'.*add _partial_: true"),
        ("nowhere.Net,_partial_:true", "No module named 'nowhere'.*PYTHONPATH"),
        ("torch.nn.Liner,_partial_:true", "Liner.*Check the name"),
    ],
)
def test_a_backbone_that_cannot_be_built(refused, claims_csv, tiny, step, backbone, message):
    refused(message, "fit", claims_csv, "--target", "paid", *tiny, f"{step}.backbone={{_target_:{backbone}}}")


@pytest.mark.parametrize(
    "words", ["fit tail.hidden=[1000000000]", "tail n_bootstrap=1e9", "pretrain hidden=[1000000000]"]
)
def test_a_count_past_its_limit_is_refused_before_the_file_is_read(refused, words):
    refused("the limit is", *words.split(), "absent.csv", "--target", "flow")


def test_a_folder_in_use(refused, contents, river_csv, river_run):
    before = contents(river_run)
    refused("already holds a run", "fit", river_csv, "--target", "flow", "--out", river_run)
    assert contents(river_run) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda river: river.drop(columns="precip"), "new.csv.*precip"),
        (lambda river: river.assign(flow=np.nan), "new.csv.*no row has a value of 'flow'"),
        (lambda river: river.drop(columns="flow"), "new.csv.*flow"),
        (lambda river: river.drop(columns="date"), "new.csv.*(date|time)"),
        (lambda river: river.iloc[:5], "new.csv.*5 rows"),
        (lambda river: river.iloc[::7], "new.csv.*1 day"),
    ],
)
def test_other_data_at_prediction(refused, river_run, river, change, message):
    change(river).to_csv("new.csv", index=False)
    refused(message, "predict", river_run, "new.csv")


def test_other_arguments_at_prediction(refused, river_run, river_csv):
    refused("no run folder", "predict", "nowhere", river_csv)
    refused("not a finished run", "predict", river_run / "model", river_csv)
    Path("batch.json").touch()
    refused("holds no finished run", "predict", ".", river_csv)
    refused("Name the file", "predict", river_run)
    refused("window cannot be set here", "predict", river_run, river_csv, "window=3")
    refused("Error: quantiles is 1", "predict", river_run, river_csv, "quantiles=[1]")


def test_any_file_of_the_model_damaged_or_lost(refused, river_run, river_csv):
    shutil.copytree(river_run, "run")
    paths = [Path("run/run.json"), *(path for path in Path("run/model").rglob("*") if path.is_file())]
    assert len(paths) >= 3
    for path in paths:
        content = path.read_bytes()
        path.write_bytes(content[: len(content) // 2])
        refused("damaged", "predict", "run", river_csv)
        path.unlink()
        refused("run", "predict", "run", river_csv)
        path.write_bytes(content)


@pytest.mark.parametrize(("name", "key"), [("run.json", "format"), ("model/model.json", "format_version")])
def test_a_newer_format(refused, river_run, river_csv, name, key):
    path = shutil.copytree(river_run, Path("run")) / name
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: 99}))
    refused("99.*[Uu]pgrade", "predict", "run", river_csv)


def test_a_name_cannot_steer_the_terminal(eqrn_command):
    result = eqrn_command("fit", "\x1b[2Jriver.csv")
    assert "[2Jriver.csv" in result.err
    assert "\x1b" not in result.err
