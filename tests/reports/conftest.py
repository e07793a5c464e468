import json

import pytest

import harness
from tests.reports.support import GRIDS, USER_CODE


@pytest.fixture(scope="session")
def directory(tmp_path_factory):
    """The results directory of the grids in tests/reports/support.py, which no test changes."""
    root = tmp_path_factory.mktemp("reports")
    (root / "own.py").write_text(USER_CODE)
    for name, grid in GRIDS.items():
        (root / f"{name}.yaml").write_text(json.dumps(grid))
    harness.run(*root.glob("*.yaml"), results=root / "results", workers=1, quiet=True)
    return root / "results"
