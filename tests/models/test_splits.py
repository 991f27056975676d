import numpy as np
import pytest

from eqrn.models.preprocessing.rows import Rows
from eqrn.models.splits import fold_labels, outside_fold, validation_splits


def series_rows(window=7, horizon=3):
    last = np.r_[window - 1 : 200, 230:500]
    return Rows(
        np.zeros((500, 1)), last, ("y",), np.empty((len(last), 0)), (), window, horizon, last + horizon
    )


def test_no_training_window_reaches_into_its_held_out_fold():
    rows = series_rows()
    labels = fold_labels(rows, 5, np.random.default_rng(0))
    assert (np.diff(labels) >= 0).all()
    for fold in range(5):
        among = outside_fold(rows, labels, fold)
        touched = {*(rows.last[among, None] - np.arange(rows.window)).flat, *rows.positions[among]}
        assert not touched & set(rows.positions[labels == fold])
        assert len(among) >= np.sum(labels != fold) - rows.window - rows.horizon


@pytest.mark.parametrize("how", ["random", "sequential", "blocks"])
def test_validation_rows_are_the_asked_share_and_never_train(how):
    rows = series_rows()
    for split in validation_splits(rows, np.arange(400), 3, how, 0.25, np.random.default_rng(0)):
        assert sorted([*split.training, *split.validation]) == list(range(400))
        assert len(split.validation) == pytest.approx(100, abs=5)
        assert (split.validation.min() > split.training.max()) == (how == "sequential")


def test_copies_of_a_row_share_a_fold():
    rows = Rows.independent(np.zeros((100, 1)), ("x",))[np.tile(np.arange(100), 2)]
    np.testing.assert_array_equal(*fold_labels(rows, 5, np.random.default_rng(0)).reshape(2, -1))
