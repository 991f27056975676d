"""A cap on the threads of one fit or prediction."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from eqrn.checks import whole_number


@contextmanager
def capped_threads(threads: int) -> Iterator[None]:
    """Hold torch, the GPD kernel and the linear algebra to ``threads``, on which the last digits depend."""
    import sklearn  # noqa: F401  # The cap reaches only libraries that are already loaded.
    import torch

    from eqrn.classical.compiled import limited_threads

    threads = min(whole_number("threads", threads), os.cpu_count() or 1)
    with ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.enter_context(limited_threads(threads))
        stack.enter_context(threadpool_limits(threads))
        torch.set_num_threads(threads)
        yield
