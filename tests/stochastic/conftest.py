import numpy as np
import pytest


@pytest.fixture(scope="session")
def assert_mean():
    """Check an ensemble's mean at each time, to 4.5 standard errors."""

    def check(values, expected):
        errors = values.std("run", ddof=1).values / np.sqrt(values.sizes["run"])
        gaps = np.abs(values.mean("run").values - expected)
        assert (gaps <= 4.5 * errors + 1e-12).all(), (gaps / errors, values.mean("run").values, expected)

    return check
