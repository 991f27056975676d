"""What the command prints. Results go to standard output; errors, warnings and progress to standard error."""

import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eqrn.errors import EqrnWarning, ShortHistory

# A column's name must not be able to move the cursor or recolour the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(*lines: str, error: bool = False) -> None:
    """Print lines of plain text, whatever the terminal's encoding."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    for line in lines:
        print(_CONTROL.sub("?", line).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def tell(text: str) -> None:
    """Print news of the work, which is no result, on standard error."""
    say(text, error=True)


def screen_width() -> int | None:
    """Return the width at which to break lines on a terminal, and None for a log."""
    from eqrn.text import SCREEN_WIDTH  # It loads pandas, which the command's help does without.

    return min(shutil.get_terminal_size().columns, SCREEN_WIDTH) if sys.stdout.isatty() else None


@contextmanager
def collected_warnings(show: bool = True) -> Iterator[list[str]]:
    """Gather the package's warnings, each once, to store with the run; and print each as one line."""
    collected: list[str] = []

    def collect(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if text in collected:
            return
        if issubclass(category, EqrnWarning):
            collected.append(text)
        if show:
            # A daily job can say this every day, beside a warning of a flood.
            say(f"{'Note' if issubclass(category, ShortHistory) else 'Warning'}: {text}", error=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EqrnWarning)
        warnings.showwarning = collect
        yield collected
