import numpy as np
import pandas as pd
import pytest

import infodemic


@pytest.fixture(scope="session")
def cases():
    """Synthetic daily cases among a million people."""
    model = infodemic.load("sir").with_values(beta=0.21, gamma=0.13, S=1 - 2e-4, I=2e-4)
    mean = infodemic.simulate(model, times=np.arange(1, 141), population=1e6)["cases"].values
    counts = np.random.default_rng(1).poisson(mean) * 1.0
    counts[40] = -30  # a correction, which forecasts mention
    return pd.Series(counts, pd.date_range("2020-08-30", periods=140), name="new cases")
