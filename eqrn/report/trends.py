"""The summary and the page of ``eqrn tail`` with covariates."""

import numpy as np
import pandas as pd

from eqrn.analysis.classical.trends import TrendAnalysis
from eqrn.report.page import Block, Bullets, Notice, Plot, Section, Table, render_page
from eqrn.report.parts import Part, summary_lines
from eqrn.report.plots import trends as plots
from eqrn.report.return_levels import data_section, event_lines, limit_names
from eqrn.text import number_text, percent, small_text

_SMALLEST_P = 1e-4
# The mean and the standard deviation of each kind of residual.
_MOMENTS = {"Gumbel": (np.euler_gamma, np.pi / np.sqrt(6)), "exponential": (1.0, 1.0)}


def summary(analysis: TrendAnalysis) -> list[str]:
    """Return the findings, the description and the tables, for a terminal."""
    tables = [_shown_levels(analysis), _shown_tests(analysis)]
    return summary_lines(Part(_findings(analysis), _description(analysis), tables))


def render_report(analysis: TrendAnalysis, doubts: list[str], settings: str) -> str:
    """Return the page: the doubts and the findings first, then the evidence for them."""
    data, how = analysis.data, "annual extremes" if analysis.model is None else "peaks beyond a threshold"
    sections = [_levels(analysis), _fit(analysis), _residuals(analysis)]
    return render_page(
        f"{data.name}: do the extremes of {data.target} change with {_joined(analysis.trend.covariates)}?",
        [*sections, data_section(analysis, analysis.model, settings)],
        subtitle=f"Return levels from {how}, with covariates. {data.credit}".strip(),
        opening=[*(Notice(doubt, "caution") for doubt in doubts), *_findings(analysis)],
    )


def _findings(analysis: TrendAnalysis) -> list[Notice]:
    """One statement for each covariate: its test, and the fitted level at both ends of its range."""
    found, significance = [], 1 - analysis.confidence
    for name, curve in analysis.curves.groupby("varied", sort=False):
        first, last = curve.iloc[0], curve.iloc[-1]
        tests = analysis.tests["p_value"]
        p = tests.get(f"both:{name}", tests[f"location:{name}"])
        shown, clear = f"p < {_SMALLEST_P:g}" if p < _SMALLEST_P else f"p = {p:.2g}", p < significance
        opening = f"The extremes change with {name}" if clear else f"No change with {name} is established"
        found.append(
            Notice(
                f"{opening} ({shown}). The fitted {_level_name(analysis)} is "
                f"{number_text(first['return_level'])} at {name} {first[name]:g} and "
                f"{number_text(last['return_level'])} at {last[name]:g}."
            )
        )
    return found


def _description(analysis: TrendAnalysis) -> list[str]:
    trend = analysis.trend
    in_scale = [name.partition(":")[2] for name in trend.parameters if name.startswith("log_scale:")]
    scale = f"its log scale is linear in {_joined(in_scale)}" if in_scale else "its scale is constant"
    lines = [f"A GEV is fitted to {len(analysis.values):,} annual extremes."]
    if analysis.model is not None:
        lines = [
            *event_lines(analysis, analysis.model),
            "The peaks are fitted as the point process of a GEV.",
        ]
    lines.append(f"Its location is linear in {_joined(trend.covariates)}, and {scale}.")
    omitted = "" if analysis.model is None else "the choice of threshold, nor for "
    lines.append(
        f"The {percent(analysis.confidence)} intervals come from the profile likelihood. They do not allow "
        f"for {omitted}effects of another form."
    )
    if lost := analysis.data.observed.count() - len(analysis.values):
        lines.append(f"Values that lack a covariate were left out: {lost:,}.")
    if not analysis.years:
        lines.append("The rows have no times, so return periods count rows. For years, set years.")
    return lines


def _levels(analysis: TrendAnalysis) -> Section:
    several = analysis.trend.covariates.shape[1] > 1
    others = " The other covariates are at their means." if several else ""
    blocks: list[Block] = []
    for name, curve in analysis.curves.groupby("varied", sort=False):
        extremes, label = analysis.extremes.rename(analysis.data.target), _level_name(analysis)
        band = f"{percent(analysis.confidence)} interval"
        figure = plots.level_plot(curve, analysis.covariates[name], extremes, label, band)
        blocks.append(Plot(figure, f"The {label} against {name}.{others}"))
    caption = (
        f"A return level would be passed once in that many {analysis.unit} on average if the covariates "
        f"stayed at those values.{others} Two intervals can overlap although the change is clear, because "
        "they share the uncertainty of the shape: judge a change by its test."
    )
    return Section("Return levels", [*blocks, Table(_shown_levels(analysis), caption)])


def _fit(analysis: TrendAnalysis) -> Section:
    headings = {"parameter": "Parameter", "estimate": "Estimate", "standard_error": "Standard error"}
    likelihood = -analysis.trend.negative_log_likelihood
    parameters = analysis.parameters
    return Section(
        "The fit",
        [
            Bullets(_description(analysis)),
            Table(
                _shown_tests(analysis),
                "Likelihood-ratio tests. A small p-value says that the fit is clearly worse without that "
                f"effect. The whole model has a log-likelihood of {likelihood:.2f}.",
            ),
            Table(
                parameters.rename(columns=headings | limit_names(analysis.confidence)),
                "The location and the scale are those at the means of the covariates. An effect is the "
                "change for one unit of its covariate.",
            ),
        ],
    )


def _residuals(analysis: TrendAnalysis) -> Section:
    trend, scale = analysis.trend, analysis.trend.residual_scale
    caption = (
        f"QQ plot. If the model is right, each residual lies within its {percent(analysis.confidence)} "
        "tolerance bounds with that probability. Neighbouring points tend to leave them together."
    )
    blocks: list[Block] = [Plot(plots.residual_qq_plot(trend.qq(analysis.confidence), scale), caption)]
    for name, covariate in analysis.covariates.items():
        caption = f"If the effect of {name} is linear, most bars of two standard errors cross the line."
        blocks.append(Plot(plots.residual_plot(covariate, trend.residuals, *_MOMENTS[scale]), caption))
    if analysis.model is not None and analysis.model.trend_ is not None:
        counts = analysis.model.trend_.counts().set_axis(analysis.values.index)
        caption = "The lines part where the model misses a change in how often the threshold is passed."
        blocks.append(Plot(plots.count_plot(counts), caption))
    return Section("Residuals", blocks)


def _shown_levels(analysis: TrendAnalysis) -> pd.DataFrame:
    levels = analysis.levels
    at = [f"{row['varied']} {row[row['varied']]:g}" for _, row in levels.iterrows()]
    headings = {"period": f"Return period, {analysis.unit}", "return_level": "Return level"}
    headings |= limit_names(analysis.confidence)
    return pd.DataFrame({"At": at} | {heading: levels[name] for name, heading in headings.items()})


def _shown_tests(analysis: TrendAnalysis) -> pd.DataFrame:
    tests = analysis.tests.drop("all") if analysis.trend.covariates.shape[1] == 1 else analysis.tests
    return pd.DataFrame(
        {
            "Without": tests.index,
            "Log-likelihood": [f"{value:.2f}" for value in tests["log_likelihood"]],
            "Statistic": tests["statistic"].round(2).to_numpy(),
            "Degrees of freedom": tests["df"].to_numpy(),
            "p-value": [small_text(p, _SMALLEST_P) for p in tests["p_value"]],
        }
    )


def _level_name(analysis: TrendAnalysis) -> str:
    return f"{number_text(analysis.curves['period'].iloc[0])}-{analysis.unit[:-1]} level"


def _joined(names: pd.DataFrame | list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
