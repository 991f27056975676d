"""What the runs of a weather or river model were worth at each lead."""

from collections.abc import Mapping

import pandas as pd

from eqrn.analysis.baselines import WORTH_CONFIDENCE, Cover
from eqrn.analysis.findings import Findings
from eqrn.analysis.holdout import Fit
from eqrn.report.outlook import lead_text
from eqrn.report.page import Notice, Section, Table
from eqrn.report.parts import Part
from eqrn.text import counted, level_text, percent

_TITLE = "How much the forecast runs helped"


def worth_part(fit: Fit, found: Findings[Cover]) -> Part:
    """Say how the archive falls on the two sides of the split, and by how much it lowered the score."""
    cover, table = found.details, found.metrics["forecast_worth"]
    covered = (
        f"The archive of forecasts covers {counted(cover.training, 'training row')} and "
        f"{counted(cover.held_out, 'held-out row')}."
    )
    part = Part(lines=[covered])
    if table is None:
        text = f"{found.failure} The test therefore says nothing about forecasts that are made with one."
        part.notices.append(Notice(text, "caution"))
        return part
    if not cover.training:
        text = (
            "No training row has a forecast run, so the model could not learn how far to trust one. Lower "
            "holdout."
        )
        part.notices.append(Notice(text, "caution"))
    first = table[table["level"] == fit.forecasts.levels[0]].to_dict("records")
    ends = dict.fromkeys(
        f"{abs(1 - row['ratio']):.0%} {'higher' if row['ratio'] > 1 else 'lower'} at "
        + lead_text(fit.forecasts, row["lead"])
        for row in (first[0], first[-1])
    )
    level = level_text(first[0]["level"])
    part.lines.append(f"With the forecasts, the quantile score at {level} is {' and '.join(ends)}.")
    if harmed := [lead_text(fit.forecasts, row["lead"]) for row in first if row["low"] > 1]:
        text = f"The forecasts made the score worse at {' and '.join(harmed)}. Check their times and unit."
        part.notices.append(Notice(text, "caution"))
    shown = {"Lead": [lead_text(fit.forecasts, row["lead"]) for row in first]}
    shown["Rows"] = [row["rows"] for row in first]
    for level, rows in table.groupby("level", sort=False):
        shown[f"{level_text(level)}: with / without"] = list(map(_ratio_text, rows.to_dict("records")))
    caption = (
        "The quantile score on the held-out rows that used a forecast run, divided by the score of the "
        "same model without forecast runs. Below 1, they help. In brackets is a "
        f"{percent(WORTH_CONFIDENCE)} interval from a block bootstrap. It says nothing about floods larger "
        "than those in these rows."
    )
    part.sections.append(Section(_TITLE, [covered, Table(pd.DataFrame(shown), caption)]))
    return part


def _ratio_text(row: Mapping[str, float]) -> str:
    """Where no exceedance is due, the score only rewards the lower forecast."""
    if row["rows"] * min(row["level"], 1 - row["level"]) < 1:
        return "too few rows"
    return f"{row['ratio']:.2f}" + (
        "" if pd.isna(row["low"]) else f" ({row['low']:.2f} to {row['high']:.2f})"
    )
