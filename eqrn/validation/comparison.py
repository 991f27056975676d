"""One table of every score and test, so that all models are judged alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.distributions import Tail
from eqrn.validation.calibration import christoffersen_test, exceedance_counts, kupiec_test, shortfall_test
from eqrn.validation.scores import quantile_score, quantile_skill

_BLOCKS, _FEWEST_DUE = 20, 5


def backtests(
    observed: Floats,
    quantiles: Floats,
    levels: Sequence[float],
    static: Floats,
    tail: Tail | None = None,
    horizon: int | None = None,
) -> pd.DataFrame:
    """Return a row for each level. Runs are tested only one step ahead, and the shortfall needs a tail."""
    table = exceedance_counts(observed, quantiles, levels)[["level", "seen", "expected"]]
    table["score"] = quantile_score(observed, quantiles, levels)
    table["skill"] = quantile_skill(observed, quantiles, levels, static)
    columns = list(zip(quantiles.T, levels, strict=True))
    table["kupiec_p"] = [kupiec_test(observed, *column).p_value for column in columns]
    if horizon == 1:
        table["christoffersen_p"] = [christoffersen_test(observed, *column).p_value for column in columns]
    if tail is not None:
        tests = [shortfall_test(observed, tail, level) for level in levels]
        table["shortfall_ratio"] = [test.statistic for test in tests]
        table["shortfall_p"] = [test.p_value for test in tests]
    return table


def can_compare(rows: int, level: float) -> bool:
    """Without exceedances the lowest forecast wins on every row, which looks certain and proves nothing."""
    return rows * min(level, 1 - level) >= _FEWEST_DUE


def clear_difference(differences: Floats) -> bool:
    """Say whether the mean of the rows' differences in loss is over two standard errors from 0.

    Neighbouring rows of a series share their errors, so the noise is judged on long blocks.
    """
    blocks = np.array([block.mean() for block in np.array_split(differences, min(_BLOCKS, differences.size))])
    return bool(blocks.size > 1 and abs(differences.mean()) > 2 * blocks.std(ddof=1) / np.sqrt(blocks.size))
