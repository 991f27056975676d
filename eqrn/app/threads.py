"""A cap on the threads of one fit or prediction."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from eqrn.checks import whole_number


@contextmanager
def capped_threads(threads: int) -> Iterator[None]:
    """Hold torch, Numba and the linear algebra to ``threads``. Sums, and so results, depend on the number."""
    import torch

    threads = min(whole_number("threads", threads), os.cpu_count() or 1)
    with ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        if numba := sys.modules.get("numba"):
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        stack.enter_context(threadpool_limits(threads))
        torch.set_num_threads(threads)
        yield
