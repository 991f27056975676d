import dataclasses
import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hydra.utils import instantiate
from sklearn.ensemble import HistGradientBoostingRegressor

import eqrn
from eqrn import EqrnError
from eqrn.forecast.forecaster import with_forecasts
from eqrn.saving.codec import CLASSES
from eqrn.saving.folder import FORMAT_VERSION, _tree_digest
from eqrn.saving.migrations import migrated
from eqrn.saving.pickles import name_of, pickled, unpickled

SUBCLASS = Path(__file__).parent / "saved-subclass-4"
KEPT = sorted(path.parent for path in Path(__file__).parent.glob("saved-models-*/*/model.json"))


@pytest.fixture
def folder(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_saved_model_repeats_its_forecasts_without_a_pickle(fitted, folder, table, monkeypatch):
    assert sorted(path.name for path in folder.iterdir()) == ["arrays.safetensors", "model.json"]
    monkeypatch.delattr(pickle, "loads")
    loaded = eqrn.load(folder)
    np.testing.assert_array_equal(
        loaded.predict(table.X, [0.3, 0.999]), fitted.predict(table.X, [0.3, 0.999])
    )
    assert repr(loaded) == repr(fitted)
    pd.testing.assert_frame_equal(loaded.history_["tail"], fitted.history_["tail"])


def test_models_of_every_format_are_kept():
    versions = {json.loads((kept / "model.json").read_text())["format_version"] for kept in KEPT}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("kept", KEPT, ids=lambda kept: f"{kept.parent.name}-{kept.name}")
def test_kept_models_still_give_their_forecasts(kept, saved_again, tmp_path):
    frame = pd.read_csv(kept.parent / "inputs.csv", index_col="date", parse_dates=True)
    expected = pd.read_csv(kept.parent / "forecasts.csv")[kept.name].dropna()
    model = eqrn.load(kept)
    if saved_again:
        model.save(tmp_path)
        model = eqrn.load(tmp_path)
    if kept.name == "ensemble":
        model = with_forecasts(model, pd.read_csv(kept.parent / "runs.csv", parse_dates=["issued", "valid"]))
    forecast = model.predict(frame, 0.001 if kept.name == "constant" else 0.999)
    assert_kept(forecast, expected)
    if len(getattr(model, "leads_", [])) > 1:
        later = model.predict(frame, 0.999, lead=model.leads_[-1])
        assert_kept(later, pd.read_csv(kept.parent / "later.csv")[kept.name].dropna())
    if isinstance(model, eqrn.Forecaster):
        # The files hold values alone. The last forecast is for a lead after the last observation.
        lead, newest = model.leads_[0], frame[model.target_].last_valid_index()
        assert forecast.index[: len(frame)].equals(frame.index)
        assert forecast.first_valid_index() == frame.index[model.window + lead - 1]
        coming = 0 if model.known_ahead else lead
        day = pd.offsets.BDay() if kept.name == "market" else pd.Timedelta(days=1)
        assert forecast.last_valid_index() == newest + coming * day


def assert_kept(forecast, expected):
    values = np.ravel(forecast)
    np.testing.assert_allclose(values[~np.isnan(values)], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:More history")
@pytest.mark.skipif(pd.__version__.startswith("2."), reason="the pickle holds objects of pandas 3")
def test_a_pickled_subclass_of_an_earlier_release_gives_its_forecasts(monkeypatch):
    monkeypatch.syspath_prepend(SUBCLASS)
    frame, expected = (
        pd.read_csv(SUBCLASS / name, index_col="date", parse_dates=True)
        for name in ("inputs.csv", "forecasts.csv")
    )
    model = eqrn.load(SUBCLASS / "pickled", trust=True)
    assert type(model).__name__ == "OwnForecaster"
    pd.testing.assert_series_equal(
        model.predict(frame, 0.999, lead=2)[0.999], expected["0.999"], check_names=False, check_freq=False
    )


@pytest.mark.filterwarnings("ignore:More history")
@pytest.mark.parametrize(("kept", "lost"), [("saved-models-3/series", None), ("saved-models-4/tested", 1)])
def test_only_a_model_that_was_saved_to_do_so_forecasts_across_a_gap_in_the_target(kept, lost):
    folder = Path(__file__).parent / kept
    model = eqrn.load(folder)
    frame = pd.read_csv(folder.parent / "inputs.csv", index_col="date", parse_dates=True)
    gappy = frame.assign(flow=frame["flow"].mask(frame.index == frame.index[20]))
    whole, fewer = (model.predict(own).count().item() for own in (frame, gappy))
    assert whole - fewer == (lost or model.window)


@pytest.mark.parametrize(
    "foreign",
    [
        {"intermediate": HistGradientBoostingRegressor(loss="quantile", max_iter=30, max_depth=2)},
        {"tail": eqrn.TailNetwork(torch.nn.Linear(2, 3), training=eqrn.Training(max_epochs=2))},
    ],
    ids=["regressor", "module"],
)
def test_third_party_parts_load_only_when_trusted(table, brief, tmp_path, foreign):
    model = brief(**foreign).fit(table.X, table.y)
    model.save(tmp_path)
    with pytest.raises(EqrnError, match="trust=True"):
        eqrn.load(tmp_path)
    np.testing.assert_array_equal(eqrn.load(tmp_path, trust=True).predict(table.X), model.predict(table.X))


@pytest.mark.parametrize("name", ["model.json", "arrays.safetensors"])
@pytest.mark.parametrize(
    "harm", [lambda b: b"", lambda b: b[:-50], lambda b: b[:-2000] + b[-2000:].replace(b"0", b"1") + b" "]
)
def test_damage_is_reported(folder, name, harm):
    (folder / name).write_bytes(harm((folder / name).read_bytes()))
    with pytest.raises(EqrnError, match="is damaged"):
        eqrn.load(folder)


def states(node):
    """Yield the class and the state of every object in a saved tree."""
    if isinstance(node, dict) and "class" in node:
        yield node["class"], node["state"]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from states(child)


@pytest.mark.parametrize(
    ("cls", "field", "value"),
    [
        ("Architecture", "hidden", {"tuple": [3]}),
        ("Architecture", "activation", "sine"),
        ("Channel", "column", 99),
        ("Channel", "spread", {"float": "nan"}),
        ("Column", "low", "none"),
        ("Ensemble", "stacks", []),
        ("EQRN", "tail_", None),
        ("EQRN", "sign_", 0),
        ("EQRN", "probability_", 7.0),
        ("EQRN", "levels_", {"array": "1"}),
        ("FittedQuantileNetwork", "shifts", None),
        ("TailStart", "bounds", {"tuple": [0.5]}),
    ],
)
def test_an_edit_with_new_checksums_is_refused_at_once(folder, cls, field, value):
    description = json.loads((folder / "model.json").read_text())
    next(state for name, state in states(description["model"]) if name == cls)[field] = value
    description["sha256"]["model"] = _tree_digest(description["model"])
    (folder / "model.json").write_text(json.dumps(description))
    with pytest.raises(EqrnError, match="is damaged"):
        eqrn.load(folder)


@pytest.mark.parametrize("kept", KEPT, ids=lambda kept: f"{kept.parent.name}-{kept.name}")
def test_a_migration_leaves_no_field_to_a_default_that_may_change(kept):
    description = json.loads((kept / "model.json").read_text())
    for name, state in states(migrated(description["model"], description["format_version"])):
        cls = getattr(import_module(CLASSES[name]), name)
        if dataclasses.is_dataclass(cls):
            assert {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"} == set(state), (
                name
            )


def test_a_newer_format_asks_for_an_upgrade(folder):
    description = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(description | {"format_version": 99}))
    with pytest.raises(EqrnError, match="version 99.*Upgrade"):
        eqrn.load(folder)


def test_saving_replaces_a_model_but_nothing_else(fitted, folder):
    fitted.save(folder)
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(EqrnError, match="something other than a model"):
        fitted.save(folder)
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_full_disk_spares_the_earlier_model(fitted, folder, table, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises((OSError, EqrnError), match="No space"):
        fitted.save(folder)
    assert list(folder.parent.iterdir()) == [folder]
    np.testing.assert_array_equal(eqrn.load(folder).predict(table.X), fitted.predict(table.X))


def test_a_backbone_from_a_config_is_saved_without_hydra():
    backbone = instantiate({"_target_": "torch.nn.Linear", "_partial_": True, "out_features": 4})
    assert b"hydra" not in pickled([backbone])
    assert unpickled(pickled([backbone]), FORMAT_VERSION)[0](3).weight.shape == (4, 3)
    assert name_of(backbone) == "torch.nn.modules.linear.Linear"
