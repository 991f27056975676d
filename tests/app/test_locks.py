"""Two commands and one folder. The second starts while the first is in the middle of its fit."""

import errno
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from eqrn.app import pipeline

ONE, MANY = ["fit", "a.csv", "--target", "paid"], ["fit", "a.csv", "b.csv", "--target", "paid"]


@pytest.fixture
def finished():
    """Stand in for a fit, which these tests do not need."""
    manifest = {"command": "fit", "warnings": [], "summary": {}}
    return SimpleNamespace(manifest=manifest, summary=[], write=lambda folder: (folder / "a.txt").touch())


@pytest.fixture
def overlapping(eqrn_command, claims_csv, finished, monkeypatch):
    for name in ("a.csv", "b.csv"):
        shutil.copy(claims_csv, name)

    def run(first, second):
        waiting, results = [second] if second else [], []

        def execute(*_, **__):
            if waiting:
                with ThreadPoolExecutor(1) as other:
                    results.append(other.submit(eqrn_command, *waiting.pop()).result())
            return finished

        monkeypatch.setattr(pipeline, "execute", execute)
        return eqrn_command(*first), *results

    return run


@pytest.mark.parametrize("first", [ONE, MANY], ids=["run", "batch"])
@pytest.mark.parametrize("second", [ONE, [*ONE, "--overwrite"], MANY, ["tail", *ONE[1:]]], ids=" ".join)
def test_the_second_command_is_refused_at_once_and_told_why(overlapping, first, second):
    winner, loser = overlapping([*first, "--out", "out"], [*second, "--out", Path("out").absolute()])
    assert (winner.status, loser.status, loser.out) == (0, 1, "")
    assert "Another eqrn command is writing to" in loser.err
    assert not list(Path().rglob(".*"))


def test_pretraining_holds_its_folder(eqrn_command, river_csv, monkeypatch):
    words, others = ["pretrain", river_csv, "--target", "flow", "--out", "region"], []
    waiting = [words]

    def pretrain(*_, **__):
        if waiting:
            with ThreadPoolExecutor(1) as other:
                others.append(other.submit(eqrn_command, *waiting.pop()).result())
        return SimpleNamespace(save=lambda folder: None)

    monkeypatch.setattr("eqrn.forecast.pretraining.run.pretrain", pretrain)
    assert [result.status for result in (eqrn_command(*words), *others)] == [0, 1]
    assert "Another eqrn command is writing to region" in others[0].err
    assert not list(Path().rglob(".*"))


def test_runs_without_out_get_a_folder_each(overlapping):
    assert [result.status for result in overlapping(ONE, ONE)] == [0, 0]
    assert sorted(path.name for path in Path("runs").iterdir()) == ["a", "a-2"]


def test_a_refused_file_leaves_no_folder(eqrn_command):
    assert eqrn_command("fit", "absent.csv", "--out", "new/run").status == 1
    assert not list(Path().iterdir())


def test_a_file_system_without_locks_still_takes_runs(overlapping, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert overlapping(ONE, None)[0].status == 0
