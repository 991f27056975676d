import os
import shutil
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


_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
_NO_LOOKUPS = "--host-resolver-rules=MAP * ~NOTFOUND"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        (pytest.fail if os.environ.get("EQRN_REQUIRE_BROWSER") else pytest.skip)("no Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*_QUIET, _NO_LOOKUPS])
