"""Value at risk and expected shortfall, as losses."""

import numpy as np
import pandas as pd

from eqrn.checks import number, probabilities, side_sign
from eqrn.distributions import Tail
from eqrn.errors import EqrnError


def risk_measures(tail: Tail, confidence: float = 0.99) -> pd.DataFrame:
    """Return the ``value_at_risk`` and the ``expected_shortfall`` of each row, with losses positive.

    The value at risk is the loss that is passed with probability ``1 - confidence``, and the expected
    shortfall is the mean loss beyond it, infinite for a shape of 1 or more. In a lower tail, such as that of
    a holder's returns, the loss is minus the value. In an upper tail, such as that of claims or of the
    returns that hurt a short seller, it is the value itself.

    >>> returns = Tail(threshold=[-0.01], scale=0.005, shape=0.0, probability=0.1, side="lower")
    >>> risk_measures(returns, confidence=0.99).round(4)
       value_at_risk  expected_shortfall
    0         0.0215              0.0265
    """
    if probabilities("confidence", number("confidence", confidence)) < 0.5:
        raise EqrnError(
            f"confidence is {confidence:g}; it must be at least 0.5, for either side. Use {1 - confidence:g}."
        )
    sign = side_sign(tail.side)
    level = confidence if sign > 0 else 1 - confidence
    measures = {"value_at_risk": tail.quantile(level), "expected_shortfall": tail.expected_shortfall(level)}
    return pd.DataFrame({name: sign * np.atleast_1d(loss) for name, loss in measures.items()}, tail.index)
