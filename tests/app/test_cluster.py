"""Whole fits in other processes, against the same fit in this one."""

import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def fit_elsewhere(eqrn_command, river_csv, river_run, tiny):
    def run(names, *words):
        files = [shutil.copy(river_csv, f"{name}.csv") for name in names]
        result = eqrn_command("fit", *files, "absent.csv", "--target", "flow", *tiny, "--out", "out", *words)
        summary = pd.read_csv("out/summary.csv", index_col="gauge")
        assert summary["status"].to_dict() == dict.fromkeys(names, "fitted") | {"absent": "failed"}, (
            result.err
        )
        assert result.status == 1
        for name in names:
            assert (
                Path("out", name, "predictions.csv").read_text()
                == (river_run / "predictions.csv").read_text()
            )
        if "--scheduler" in words:
            job = ["predict", "out", *files, "--json", "--as-of", "2000-01-01"]
            here, there = (eqrn_command(*job, *own) for own in ([], words))
            assert (there.status, there.out) == (0, here.out)

    return run


def test_jobs_give_the_forecasts_of_a_single_run(fit_elsewhere):
    fit_elsewhere("a", "--jobs", "2")


def test_a_cluster_gives_them_too_with_a_worker_killed_and_says_when_it_is_gone(fit_elsewhere, eqrn_command):
    pytest.importorskip("distributed")
    import psutil

    script = Path(__file__).parents[2] / "scripts" / "benchmarks" / "jobs" / "local_cluster.py"
    with runpy.run_path(script)["local_cluster"](workers=2) as cluster, ThreadPoolExecutor(1) as background:
        processes = [
            psutil.Process(process.pid) for process in (cluster.scheduler, *cluster.workers.values())
        ]
        assert {link.laddr.ip for process in processes for link in process.net_connections()} == {"127.0.0.1"}

        killing = background.submit(cluster.kill_a_busy_worker)
        fit_elsewhere("ab", "--scheduler", cluster.address)
        killing.result()
        assert {worker.poll() for worker in cluster.workers.values()} == {-9, None}

        killing = background.submit(lambda: (cluster.kill_a_busy_worker(), cluster.scheduler.kill()))
        result = eqrn_command("fit", "a.csv", "--target", "flow", "--scheduler", cluster.address)
        killing.result()
        assert result.status == 1
        assert "Lost the scheduler" in result.err
