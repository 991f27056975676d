import os
import time

import pytest

from eqrn import atomic
from eqrn.atomic import staged_file, staged_folder


@pytest.fixture(params=["one step", "two renames"])
def folder(request, tmp_path, monkeypatch):
    """An earlier folder, on a system that can exchange two paths and on one that cannot."""
    if request.param == "two renames":
        monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "old.txt").write_text("old")
    return tmp_path / "run"


def write(folder, fail=None, **options):
    with staged_folder(folder, **options) as staging:
        (staging / "new.txt").write_text("new")
        if fail:
            raise fail


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def test_a_folder_is_replaced_whole(folder):
    write(folder)
    assert names(folder.parent) == ["run", "run/new.txt"]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failure_leaves_the_earlier_folder_and_nothing_else(folder, failure):
    with pytest.raises(failure):
        write(folder, fail=failure)
    assert names(folder.parent) == ["run", "run/old.txt"]


def test_a_folder_filled_in_the_meantime_is_not_replaced(folder):
    with pytest.raises(OSError, match="not empty|exists"):
        write(folder, replace=False)
    assert names(folder.parent) == ["run", "run/old.txt"]


def test_a_link_keeps_pointing_at_the_replaced_folder(folder):
    link = folder.with_name("link")
    link.symlink_to(folder)
    write(link)
    assert link.is_symlink()
    assert names(folder) == ["new.txt"]


def test_a_file_changes_only_when_the_block_ends(tmp_path):
    path = tmp_path / "forecast.csv"
    path.write_text("old")
    with staged_file(path) as staging:
        staging.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert names(tmp_path) == ["forecast.csv"]


def test_what_a_killed_process_left_is_cleared_but_work_in_progress_is_not(tmp_path):
    abandoned, busy = tmp_path / ".eqrn-partial-a", tmp_path / ".eqrn-partial-b"
    abandoned.mkdir()
    busy.mkdir()
    os.utime(abandoned, (0, time.time() - 2 * 86400))
    write(tmp_path / "run")
    assert names(tmp_path) == [busy.name, "run", "run/new.txt"]
