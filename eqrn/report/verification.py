"""The page and the summary of a verified forecast log."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from eqrn.operations.scoring import GaugeScores
from eqrn.report.outlook import level_name
from eqrn.report.page import Block, Facts, Notice, Plot, Section, Table, Tone, render_page
from eqrn.report.parts import UNDERSTATING
from eqrn.text import counted, level_text, number_text, span_text, table_lines
from eqrn.timegrid import TimeStep

_PRINTED, _DRAWN = 20, 10  # gauges, the worst first
_WAITING = "No forecast has an observation yet."


def lines(gauges: Sequence[GaugeScores]) -> list[str]:
    """Summarise one gauge by lead and tier, or several by gauge."""
    if len(gauges) > 1:
        more = [f"... and {len(gauges) - _PRINTED} more"] if len(gauges) > _PRINTED else []
        notes = [f"{one.gauge}: {note}" for one in gauges[:_PRINTED] for note in one.notes]
        return [*table_lines(_overview(gauges[:_PRINTED])), *more, *notes]
    (gauge,) = gauges
    tables = [
        line for table in (_leads(gauge), _tiers(gauge)) if len(table) for line in ("", *table_lines(table))
    ]
    return [f"{gauge.gauge}: {_verdict(gauge).text}", *gauge.notes, *tables]


def page(name: str, gauges: Sequence[GaugeScores]) -> str:
    """Return the HTML, with a section for each gauge."""
    sections = [Section(one.gauge, _blocks(one, place < _DRAWN)) for place, one in enumerate(gauges)]
    opening: list[Block] = [
        "Each forecast is scored as it was issued. Calibrated forecasts are exceeded about as often as "
        "expected, and a lower quantile score is better. A flood is caught if it was warned of before it "
        "began."
    ]
    if len(gauges) > 1:
        opening.append(
            Table(
                _overview(gauges),
                "The worst gauge is first. Verdicts refer to the shortest lead time, and floods to the "
                "lowest alert tier.",
            )
        )
    subtitle = f"{name}, {counted(len(gauges), 'gauge')}"
    return render_page("Verification of the issued forecasts", sections, subtitle, opening)


def _blocks(gauge: GaugeScores, drawn: bool) -> list[Block]:
    headings = {
        "issued": "Answers issued",
        "warning": "Warnings",
        "all_clear": "All-clears",
        "unknown": "Unknown",
    }
    blocks: list[Block] = [_verdict(gauge), *(Notice(note, "caution") for note in gauge.notes)]
    blocks.append(Facts({headings[key]: count for key, count in gauge.decisions.items()}))
    if drawn and gauge.verdicts:
        from eqrn.report.plots.style import styled, subplots  # Matplotlib is slow to import.

        (figure, axes), lead = styled(subplots)(wide=True), min(gauge.verdicts)
        gauge.plot(lead, axes)
        caption = f"Forecasts {_lead(gauge, lead)} ahead, {span_text(gauge.tails[lead].index)}."
        blocks.append(Plot(figure, caption))
    return blocks + [Table(table) for table in (_leads(gauge), _tiers(gauge)) if len(table)]


def _verdict(gauge: GaugeScores) -> Notice:
    if (verdict := gauge.verdict) is None:
        return Notice(_WAITING)
    tone: Tone = "bad" if verdict.status in UNDERSTATING else "caution" if verdict.flagged else "neutral"
    return Notice(str(verdict).replace("held-out rows", "logged forecasts"), tone)


def _lead(gauge: GaugeScores, lead: int) -> str:
    step = TimeStep(**gauge.about["step"])
    return str(replace(step, size=step.size * lead))


def _leads(gauge: GaugeScores) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Lead": _lead(gauge, row["lead"]),
            "Quantile level": level_text(row["level"]),
            "Forecasts": row["forecasts"],
            "Exceeded": int(row["seen"]),
            "Expected": number_text(row["expected"], 2),
            "Quantile score": row["quantile_score"],
            "Verdict": row["verdict"],
        }
        for table in gauge.scores
        for row in table.to_dict("records")
    )


def _tiers(gauge: GaugeScores) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Warnings of": level_name(tier, gauge.about["digits"]),
            "Years": round(found.years, 2),
            "Caught": f"{found.caught} of {len(found.floods)}",
            "False warnings": int(found.warnings["false"].sum()),
            "Time under warning, %": round(100 * found.share_warned, 1),
        }
        for tier, found in gauge.floods
    )


def _overview(gauges: Sequence[GaugeScores]) -> pd.DataFrame:
    rows = []
    for gauge in gauges:
        row = {
            "Gauge": gauge.gauge,
            "Answers issued": gauge.decisions["issued"],
            "Unknown": gauge.decisions["unknown"],
        }
        row["Verdict"] = gauge.verdict.status if gauge.verdict else "no observation yet"
        lowest = _tiers(gauge).head(1).to_dict("records")
        rows.append(row | {key: str(one[key]) for one in lowest for key in ("Caught", "False warnings")})
    return pd.DataFrame(rows)
