import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data_dir():
    """The published data sets."""
    return ROOT / "examples" / "data"


@pytest.fixture(scope="session")
def r_dir():
    """R's results on the published data sets."""
    return ROOT / "tests" / "reference" / "r"


@pytest.fixture(scope="session")
def reference_dir():
    """The third-party suites (nist, nist_linear, itf1788), which are not part of this project."""
    folder = os.environ.get("ROBUSTFIT_REFERENCE")
    if not folder:
        pytest.skip("ROBUSTFIT_REFERENCE does not name the folder of third-party test suites")
    return Path(folder)
