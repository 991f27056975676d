"""``eqrn tail``: from one column to its threshold, return levels and report."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from eqrn.app.config import write_config
from eqrn.app.console import collected_warnings, say, table_lines
from eqrn.app.dataset import load_dataset, naming, settings, source_name
from eqrn.app.folders import choose_folder, run_folder, write_csv, write_json
from eqrn.app.tail_analysis import Analysis, analyse
from eqrn.app.tail_findings import cautions, description, shown_levels, shown_quantiles
from eqrn.app.tail_report import render_report


def run(arguments: Namespace) -> int:
    """Choose a threshold, estimate return levels with intervals, and report."""
    config = settings("classical", arguments)
    name = f"{source_name(config)}-tail"
    folder = choose_folder(arguments.out, name, arguments.overwrite)
    data = load_dataset(config)
    config["target"] = data.target
    say(f"{data.name}: analysing {data.observed.count():,} values of {data.target}. {data.credit}".strip())
    say(*(f"Note: {note}" for note in data.notes))
    with collected_warnings(show=False) as warned, naming(config):
        analysis = analyse(config, data)
    doubts = [*warned, *cautions(analysis)]
    report = render_report(analysis, doubts)
    if arguments.out is None and not arguments.overwrite:
        folder = choose_folder(None, name, overwrite=False)  # Another run may have taken the name meanwhile.
    manifest = {"command": "tail", "target": data.target, "notes": data.notes, "warnings": doubts}
    with run_folder(folder, arguments.overwrite, manifest) as staging:
        _write(staging, analysis, doubts, report)
    say("", *description(analysis), "", *table_lines(shown_levels(analysis)))
    if analysis.quantiles is not None:
        say("", *table_lines(shown_quantiles(analysis.quantiles, analysis.confidence)))
    say("")
    say(*(f"Warning: {doubt}" for doubt in doubts), error=True)
    say(f"Report: {folder.absolute() / 'report.html'}")
    return 0


def _write(folder: Path, analysis: Analysis, doubts: list[str], report: str) -> None:
    peaks = analysis.model.peaks_
    label = "time" if analysis.data.is_series else "row"
    write_config(folder / "config.yaml", analysis.config)
    write_csv(folder / "return_levels.csv", analysis.levels)
    write_csv(folder / "peaks.csv", pd.DataFrame({label: peaks.index, "value": peaks.to_numpy()}))
    if analysis.candidates is not None:
        write_csv(folder / "thresholds.csv", analysis.candidates)
    write_json(folder / "metrics.json", _metrics(analysis, doubts))
    (folder / "report.html").write_text(report, encoding="utf-8", errors="replace")


def _metrics(analysis: Analysis, doubts: list[str]) -> dict[str, Any]:
    model, data = analysis.model, analysis.data
    return {
        "data": data.name,
        "target": data.target,
        "side": model.side,
        "simulated": data.truth is not None,
        "n_values": len(analysis.values),
        "years": analysis.years,
        "method": model.selection_.method if model.selection_ else None,
        "threshold": model.threshold_,
        "scale": model.scale_,
        "shape": model.shape_,
        "boundary": model.fit_.boundary,
        "n_peaks": len(model.peaks_),
        "run_length": model.run_length_,
        "extremal_index": model.extremal_index_,
        "confidence": analysis.confidence,
        "uncertainty": analysis.uncertainty,
        "parameters": analysis.parameters,
        "period_unit": analysis.unit,
        "return_levels": analysis.levels,
        "quantiles": analysis.quantiles,
        "notes": data.notes,
        "warnings": doubts,
    }
