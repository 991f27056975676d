"""A daily job that is killed, runs out of disk, or meets a refit."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from eqrn import atomic
from eqrn.alerts.log import ForecastLog
from eqrn.operations import runs

LOG = ("--log", "issued.sqlite")


def outputs():
    paths = (path for path in Path("out").rglob("*") if path.is_file() and path.stem != "status")
    return {path: path.read_bytes() for path in paths if not any(part[0] == "." for part in path.parts)}


def status():
    document = json.loads(Path("out/status.json").read_text())
    assert f".job.{document['status']} " in Path("out/status.css").read_text()
    return document


@pytest.fixture
def yesterday(office):
    """The outputs of a job that gave an all-clear."""
    assert office.command(*office.network(office.quiet), *LOG)[0] == 0
    assert json.loads(Path("out/forecasts.json").read_text())["warning"] is False
    assert (status()["status"], len(outputs())) == ("finished", 5)
    return outputs()


def test_a_kill_loses_nothing_that_was_committed_and_leaves_the_earlier_outputs(office, yesterday):
    """Gauge a is committed, and the process dies inside the transaction of gauge b."""
    code = """
import os, signal, sys
from eqrn.alerts import log
from eqrn.app.cli import main
from eqrn.operations import issuing
issuing._A_TRANSACTION, add = 1, log._add
def dying(tables, entry):
    tables.execute("PRAGMA cache_size = 1")  # so that the file itself has changed
    add(tables, entry)
    if entry.gauge == "b":
        os.kill(os.getpid(), signal.SIGKILL)
log._add = dying
main(sys.argv[1:])
"""
    words = [*office.network(office.quiet + 1), *LOG]
    assert subprocess.run([sys.executable, "-c", code, *words]).returncode == -signal.SIGKILL
    assert (outputs(), status()["status"]) == (yesterday, "running")

    def logged():
        return [len(ForecastLog(Path("issued.sqlite")).series(name)[0].outlooks) for name in "ab"]

    assert logged() == [2, 1]
    assert (office.command(*words)[0], logged(), status()["status"]) == (0, [2, 2], "finished")


@pytest.mark.parametrize("room", [0, 3000])
def test_a_full_disk_leaves_all_earlier_outputs_and_says_so(office, yesterday, room, monkeypatch):
    """No file may grow beyond ``room`` bytes; at 0, files can only be changed where they are."""
    words, limits = [*office.network(office.eve), *LOG], resource.getrlimit(resource.RLIMIT_FSIZE)

    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if room:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    else:
        monkeypatch.setattr(Path, "write_bytes", no_space)
    try:
        code, out, errors = office.command(*words)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (code, "WARNING" in out, "Earlier results are untouched" in errors) == (1, True, True)
    assert (outputs(), status()["status"], "Free some space" in status()["error"]) == (
        yesterday,
        "failed",
        True,
    )
    assert not list(Path("out").glob(".eqrn-partial*"))


@pytest.mark.parametrize("failing", range(4))
def test_a_rename_that_fails_undoes_the_others(office, yesterday, failing, monkeypatch):
    swap, calls = atomic._swap, iter(range(99))

    def refusing(staging, final):
        if next(calls) == failing:
            raise PermissionError(errno.EACCES, "The file is open in another program")
        swap(staging, final)

    monkeypatch.setattr(atomic, "_swap", refusing)
    assert (office.command(*office.network(office.eve))[0], outputs()) == (1, yesterday)


def test_a_request_to_stop_during_the_renames_leaves_no_mix(office, yesterday, monkeypatch):
    swap = atomic._swap
    monkeypatch.setattr(atomic, "_swap", lambda *paths: (os.kill(os.getpid(), signal.SIGTERM), swap(*paths)))
    assert office.command(*office.network(office.eve))[0] == 0
    assert not set(outputs().values()) & set(yesterday.values())


@pytest.mark.parametrize("gone", ["today", "runs"])
def test_a_job_that_cannot_start_marks_the_earlier_outputs(office, yesterday, gone):
    words = office.network(office.quiet + 1)
    shutil.rmtree(gone)
    assert (office.command(*words)[0], status()["status"], outputs()) == (1, "failed", yesterday)


def test_a_failed_gauge_gets_a_page_that_says_so(office, yesterday):
    words = office.network(office.quiet + 1)
    Path("today/b.csv").write_text("Service unavailable")
    assert (office.command(*words)[0], status()["error"]) == (1, "1 of 2 gauges have no forecast.")
    page = Path("out/pages/b.html").read_text(encoding="utf-8")
    assert ("Unknown: there is no forecast" in page, "No warning" in page) == (True, False)
    Path("today/a.csv").write_text("Service unavailable")
    assert (office.command(*words)[0], status()["error"]) == (1, "2 of 2 gauges have no forecast.")


@pytest.fixture(scope="module")
def other_run(office, tmp_path_factory):
    return office.fit(office.river[:2000], tmp_path_factory.mktemp("other") / "run", "warning.level=7")


def test_a_refit_during_a_forecast_joins_no_old_rules_to_its_model(office, other_run, monkeypatch):
    rows, contents = office.river[: office.quiet + 1], runs.contents
    expected, run = office.predict(rows, run=other_run), Path(shutil.copytree(office.run, "run"))

    def refitted_meanwhile(folder):
        monkeypatch.setattr(runs, "contents", contents)
        with atomic.staged_folder(run) as staging:
            shutil.copytree(other_run, staging, dirs_exist_ok=True)
        return contents(folder)

    monkeypatch.setattr(runs, "contents", refitted_meanwhile)
    assert office.predict(rows, run=run) == expected != office.predict(rows)


@pytest.mark.parametrize(("part", "message"), [("model", "not the model"), (runs.HISTORY, "damaged")])
def test_a_run_refuses_the_files_of_another(office, other_run, part, message):
    run = Path(shutil.copytree(office.run, "run"))
    office.river.to_csv("river.csv")
    if part == "model":
        shutil.copytree(other_run / part, run / part, dirs_exist_ok=True)
    else:
        shutil.copy(other_run / part, run)
    code, _, errors = office.command("predict", run, "river.csv", *LOG)
    assert (code, message in errors) == (1, True)


@pytest.mark.parametrize(
    "out", ["river.csv", "run/run.json", "run/model/model.json", "run/model/mine.csv", "log.csv"]
)
def test_overwrite_spares_the_inputs_and_the_run(office, out):
    shutil.copytree(office.run, "run")
    office.river.to_csv("river.csv")
    code, _, errors = office.command(
        "predict", "run", "river.csv", "--log", "log.csv", "--out", out, "--overwrite"
    )
    assert (code, "Choose another --out" in errors) == (1, True)


def test_the_folder_of_pages_is_replaced_only_if_it_holds_nothing_else(office, yesterday):
    Path("out/pages/mine.html").write_text("<p>Phone numbers</p>")
    code, _, errors = office.command(*office.network(office.eve), "--overwrite")
    assert (code, "did not write" in errors, Path("out/pages/mine.html").exists()) == (1, True, True)
    assert status()["status"] == "failed"
