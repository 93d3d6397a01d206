import pytest

import infodemic


@pytest.fixture
def ode():
    """Build a model from `name=(initial value, rate)` and any other tables."""

    def build(parameters=None, events=None, **states):
        variables = {name: {"value": value, "rate": rate} for name, (value, rate) in states.items()}
        return infodemic.Model(variables=variables, parameters=parameters, events=events)

    return build
