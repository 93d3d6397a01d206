import numpy as np
import pandas as pd
import pytest

import infodemic


@pytest.fixture(scope="session")
def outbreak():
    """Synthetic mean daily cases among a million people, for 20 weeks from Sunday 2020-08-30."""
    model = infodemic.load("sir").with_values(beta=0.21, gamma=0.13, S=1 - 2e-4, I=2e-4)
    mean = infodemic.simulate(model, times=np.arange(1, 141), population=1e6)["cases"].values
    return pd.Series(mean, pd.date_range("2020-08-30", periods=140), name="new cases")


@pytest.fixture(scope="session")
def cases(outbreak):
    return pd.Series(np.random.default_rng(1).poisson(outbreak) * 1.0, outbreak.index, name=outbreak.name)
