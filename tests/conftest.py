import os
from pathlib import Path

import pytest

# The suite runs one process per core; more threads than that only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of published and real data, which is not part of the repository."""
    folder = Path(os.environ.get("EQRN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no reference data at {folder}; set EQRN_DATA"
        if os.environ.get("EQRN_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
