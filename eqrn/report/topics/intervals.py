"""The conformal bound and the bootstrap interval, and what each covers."""

import numpy as np

from eqrn.analysis.findings import Findings
from eqrn.analysis.holdout import Fit
from eqrn.analysis.intervals import Limits
from eqrn.report.page import Block, Notice, Plot, Section, Table
from eqrn.report.parts import Part
from eqrn.report.plots.validation import interval_plot
from eqrn.text import level_text, number_text, percent, time_text


def conformal_part(fit: Fit, found: Findings[None]) -> Part:
    """Show each level's margin."""
    asked = fit.settings.validation.conformal
    if found.failure:
        notice = Notice(f"No conformal bound. {found.failure}", "caution")
        return Part([notice] * asked, sections=[Section("Intervals", [notice, *_hint(fit)])])
    shown = found.metrics["conformal"].assign(median=np.median(fit.forecasts.scored().quantiles(), axis=0))
    text = (
        "The conformal bound is the forecast plus a margin learned from the held-out errors. Over many rows "
        "like those it is exceeded at most as often as its level says, even if the model is poor. It "
        "promises nothing for one row, or for the wildest conditions alone."
    )
    caption = "" if asked else "validation.conformal=true adds the bound to every forecast."
    blocks: list[Block] = [
        text,
        Table(shown.set_axis(["Level", "Margin", "Median forecast"], axis=1), caption),
    ]
    return Part(sections=[Section("Intervals", [*blocks, *_hint(fit)])])


def _hint(fit: Fit) -> list[Block]:
    text = "For an interval on each forecast quantile, run again with validation.bootstrap=10."
    return [] if fit.settings.validation.bootstrap else [text]


def bootstrap_part(fit: Fit, found: Findings[Limits | None]) -> Part:
    """Show the most extreme forecasts with their intervals."""
    settings, forecasts, title = fit.settings.validation, fit.forecasts, "The bootstrap interval"
    if found.details is None:
        notice = Notice(f"No bootstrap interval. {found.failure}", "caution")
        return Part([notice], sections=[Section(title, [notice])])
    lower, upper, share = found.details.lower, found.details.upper, percent(settings.confidence)
    quantiles, known, level = forecasts.quantiles(), forecasts.available, level_text(forecasts.levels[-1])
    upcoming = np.flatnonzero(forecasts.ahead & known & (not fit.settings.refit))
    row = upcoming[-1] if len(upcoming) else np.argsort(quantiles[:, -1])[known.sum() // 2]
    which = f"for {time_text(forecasts.index[row])}" if len(upcoming) else "of a typical held-out row"
    line = (
        f"The {level} forecast {which} is {number_text(quantiles[row, -1])}, with a {share} interval of "
        f"{number_text(lower[row])} to {number_text(upper[row])}."
    )
    text = (
        f"The bootstrap interval is for the true quantile of each row, from {settings.bootstrap} refits "
        "of both steps. It covers the noise of fitting, but no error that all refits share, such as a "
        f"missing covariate or a change in the process. {line}"
    )
    figure = interval_plot(quantiles[known, -1], lower[known], upper[known], fit.data.noun)
    plot = Plot(figure, f"The {level} forecasts with their {share} intervals.")
    return Part(lines=[line], sections=[Section(title, [text, plot])])
