"""`Bulletin`: what the pages say of one gauge, as plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from eqrn.alerts.tiers import Tier
from eqrn.analysis.outlook import Outlook
from eqrn.report.outlook import SHORT_REASONS, aggregate_name, digits_of, lead_text, runs_text
from eqrn.report.page import Notice
from eqrn.text import duration_text, number_text, time_text

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


class Moment(NamedTuple):
    """A time for people, and for the script that compares it with the reader's clock."""

    text: str
    iso: str

    @classmethod
    def of(cls, time: pd.Timestamp) -> "Moment":
        text = f"{time_text(time.normalize())[:10]} {time:%H:%M} {time.tzname() or ''}"
        return cls(text.strip(), time.isoformat(timespec="seconds"))


class TierRow(NamedTuple):
    """One tier's chance at each coming time, and whether that warns."""

    name: str
    level: str
    rarity: str
    chances: list[tuple[str, bool]]
    trigger: str  # as a chance; empty if that differs by lead


@dataclass(frozen=True)
class Bulletin:
    """A gauge without a forecast has only the first fields."""

    gauge: str
    state: str  # "warning", "unknown", "clear", or "plain" without an alert tier
    headline: str
    notices: Sequence[Notice]
    latest: str = ""
    observed: Moment | None = None
    age: str = ""
    valid_until: Moment | None = None
    question: str = ""  # that the chances answer
    times: list[tuple[str, str]] = field(default_factory=list)  # each with its lead
    tiers: list[TierRow] = field(default_factory=list)  # the highest first
    run: str = ""  # of a weather or river model, if the gauge takes any
    expired: bool = False  # already at the time of issue
    passed: bool = False  # the latest reading is beyond an alert threshold

    @classmethod
    def of_failure(cls, gauge: str, error: str) -> "Bulletin":
        return cls(gauge, "unknown", "Unknown: there is no forecast", [Notice(error, "caution")])

    @classmethod
    def of(cls, gauge: str, outlook: Outlook, notices: Sequence[Notice], doubts: Sequence[str]) -> "Bulletin":
        forecasts, timing, clock = outlook.forecasts, outlook.timing, outlook.clock
        notices = [*notices, *(Notice(text, "caution") for text in doubts)]
        if timing is None or clock is None:
            return cls(gauge, "plain", "Independent rows: their forecasts are in the table", notices)
        (time, value), digits = forecasts.latest, digits_of(outlook)
        subject, until = forecasts.data.noun, clock.zoned(timing.valid_until)
        beyond = "above" if forecasts.tail.side == "upper" else "below"
        if forecasts.aggregate:
            subject = f"the {aggregate_name(forecasts)} of {subject} up to each time"
        return cls(
            gauge,
            *_answer(outlook, digits),
            notices,
            f"{forecasts.data.noun} {number_text(value, digits)}",
            Moment(
                f"{time_text(time)} {time.tzname() or ''}".strip(),
                clock.zoned(time).isoformat(timespec="seconds"),
            ),
            f"{duration_text(timing.now - time)} old" if time <= timing.now else "dated in the future",
            Moment.of(until if clock.time.tz is None else until.tz_convert(clock.time.tz)),
            f"Chance that {subject} is {beyond} each alert threshold",
            [(short_time(row["time"], outlook), lead_text(forecasts, row["lead"])) for row in outlook.next],
            [_tier_row(outlook, tier, digits) for tier in reversed(outlook.stages)],
            "" if outlook.runs is None else runs_text(outlook),
            timing.valid_until < timing.now,
            bool(outlook.passed),
        )


def short_time(time: pd.Timestamp, outlook: Outlook) -> str:
    """Write ``6 Sep``, with the time of day or the year where the record's step calls for it."""
    step, month = outlook.forecasts.estimator.step_, _MONTHS.split()[time.month - 1]
    if step.unit == "month":
        return f"{month} {time.year}"
    return f"{time.day} {month}" + (f" {time:%H:%M}" if step.per_year > 366 else "")


def _answer(outlook: Outlook, digits: int) -> tuple[str, str]:
    if outlook.warned:
        tier, word = outlook.warned[-1], "above" if outlook.forecasts.tail.side == "upper" else "below"
        said = [] if tier in outlook.passed else [f"may pass {number_text(tier.level, digits)}"]
        said += [f"already {word} {number_text(one.level, digits)}" for one in outlook.passed[-1:]]
        return "warning", f"Warning: {', '.join([tier.name, *said] if tier.name else said)}"
    if outlook.reasons:
        return "unknown", f"Unknown: {SHORT_REASONS[outlook.reasons[0].kind]}"
    return ("clear", "No warning") if outlook.stages else ("plain", "No alert threshold is set")


def _chance(chance: float, is_bound: bool) -> str:
    """Two digits are all that a forecast can bear, and fit a phone."""
    return "<0.1%" if chance < 0.001 else f"{'≥' * is_bound}{number_text(min(100 * chance, 99), 2)}%"


def _tier_row(outlook: Outlook, tier: Tier, digits: int) -> TierRow:
    chances = [
        (_chance(row["probability"], row["probability_is_bound"]), row["warning"] is True)
        for row in outlook.next_at(tier)
    ]
    rarity = f"{number_text(tier.return_period, 3)}-year level" if tier.return_period >= 2 else ""
    triggers = {tier.trigger_chance(lead.exposure) for lead in outlook.leads}
    trigger = f"{number_text(100 * max(triggers), 2)}%" if len(triggers) == 1 and max(triggers) < 1 else ""
    return TierRow(tier.name or "", number_text(tier.level, digits), rarity, chances, trigger)
