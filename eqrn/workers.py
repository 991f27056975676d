"""Where tasks run: in this process, in a few local ones, or on a Dask cluster. A lost worker is retried."""

import multiprocessing
import queue
import signal
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from eqrn.checks import whole_number
from eqrn.cluster import Cluster, TaskMoved
from eqrn.errors import EqrnError, EqrnWarning, WorkerLostError

_ATTEMPTS = 2
_POLL_SECONDS = 1.0

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def warn(text: str) -> None:
    """Pass news of the workers to a caller in Python."""
    warnings.warn(text, EqrnWarning, stacklevel=2)


def run_tasks(
    work: Callable[[_Task], _Result],
    tasks: Iterable[_Task],
    jobs: int | None,
    scheduler: str | None,
    tell: Callable[[str], None] = warn,
) -> Generator[tuple[_Task, _Result | WorkerLostError], None, None]:
    """Yield each task with its result as it finishes. Tasks are drawn only as workers can take them.

    ``tell`` is given whatever keeps a cluster from working, at the time.
    """
    if scheduler is None and jobs in (None, 1):
        yield from ((task, work(task)) for task in tasks)
        return
    pool = _Processes(whole_number("jobs", jobs or 1)) if scheduler is None else Cluster(scheduler, tell)
    with closing(pool):
        lost = []
        for task, result in _as_finished(pool, work, iter(tasks)):
            if isinstance(result, WorkerLostError):
                lost.append(task)
            else:
                yield task, result
        # A task may have died of its neighbour's use of memory, or have been waiting behind the culprit.
        for task in lost:
            yield from _as_finished(pool, work, iter([task]))


def _as_finished(
    pool: "_Processes | Cluster", work: Callable[[_Task], _Result], waiting: Iterator[_Task]
) -> Iterator[tuple[_Task, _Result | WorkerLostError]]:
    running: dict[Any, _Task] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(task: _Task) -> None:
        future = pool.submit(work, task)
        running[future] = task
        future.add_done_callback(finished.put)

    while True:
        # Twice the workers, so that none stands idle while this process reads the next file.
        for task in islice(waiting, max(2 * max(pool.size(), 1) - len(running), 0)):
            submit(task)
        if not running:
            return
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            pool.watch(running)
            continue
        task = running.pop(future)
        try:
            result = pool.result(future)
        except TaskMoved:
            submit(task)
            continue
        except WorkerLostError as lost:
            result = lost
        yield task, result


class _Processes:
    """Local processes, each driven by a thread. The standard pool would lose all its tasks with one."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._threads = ThreadPoolExecutor(jobs)
        self._idle: list[Connection] = []
        self._processes: list[multiprocessing.process.BaseProcess] = []
        self._closed = False

    def size(self) -> int:
        return self._jobs

    def submit(self, work: Callable[[Any], Any], task: Any) -> Future[Any]:
        return self._threads.submit(self._call, work, task)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def watch(self, futures: Iterable[Any]) -> None:
        """A local process either works or dies, which its own thread notices."""

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.kill()
            process.join()

    def _call(self, work: Callable[[Any], Any], task: Any) -> Any:
        for _ in range(_ATTEMPTS):
            if self._closed:
                break
            with suppress(EOFError, OSError):
                connection = self._take()
                connection.send((work, task))
                result = connection.recv()
                self._idle.append(connection)
                return result
        raise WorkerLostError

    def _take(self) -> Connection:
        with suppress(IndexError):
            return self._idle.pop()
        # A forked copy of a process that has used torch's threads can hang.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs:
            process.start()
        self._processes.append(process)
        try:
            ours.recv()
        except EOFError:
            process.join()
            if process.exitcode == 1:  # Python's status after an exception; a kill gives another.
                raise EqrnError(
                    "A worker process could not start. Each imports the main script again, so a script must "
                    'use several jobs only under `if __name__ == "__main__":`.'
                ) from None
            raise
        return ours


def _serve(connection: Connection) -> None:
    # Ctrl-C reaches the whole process group, and the parent answers it for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        connection.send("started")
        while True:
            work, task = connection.recv()
            connection.send(work(task))
