"""``eqrn tail``: from one column to its return levels and report."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

from eqrn.analysis.classical.cautions import cautions
from eqrn.analysis.classical.record import TailSettings
from eqrn.analysis.classical.return_levels import analyse
from eqrn.analysis.classical.trends import analyse_trend
from eqrn.app.build import naming, settings
from eqrn.app.commands.base import AnalysisRun
from eqrn.app.config import public_text
from eqrn.app.console import collected_warnings, say
from eqrn.app.folders import write_csv, write_json
from eqrn.report import return_levels, trends


def run(arguments: Namespace) -> int:
    """Estimate return levels with intervals, and report."""
    config = settings("classical", arguments)
    job = AnalysisRun("tail", config, arguments)
    job.announce(f"analysing {job.data.observed.count():,} values of {job.data.target}")
    chosen = TailSettings(**{key.name: config[key.name] for key in fields(TailSettings)})
    moving = chosen.covariates or chosen.scale_covariates
    with collected_warnings(show=False) as warned, naming(config):
        analysis: Any = analyse_trend(chosen, job.data) if moving else analyse(chosen, job.data)
    doubts, report = [*job.data.doubts, *warned, *cautions(analysis)], trends if moving else return_levels
    with job.writing(report.render_report(analysis, doubts, public_text(config)), doubts) as staging:
        for name, table in analysis.tables().items():
            write_csv(staging / f"{name}.csv", table)
        write_json(staging / "metrics.json", analysis.metrics(doubts))
    say("", *report.summary(analysis), "")
    say(*(f"Warning: {doubt}" for doubt in doubts), error=True)
    say(f"Report: {job.folder.absolute() / 'report.html'}")
    return 0
