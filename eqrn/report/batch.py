"""The table and the index page of a batch: gauges ranked by risk, or settings ranked by score."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eqrn.report.page import Block, Facts, Link, Notice, Section, Table, render_page
from eqrn.report.parts import UNDERSTATING
from eqrn.text import counted, listed, number_text, small_text, table_lines, time_text

_PRINTED_ROWS, _PRINTED_CAUTIONS = 20, 10
_OF_A_STAGE = re.compile(r"(probability|risk_ratio|warning|probability_is_bound)_(-?[\d.]+)")
_HEADINGS = {
    "time": "Forecast for",
    "last_value": "Latest",
    "warning_level": "Alert threshold",
    "stage": "Highest tier warned",
    "return_period": "Alert threshold's return period, years",
}


@dataclass
class Entry:
    """One fit of a batch."""

    gauge: str
    folder: str
    varied: dict[str, str]
    status: str = "waiting"
    error: str = ""
    manifest: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    """A row for each fit, the index page, and the lines to print."""

    table: pd.DataFrame
    page: str
    lines: list[str]
    overall: pd.DataFrame | None = None  # a sweep on several gauges: a row for each setting


def of_gauges(entries: list[Entry]) -> Summary:
    """Return the table and the page of a batch of fits."""
    table = ranked(entries)
    facts = {"Gauges": len(table), "Failed": int((table["error"] != "").sum())}
    blocks: list[Block] = []
    if "warning" in table:
        facts["Warnings"] = int(table["warning"].eq(True).sum())
        blocks.append(
            "The risk ratio is the chance of passing the gauge's alert threshold, divided by that chance on "
            "an ordinary step. If there are several alert tiers, the lowest is shown, and if there are "
            "several lead times, the most dangerous. Each forecast starts from its own gauge's last row, so "
            "check the dates."
        )
    linked = _linked(_shown_gauges(table), table, "Gauge")
    section = Section("Gauges by risk" if blocks else "Gauges", [*blocks, linked])
    page = _page(counted(len(table), "gauge"), section, table, facts, _notices(table))
    return Summary(table, page, ranking_lines(table))


def ranked(entries: list[Entry]) -> pd.DataFrame:
    """Return a row for each gauge, labelled by its place among the ``entries``, the most urgent first.

    Those already past a level lead, then those with a warning, then the others: each by its stage, and
    then by the next forecast's risk ratio, which has no units. One whose risk is not known has no rank,
    and nor has a warning from stale readings, which comes right after the current warnings.
    """
    table = _table(entries)
    risk = table.reindex(columns=["beyond_level", "warning", "risk_ratio", "probability"]).astype(float)
    risk = risk.dropna(subset="warning").fillna({"beyond_level": 0})
    risk.insert(2, "stages", table.filter(regex=r"^warning_stage\d+$").eq(True).sum(axis=1))
    stale = table.reindex(columns=["stale"])["stale"].eq(True)
    order = risk[~stale[risk.index]].sort_values(list(risk), ascending=False, kind="stable").index
    table.insert(0, "rank", pd.Series(range(1, len(order) + 1), index=order, dtype="Int64"))
    quiet = risk["warning"].reindex(table.index).ne(1)
    return _failures_last(table.assign(quiet=quiet), ["quiet", "rank"]).drop(columns="quiet")


def ranking_lines(table: pd.DataFrame) -> list[str]:
    """Return the lines to print about `ranked` gauges."""
    printed = _shown_gauges(table).drop(columns=_HEADINGS["return_period"], errors="ignore")
    return [*_lines(printed, table), *(notice.text for notice in _notices(table))]


def _shown_gauges(table: pd.DataFrame) -> pd.DataFrame:
    if "warning" in table:
        wanted = ["rank", "gauge", "last_value", "warning_level", "time", "warning", "stage", "risk_ratio"]
        return _shown(table, [*wanted, "return_period", "verdict"])
    highest = [name for name in table if name.startswith("q0")][-1:]
    return _shown(table, ["gauge", "last_value", "time", *highest, "exceedances", "verdict"])


def _notices(table: pd.DataFrame) -> list[Notice]:
    def marked(column: str, *values: Any) -> list[str]:
        return table.loc[table[column].isin(values), "gauge"].tolist() if column in table else []

    notices, texts = [], []
    if flooded := marked("beyond_level", True):
        notices.append(Notice(f"WARNING: already past the alert threshold: {listed(flooded)}.", "bad"))
    if warned := [name for name in marked("warning", True) if name not in flooded]:
        notices.append(Notice(f"WARNING for {listed(warned)}.", "bad"))
    if "warning" in table and (unknown := int(table["rank"].isna().sum())):
        texts.append(
            f"{counted(unknown, 'gauge')} {'has' if unknown == 1 else 'have'} no rank, which is not an "
            "all-clear. A gauge is not ranked if its forecast failed, if its latest readings are old, "
            "missing or doubtful, or if it has no alert threshold."
        )
    if "reason" in table and "warning" in table:
        from eqrn.report.outlook import SHORT_REASONS  # It loads torch, which a batch's command need not.

        unsure = {text: marked("reason", kind) for kind, text in SHORT_REASONS.items()}
        texts += [f"Unknown for {listed(names)}: {text}." for text, names in unsure.items() if names]
    if blind := marked("no_run", True):
        texts.append(
            f"The forecast of {listed(blind)} is made without a forecast run of a weather or river model."
        )
    texts += _cautions(table)
    if old := [name for name in marked("stale", True) if name in marked("warning", True)]:
        texts.append(f"The warning for {listed(old)} comes from readings that are too old to rank it by.")
    if stale := marked("out_of_date", True):
        texts.append(
            f"The forecast of {listed(stale)} starts at a time that has passed, for lack of newer readings."
        )
    if outside := marked("out_of_range", True):
        texts.append(
            f"The latest inputs of {listed(outside)} lie far outside those of the fit, so the forecast is a "
            "guess: an event without precedent, or a wrong value."
        )
    if drifting := marked("drift", True):
        texts.append(f"The forecasts of {listed(drifting)} have lately been exceeded too often. Fit again.")
    if doubted := marked("verdict", *UNDERSTATING):
        texts.append(
            f"The held-out rows cast doubt on the model of {listed(doubted)}, which may understate the risk. "
            "See the verdict and the report."
        )
    return [*notices, *(Notice(text, "caution") for text in texts)]


def _cautions(table: pd.DataFrame) -> list[str]:
    """Give each caution once, such as that of a late forecast run, with the gauges that it concerns."""
    gauges: dict[str, list[str]] = {}
    for gauge, texts in table.reindex(columns=["gauge", "cautions"]).dropna().to_numpy():
        for text in texts:
            gauges.setdefault(text, []).append(gauge)
    said = [f"For {listed(names)}: {text}" for text, names in gauges.items()]
    if (more := len(said) - _PRINTED_CAUTIONS) > 0:
        said[_PRINTED_CAUTIONS:] = [f"See the pages of the gauges for {counted(more, 'more message')}."]
    return said


def of_sweep(entries: list[Entry], validation: Callable[[str], pd.DataFrame]) -> Summary:
    """Rank the settings on each gauge, and over all gauges, by the ``validation`` forecasts of a folder."""
    keys = list(entries[0].varied)
    table = _table(entries)
    by_gauge: dict[str, list[Entry]] = {}
    for entry in entries:
        by_gauge.setdefault(entry.gauge, []).extend([] if entry.error else [entry])
    scores = pd.concat([_ranked(finished, validation) for finished in by_gauge.values()])
    order = ["rank", "group", "relative_score", "clearly_worse"]
    table = table.join(scores.reindex(columns=list(dict.fromkeys([*order, *scores]))), on="folder")
    table = table.astype({"rank": "Int64", "group": "Int64"})
    first = ["rank", *keys, "gauge", "status", "relative_score", "clearly_worse"]
    table = _failures_last(table[list(dict.fromkeys([*first, *table]))], ["gauge", "group", "rank"])
    several = [name for name in ("gauge", "group") if table[name].nunique() > 1]
    shown = _shown(table, [*several, "rank", *keys, "relative_score", "clearly_worse", "exceedances"], keys)
    intro = (
        "Ranked by the quantile score on validation rows, a quarter of the training rows, with equal weight "
        "on each quantile level and relative to the winner. Clearly worse means more than two standard "
        "errors behind the winner, at the quantile levels where five exceedances are due. The exceedances "
        "are those of the test rows, which played no part in the ranking."
    )
    if "group" in several:
        intro += (
            " Fits that forecast different quantile levels or observations cannot be compared, and are "
            "ranked in separate groups."
        )
    blocks: list[Block] = [intro]
    lines, overall = _lines(shown, table), None
    if "gauge" in several:
        overall = _overall(table, keys)
        means = overall.rename(columns=lambda name: name if name in keys else _heading(name))
        blocks.append(Table(means, "Means over the gauges on which every setting could be fitted."))
        lines = [*lines, "", *table_lines(means)]
    blocks.append(_linked(shown.assign(Report="open"), table, "Report"))
    facts = {"Fits": len(table), "Failed": int((table["status"] == "failed").sum())}
    page = _page(f"Sweep over {', '.join(keys)}", Section("Settings by score", blocks), table, facts)
    return Summary(table, page, lines, overall)


def with_numbered_stages(row: dict[str, Any]) -> dict[str, Any]:
    """Name the columns of several stages by their order, since each gauge can have levels of its own."""
    numbered: dict[str, Any] = {}
    stages: dict[str, str] = {}
    for name, value in row.items():
        if found := _OF_A_STAGE.fullmatch(name):
            stage = stages.setdefault(found[2], f"stage{len(stages) + 1}")
            numbered |= {f"level_{stage}": float(found[2]), f"{found[1]}_{stage}": value}
        else:
            numbered[name] = value
    return numbered


def _table(entries: list[Entry]) -> pd.DataFrame:
    rows = [
        {"gauge": entry.gauge, "status": entry.status}
        | with_numbered_stages(entry.manifest.get("summary", {}))
        | entry.varied
        for entry in entries
    ]
    # A failed fit leaves holes, which must not turn counts into decimals.
    counts = [key for key in set().union(*rows) if all(type(row.get(key, 0)) is int for row in rows)]
    table = pd.DataFrame(rows).astype(dict.fromkeys(counts, "Int64"))
    return table.assign(
        notes=[" ".join(entry.manifest.get("notes", [])) for entry in entries],
        messages=[" ".join(entry.manifest.get("warnings", [])) for entry in entries],
        folder=[entry.folder for entry in entries],
        error=[entry.error for entry in entries],
    )


def _failures_last(table: pd.DataFrame, order: list[str]) -> pd.DataFrame:
    failed = table["status"] == "failed"
    return pd.concat([table[~failed].sort_values(order, kind="stable"), table[failed]])


def _ranked(entries: list[Entry], validation: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    from eqrn.validation.comparison import rank_runs  # A daily job does without this package.

    predictions = {entry.folder: validation(entry.folder) for entry in entries}
    return rank_runs(predictions, {entry.folder: entry.manifest["levels"] for entry in entries})


def _overall(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    complete = table[~table["gauge"].isin(table.loc[table["status"] == "failed", "gauge"])]
    means = complete.groupby([*keys, "group"], as_index=False).agg(
        relative_score=("relative_score", "mean"),
        gauges_won=("rank", lambda ranks: int((ranks == 1).sum())),
        gauges=("rank", "size"),
    )
    means.insert(0, "rank", means.groupby("group")["relative_score"].rank(method="min").astype(int))
    means = means.sort_values(["group", "rank"], kind="stable")
    return means if means["group"].nunique() > 1 else means.drop(columns="group")


def _shown(table: pd.DataFrame, wanted: list[str], verbatim: list[str] | None = None) -> pd.DataFrame:
    """Return the finished fits with the few columns that fit a screen, under plain headings."""
    shown = table[table["status"] != "failed"].copy()
    if "time" in shown:
        shown["time"] = [time_text(pd.Timestamp(time)) if pd.notna(time) else None for time in shown["time"]]
    if "warning" in shown:
        shown["warning"] = shown["warning"].astype(object).where(shown["warning"].notna(), "unknown")
    for name in {"last_value", "warning_level", "stage"} & {*shown} if "digits" in shown else ():
        values = zip(shown[name].astype(float), shown["digits"].fillna(4), strict=True)
        shown[name] = [
            None if pd.isna(value) else number_text(value, int(digits)) for value, digits in values
        ]
    for name in {"warning_level", "stage"} & {*shown}:
        names = shown.reindex(columns=[f"{name}_name"]).iloc[:, 0]
        if names.notna().any():
            pairs = zip(shown[name], names, strict=True)
            shown[name] = [level if pd.isna(tier) else f"{level} ({tier})" for level, tier in pairs]
    if "stale" in shown and "warning" in shown:
        shown["warning"] = shown["warning"].mask(
            shown["warning"].eq(True) & shown["stale"].eq(True), "yes, stale"
        )
    if "risk_ratio" in shown:
        shown["risk_ratio"] = [small_text(ratio, 0.01) for ratio in shown["risk_ratio"].astype(float)]
    # A run's most extreme level is its last.
    levels = [name.removeprefix("seen_") for name in shown if name.startswith("seen_")]
    headings = dict.fromkeys(verbatim or [])
    if levels and shown[f"seen_{levels[-1]}"].notna().all():
        pairs = zip(shown[f"seen_{levels[-1]}"], shown[f"expected_{levels[-1]}"], strict=True)
        shown["exceedances"] = [f"{seen} / {number_text(expected, 2)}" for seen, expected in pairs]
        headings["exceedances"] = f"Exceeded / expected at {levels[-1]}"
    shown = shown[[name for name in wanted if name in shown]]
    return shown.rename(columns=lambda name: (headings[name] or name) if name in headings else _heading(name))


def _heading(name: str) -> str:
    if name.startswith("q0"):
        return f"{name[1:]} quantile"
    return _HEADINGS.get(name, name.replace("_", " ").capitalize())


def _linked(shown: pd.DataFrame, table: pd.DataFrame, column: str) -> Table:
    folders = table.loc[shown.index, "folder"]
    links = [Link(text, f"{folder}/report.html") for text, folder in zip(shown[column], folders, strict=True)]
    return Table(shown.assign(**{column: links}))


def _page(
    title: str, ranking: Section, table: pd.DataFrame, facts: dict[str, Any], notices: Sequence[Notice] = ()
) -> str:
    names = table["folder"].where(table["folder"] != "", table["gauge"])
    failed = pd.DataFrame({"Name": names, "Reason": table["error"]})[table["error"] != ""]
    sections = [ranking, Section("Failed", [Table(failed)])] if len(failed) else [ranking]
    return render_page(title, sections, opening=[*notices, Facts(facts)])


def _lines(shown: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    statuses = ", ".join(f"{count} {status}" for status, count in Counter(table["status"]).items())
    more = [f"... and {len(shown) - _PRINTED_ROWS} more"] if len(shown) > _PRINTED_ROWS else []
    return [f"{statuses}.", *(["", *table_lines(shown.head(_PRINTED_ROWS)), *more] if len(shown) else [])]
