"""Write a file or a folder so that a kill or a full disk leaves the old one or the new one, never a mix.

What replaces a file or a folder keeps its permissions.
"""

import ctypes
import errno
import os
import secrets
import shutil
import signal
import stat
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_STAGING = ".eqrn-partial-"
# Writing takes seconds, so a staging copy this old belongs to a process that was killed.
_ABANDONED_SECONDS = 24 * 3600
_ACCESS_LISTS = ("system.posix_acl_access", "system.posix_acl_default")


@contextmanager
def staged_folder(target: str | os.PathLike[str], replace: bool = True) -> Iterator[Path]:
    """Yield an empty folder that takes the place of ``target`` once the block ends without an error.

    The caller decides whether ``target`` may be replaced: everything in it is deleted after the swap. With
    ``replace=False``, a target that is not empty by then raises ``OSError`` and is left alone.
    """
    with _staging(target) as (staging, final):
        staging.mkdir()
        # What is written meanwhile is no more open to others than the earlier folder, and gets its group.
        _copy_access(final, staging, stat.S_IRWXU)
        yield staging
        _finish(staging, final)
        if replace and final.is_dir():
            _swap(staging, final)
        else:
            if os.name == "nt" and final.is_dir():
                final.rmdir()
            staging.rename(final)


@contextmanager
def staged_file(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path whose file takes the place of ``target`` once the block ends without an error."""
    with _staging(target) as (staging, final):
        if final.is_file():
            staging.touch(stat.S_IRUSR | stat.S_IWUSR)
        yield staging
        _finish(staging, final)
        staging.replace(final)


@contextmanager
def staged_together(targets: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Yield a path for each file or folder. None takes its target's place until all are on the disk.

    The renames then follow each other at once, ignore a request to stop, and are undone if one fails.
    """
    with ExitStack() as stack:
        pairs = {target: stack.enter_context(_staging(target)) for target in targets}
        for staging, final in pairs.values():
            if final.is_file():
                staging.touch(stat.S_IRUSR | stat.S_IWUSR)
            elif final.is_dir():
                staging.mkdir()
                _copy_access(final, staging, stat.S_IRWXU)
        yield {target: staging for target, (staging, _) in pairs.items()}
        for staging, final in pairs.values():
            _finish(staging, final)
        with _uninterrupted(), ExitStack() as undo:
            for staging, final in pairs.values():
                if final.exists():
                    _swap(staging, final)
                    undo.callback(_swap, staging, final)
                else:
                    staging.rename(final)
                    undo.callback(final.rename, staging)
            undo.pop_all()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def _finish(staging: Path, final: Path) -> None:
    """Bring a copy onto the disk, with the permissions of what it replaces."""
    for path in [*sorted(staging.rglob("*"), reverse=True), staging]:
        _sync(path)
        _copy_access(final / path.relative_to(staging), path)


def is_staging(path: Path) -> bool:
    """Say whether a path is a copy that is being written, or that a killed process left."""
    return path.name.startswith(_STAGING)


@contextmanager
def _staging(target: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    # A rename is atomic only within one file system, so the copy is made beside the real target.
    final = Path(target).resolve()
    final.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(final.parent)
    staging = final.with_name(_STAGING + secrets.token_hex(6))
    try:
        yield staging, final
        _sync(final.parent)
    finally:
        _remove(staging)


def _copy_access(earlier: Path, new: Path, added: int = 0) -> None:
    """Give ``new`` the owner, group, access lists and mode of ``earlier``, as far as the system allows."""
    with suppress(OSError):  # There may be nothing earlier, and some file systems have no permissions.
        old = earlier.lstat()
        if stat.S_IFMT(old.st_mode) != stat.S_IFMT(new.lstat().st_mode) or new.is_symlink():
            return
        mode = stat.S_IMODE(old.st_mode) | added
        if hasattr(os, "chown"):
            with suppress(OSError):
                os.chown(new, -1, old.st_gid)
                os.chown(new, old.st_uid, -1)
        if new.stat().st_gid != old.st_gid:
            # Another group must get no more than everybody had.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
        if sys.platform == "linux":
            for name in _ACCESS_LISTS:
                with suppress(OSError):
                    os.removexattr(new, name)
                with suppress(OSError):
                    os.setxattr(new, name, os.getxattr(earlier, name))
        new.chmod(mode)


def _swap(staging: Path, final: Path) -> None:
    """Put ``staging`` at ``final`` and the earlier one at ``staging``."""
    if _exchange(staging, final):
        return
    # Two renames leave a moment without ``final``. A kill then leaves the earlier folder in plain sight.
    earlier = final.with_name(f"{final.name}.earlier-{secrets.token_hex(3)}")
    try:
        final.rename(earlier)
        staging.rename(final)
    except BaseException:
        if not final.exists():
            earlier.rename(final)
        raise
    earlier.rename(staging)


def _exchange(first: Path, second: Path) -> bool:
    """Exchange two paths in one step, where the system and the file system can."""
    if sys.platform != "linux":
        return False
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return renameat2 is not None and renameat2(here, bytes(first), here, bytes(second), exchange) == 0


def _sync(path: Path) -> None:
    if path.is_symlink() or (os.name == "nt" and path.is_dir()):
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot flush a folder. Any other failure, such as a full disk, counts.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    if path.is_dir():
        for folder, _, _ in os.walk(path):
            with suppress(OSError):
                os.chmod(folder, stat.S_IRWXU)  # Nothing can be deleted from a read-only folder.
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _remove_abandoned(folder: Path) -> None:
    for path in folder.glob(_STAGING + "*"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                _remove(path)
