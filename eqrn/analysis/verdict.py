"""Whether the held-out rows bear the forecasts out: the verdict, the counts and the backtests."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from eqrn.analysis.findings import Findings
from eqrn.analysis.forecasts import Forecasts
from eqrn.analysis.holdout import Fit
from eqrn.analysis.risk import is_wanted
from eqrn.analysis.rules import Rules
from eqrn.checks import Floats, side_sign
from eqrn.distributions import Tail
from eqrn.distributions.losses import plotting_positions
from eqrn.distributions.tail import widest_chance
from eqrn.text import level_text
from eqrn.validation import quantile_score, quantile_skill, tail_calibration, verdict
from eqrn.validation.comparison import backtests
from eqrn.validation.exposure import Outcomes
from eqrn.validation.verdicts import Verdict, cluster_size
from eqrn.validation.zones import BASEL_CHANCE, BASEL_ROWS, traffic_light

_QQ_POINTS = 1500
_RARE = np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001])


class Excesses(NamedTuple):
    """What the plots of the exceedances show."""

    spread: pd.DataFrame  # the counts at a range of levels
    qq: pd.DataFrame


def judge(fit: Fit) -> Findings[Verdict]:
    """Give the verdict. Where the shortfall is reported, it is tested too."""
    scored = fit.forecasts.scored()
    result = verdict(
        scored.observed, scored.tail, scored.levels, scored.horizon, **scored.known, shortfall=is_wanted(fit)
    )
    return Findings(
        result,
        metrics={"verdict": {"status": result.status, "text": str(result), "levels": result.levels}},
        summary={"verdict": result.status},
    )


def exceedances(fit: Fit) -> Findings[Excesses]:
    """Count the exceedances of each level, and measure each excess by its own forecast."""
    scored = fit.forecasts.scored()
    levels = np.array(scored.levels)
    counts = _counts(scored, levels)
    counts["quantile_score"] = quantile_score(scored.observed, scored.quantiles(), levels, **scored.known)
    # A simulation knows its quantiles one step ahead, and no further.
    if (scored.horizon or 1) == 1 and (truth := fit.data.true_quantiles(scored.index, [*levels])) is not None:
        counts["rmse"] = np.sqrt(np.mean((scored.quantiles() - truth) ** 2, axis=0))
    summary = {
        f"{name}_{level_text(row['level'])}": row[name]
        for row in counts.to_dict("records")
        for name in ("seen", "expected")
    }
    details = Excesses(_counts(scored, _spread_of_levels(scored)), _qq_points(scored))
    return Findings(details, {"levels": counts}, summary)


def by_lead(fit: Fit) -> Findings[None] | None:
    """Give each lead its own counts, score, skill and verdict."""
    if not fit.later:
        return None
    tables = []
    for lead in fit.leads:
        scored, levels = lead.scored(), np.array(lead.levels)
        table, quantiles = _counts(scored, levels), scored.quantiles()
        table.insert(0, "lead", lead.horizon)
        table["quantile_score"] = quantile_score(scored.observed, quantiles, levels)
        table["skill"] = quantile_skill(scored.observed, quantiles, levels, fit.sample_quantiles(lead)[None])
        tables.append(
            table.assign(verdict=verdict(scored.observed, scored.tail, levels, lead.horizon).status)
        )
    table = pd.concat(tables, ignore_index=True)
    failed = table.loc[(table["verdict"] == "unreliable") & (table["lead"] > fit.forecasts.horizon), "lead"]
    return Findings(None, {"leads": table}, rules=Rules(unreliable_leads=failed.unique().tolist()))


def by_year(fit: Fit) -> Findings[pd.Series | None]:
    """Count each calendar year's exceedances. Forecasts that do not overlap also get the traffic light."""
    scored, tables = fit.forecasts.scored(), []
    levels, years, independent = np.array(scored.levels), scored.index.year, scored.horizon == 1
    for year in years.unique():
        own = scored[np.asarray(years == year)]
        table = _counts(own, levels)[["level", "seen", "expected", "low", "high"]]
        table.insert(0, "year", year)
        table.insert(2, "rows", len(own))
        table["quantile_score"] = quantile_score(own.observed, own.quantiles(), levels)
        table["zone"] = traffic_light(table["seen"], len(own), _chances(own, levels)) if independent else None
        tables.append(table)
    metrics, counts = {"years": pd.concat(tables, ignore_index=True), "traffic_light": None}, None
    covered = widest_chance(scored.tail) >= BASEL_CHANCE
    if independent and covered and len(scored) >= BASEL_ROWS:
        limit = scored.tail.quantile(_chances(scored, BASEL_CHANCE))
        exceeded = pd.Series(side_sign(scored.tail.side) * (scored.observed - limit) > 0, scored.index)
        counts = exceeded.rolling(BASEL_ROWS).sum().dropna().astype(int)
        last, worst = int(counts.iloc[-1]), int(counts.max())
        zones = traffic_light([last, worst], BASEL_ROWS, BASEL_CHANCE).tolist()
        light = {"zone": zones[0], "seen": last, "worst_zone": zones[1], "worst_seen": worst}
        metrics["traffic_light"] = light | {"worst_time": counts.idxmax()}
    return Findings(counts, metrics)


def coverage_tests(fit: Fit) -> Findings[None] | None:
    """Test the number, the timing and the size of the exceedances."""
    scored, static = fit.forecasts.scored(), fit.sample_quantiles()
    known = scored.known
    table = backtests(
        scored.observed, scored.quantiles(), scored.levels, static, scored.tail, scored.horizon, **known
    )
    checks = [
        (value, tail_calibration(scored.observed, scored.tail, value, **known)) for value in np.unique(static)
    ]
    calibration = pd.DataFrame(
        [{"value": v, "seen": c.seen, "expected": c.expected, "p_value": c.p_value} for v, c in checks]
    )
    return Findings(None, {"backtests": table, "tail_calibration": calibration})


def _chances(scored: Forecasts, levels: ArrayLike) -> Floats:
    return 1 - np.asarray(levels) if scored.tail.side == "upper" else np.asarray(levels)


def _spread_of_levels(scored: Forecasts) -> Floats:
    """Return the levels asked for, and round ones in the tail that the rows can say something about."""
    chances = _RARE[(scored.tail.probability.min() >= _RARE) & (_RARE * len(scored) >= 0.5)]
    return np.unique(np.round([*_chances(scored, chances), *scored.levels], 14))


def _counts(scored: Forecasts, levels: Floats) -> pd.DataFrame:
    return exceedance_counts(scored.observed, scored.tail, levels, scored.horizon or 1, **scored.known)


def exceedance_counts(observed: Floats, tail: Tail, levels: Floats, lead: int, **known: Any) -> pd.DataFrame:
    """Return the exceedances of each level that were seen and expected, and the range that chance allows."""
    outcomes = Outcomes.of_tail(observed, tail, levels, **known)
    counts, chances = outcomes.table(), 1 - levels if tail.side == "upper" else levels
    if overlap := lead - 1:
        # Forecasts that overlap fail together, so chance reaches further: it counts whole clusters.
        sizes = np.array([cluster_size(outcomes.tally(column), overlap) for column in range(len(levels))])
        ends = sizes * stats.binom.interval(0.95, np.round(len(observed) / sizes), chances)
        counts["low"], counts["high"] = np.round(ends).astype(int)
    return counts


def _qq_points(scored: Forecasts) -> pd.DataFrame:
    """Turn each excess into a standard exponential value by its own GPD, and sort them."""
    excess = scored[side_sign(scored.tail.side) * (scored.observed - scored.tail.threshold) > 0]
    with np.errstate(divide="ignore"):
        hazards = np.log(excess.tail.probability / excess.tail.exceedance_probability(excess.observed))
    values, shares, size = plotting_positions(hazards, **excess.known)
    # Of very many points, keep all the largest and thin the crowded rest.
    kept = np.unique(len(values) - np.geomspace(1, max(len(values), 1), _QQ_POINTS).round().astype(int))[
        : len(values)
    ]
    ranks = shares[kept] * (size + 1)
    low, high = stats.beta.interval(0.95, ranks, size + 1 - ranks)
    bounds = {"expected": shares[kept], "low": low, "high": high}
    points = {name: -np.log1p(-share) for name, share in bounds.items()}
    return pd.DataFrame({**points, "observed": values[kept]})
