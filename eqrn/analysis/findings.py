"""What one topic of an evaluation finds, sorted by where it goes."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Generic, TypeVar

from eqrn.analysis.holdout import Fit
from eqrn.analysis.rules import Rules
from eqrn.errors import EqrnError, EqrnWarning

Details = TypeVar("Details")


@dataclass(frozen=True)
class Findings(Generic[Details]):
    """A topic that does not apply returns None in place of this. One that failed has no details."""

    details: Details  # a record of the topic's own, for its words and figures alone
    metrics: dict[str, Any] = field(default_factory=dict)  # join metrics.json
    summary: dict[str, Any] = field(default_factory=dict)  # single values, for a row of summary.csv
    rules: Rules = field(default_factory=Rules)  # kept with the run, for later predictions
    failure: str = ""  # why the data did not allow the topic


def merged(findings: Iterable[Findings[Any]]) -> Findings[None]:
    """Join what goes to files, in order."""
    whole = Findings(None)
    for found in findings:
        whole = Findings(
            None, whole.metrics | found.metrics, whole.summary | found.summary, whole.rules | found.rules
        )
    return whole


@contextmanager
def quietly() -> Iterator[None]:
    """Silence the warnings of side fits, which would read as warnings about the user's model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EqrnWarning)
        yield


Topic = Callable[[Fit], Findings[Any] | None]


def side_check(key: str) -> Callable[[Topic], Topic]:
    """Decorate a topic that the data may be too few for. The run goes on, with None at ``key``."""

    def decorate(topic: Topic) -> Topic:
        @wraps(topic)
        def guarded(fit: Fit) -> Findings[Any] | None:
            try:
                with quietly():
                    return topic(fit)
            except EqrnError as error:
                return Findings(None, {key: None}, failure=str(error))

        return guarded

    return decorate
