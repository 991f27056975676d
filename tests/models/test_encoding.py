"""Categories are recognised however a reader left their labels."""

import numpy as np
import pandas as pd
import pytest

from eqrn.models.encoding import Encoder

BARE, PADDED = ["C6", "c6", "Coast"], ["C6 ", " c6", "Coast "]


@pytest.mark.parametrize(("trained", "given"), [(BARE, PADDED), (PADDED, BARE)])
def test_spaces_around_a_label_are_ignored(trained, given):
    encoder = Encoder.learn(pd.DataFrame({"kind": trained}))
    table, outside = encoder.encode(pd.DataFrame({"kind": given}))
    np.testing.assert_array_equal(table, encoder.encode(pd.DataFrame({"kind": trained}))[0])
    assert not outside.any()
