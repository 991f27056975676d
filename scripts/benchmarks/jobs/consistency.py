"""Contradictions in outlooks of the maxima over one to five days, and what their removal costs."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from common import print_table
from jobs.river_runs import LEVELS, River, parser_of, rivers_of

import eqrn
from eqrn.analysis.outlook import Outlook
from eqrn.validation import quantile_score

SETTINGS = ["horizon=[1,2,3,5]", "aggregate=max", "warning.return_period=[2,5,10]"]
CHECKED_LEVELS = [0.9, 0.95, 0.99, 0.999, 0.9999]


def contradictions(outlook: Outlook, first: pd.Timestamp) -> dict[str, int]:
    """Count the mornings on which a longer span, a lower tier or a higher level says less."""
    table = outlook.table[outlook.table["issued"] >= first].set_index(["issued", "lead"])
    quantiles = pd.concat(
        pd.DataFrame(lead.tail.quantile(CHECKED_LEVELS), [lead.issued, np.full(len(lead), lead.horizon)])
        for lead in (lead[lead.available] for lead in outlook.leads)
    ).reindex(table.index)
    chances, warned = (
        table.filter(regex=rf"^{name}_\d").astype(float) for name in ("probability", "warning")
    )

    def falls(changes: pd.DataFrame) -> pd.Series:
        return (changes < -1e-9).any(axis=1).groupby(level=0).any()

    spans = [falls(part.groupby(level=0).diff()) for part in (quantiles, chances, warned)]
    return {
        "mornings": len(spans[0]),
        "span": int((spans[0] | spans[1] | spans[2]).sum()),
        "tier": int((falls(-chances.diff(axis=1)) | falls(-warned.diff(axis=1))).sum()),
        "level": int(falls(quantiles.diff(axis=1)).sum()),
    }


def scores(outlook: Outlook, first: pd.Timestamp) -> np.ndarray:
    """Return the quantile score of each span that has a shorter one, at each level."""
    scored = [lead[np.asarray(lead.issued >= first)].scored() for lead in outlook.leads[1:]]
    return np.array([quantile_score(lead.observed, lead.quantiles(), LEVELS) for lead in scored])


def main() -> None:
    arguments, rows = parser_of(__doc__).parse_args(), []
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    for name in rivers_of(arguments):
        river = River.fitted(name, arguments, "maxima", *SETTINGS)
        first, last = river.frame.index[[river.half, -1]]
        ordered = river.outlook(river.frame, last, coming_only=False)
        found, own = contradictions(ordered, first), scores(ordered, first)
        river.forecaster.pipelines_ = [replace(one, over_shorter=0) for one in river.forecaster.pipelines_]
        apart = river.outlook(river.frame, last, coming_only=False)
        ratios = (own / scores(apart, first)).mean(axis=0)
        before = {"span, leads apart": contradictions(apart, first)["span"]}
        rows.append(
            {"river": name} | found | before | {f"score {p}": r for p, r in zip(LEVELS, ratios, strict=True)}
        )
    table = pd.DataFrame(rows)
    totals = {
        name: table[name].mean() if "score" in name else table[name].sum() for name in table.columns[1:]
    }
    table.loc[len(table)] = {"river": "all"} | totals
    print_table(
        "Mornings with a contradiction, and the score over that of leads that are kept apart", table, 4
    )


if __name__ == "__main__":
    main()
