"""One training shared by several devices of one machine, through Lightning's DDP.

The caller's process trains on the first device, so its callbacks and its logger are the ones that run. Every
other device gets a new interpreter, since a fork of a process that has used torch's threads can hang. The
processes meet through a file, because torch's TCP rendezvous listens on every interface, and they exchange
gradients at the loopback address. No variable of a job scheduler has a say in any of this.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import cloudpickle
import torch.distributed as dist
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import SIGTERMException

from eqrn.errors import EqrnError

_BACKEND = "eqrn_loopback"
_POLL_SECONDS = 0.05
# A helper that has failed closes its connections a moment before its process ends.
_EXIT_SECONDS = 5.0


class OneMachine(LightningEnvironment):
    """Keeps a fit inside a SLURM, MPI or torchrun job from taking itself for a part of that job."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self._rank = rank

    def local_rank(self) -> int:
        return self._rank

    def node_rank(self) -> int:
        return 0

    def teardown(self) -> None:
        """Keep the job's ``WORLD_SIZE``, which Lightning would delete."""


class LocalDDP(DDPStrategy):
    """DDP among the processes that share ``folder``. The first of them watches its ``helpers`` start."""

    def __init__(self, rank: int, folder: Path, helpers: Sequence[subprocess.Popen[bytes]] = ()) -> None:
        super().__init__()
        self.rank, self._folder, self._helpers = rank, folder, helpers

    def _configure_launcher(self) -> None:
        """The processes are running already."""

    def setup_distributed(self) -> None:
        self.set_world_ranks()
        (self._folder / f"{self.rank}.ready").touch()
        # The rendezvous would wait half an hour for a process that has died, and could not be interrupted.
        for rank, helper in enumerate(self._helpers, 1):
            while not (self._folder / f"{rank}.ready").exists():
                if helper.poll() is not None:
                    raise ChildProcessError
                time.sleep(_POLL_SECONDS)
        if not hasattr(dist.Backend, _BACKEND.upper()):
            dist.Backend.register_backend(_BACKEND, _gloo_on_loopback, devices=["cpu", "cuda"])
        store = dist.FileStore(str(self._folder / "rendezvous"), self.world_size)
        dist.init_process_group(_BACKEND, store=store, rank=self.rank, world_size=self.world_size)

    def on_train_start(self) -> None:
        # Lightning's handler starts a broadcast, which hangs if the others are in the middle of a step.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, _terminate)


def _terminate(*_: object) -> None:
    raise SIGTERMException


def _gloo_on_loopback(store: dist.Store, rank: int, size: int, timeout: timedelta) -> Any:
    """Bind by address: torch's own choice is the host's name, and each system names its interfaces anew."""
    gloo: Any = dist.ProcessGroupGloo
    options = gloo._Options()
    options._devices, options._timeout = [gloo.create_device(hostname="127.0.0.1")], timeout
    return gloo(store, rank, size, options)


def share(train: Callable[[LocalDDP], None], devices: int) -> None:
    """Call ``train`` here, and a copy of it in one helper process for each further device."""
    if not dist.is_available() or dist.is_initialized():
        raise EqrnError(
            f"devices is {devices}, but torch.distributed is missing or already in use in this process. "
            "Use devices=1."
        )
    try:
        work = cloudpickle.dumps(train)  # It also carries lambdas, and the classes of a notebook.
    except (pickle.PicklingError, TypeError) as error:
        raise EqrnError(
            f"With devices={devices}, each further process needs a copy of the callbacks and the logger, "
            f"which cannot be made ({error}). Open files in a callback's setup(), or use devices=1."
        ) from None
    with ExitStack() as stack:
        stack.callback(setattr, sys, "excepthook", sys.excepthook)  # torch makes it print the rank
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eqrn-")))
        stack.callback(_leave_group)
        helpers = [_start(rank, folder, stack) for rank in range(1, devices)]
        try:
            for helper in helpers:
                assert helper.stdin is not None
                helper.stdin.write(work)
                helper.stdin.flush()
            train(LocalDDP(0, folder, helpers))
        except (OSError, RuntimeError) as error:
            if failure := _failure(helpers, folder):
                raise EqrnError(failure) from error
            raise
        for helper in helpers:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_EXIT_SECONDS)  # Its callbacks have their last hooks to run.


def _leave_group() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()


def _start(rank: int, folder: Path, stack: ExitStack) -> subprocess.Popen[bytes]:
    """Start a helper, which ``stack`` ends. Ctrl-C does not reach it, since this process answers for all."""
    with (folder / f"{rank}.log").open("wb") as log:
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _help; _help()", str(rank), str(folder)],
            stdin=subprocess.PIPE,
            stderr=log,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )

    def end() -> None:
        helper.kill()
        helper.communicate()

    stack.callback(end)
    return helper


def _help() -> None:
    """Train as a helper. The end of standard input means that the first process has gone."""
    train = pickle.load(sys.stdin.buffer)

    def follow() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
    train(LocalDDP(int(sys.argv[1]), Path(sys.argv[2])))
    _leave_group()


def _failure(helpers: Sequence[subprocess.Popen[bytes]], folder: Path) -> str | None:
    """Say why a helper has ended, if one has."""
    deadline = time.monotonic() + _EXIT_SECONDS
    while time.monotonic() < deadline:
        for rank, helper in enumerate(helpers, 1):
            if status := helper.poll():
                lines = (folder / f"{rank}.log").read_text(errors="replace").strip().splitlines()
                reason = lines[-1] if status > 0 and lines else "it was killed, perhaps for lack of memory"
                return f"The process of device {rank + 1} of {len(helpers) + 1} failed: {reason}"
        time.sleep(_POLL_SECONDS)
    return None
