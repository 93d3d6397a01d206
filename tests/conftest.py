from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


def _shared(folder):
    if not (SHARED / folder).is_dir():
        pytest.skip(f"../shared/{folder} is not beside this checkout")
    return SHARED / folder


@pytest.fixture(scope="session")
def public_data():
    """The folder of real public data sets."""
    return _shared("data")


@pytest.fixture(scope="session")
def reference():
    """The folder of independently computed values."""
    return _shared("reference")
