import pytest

AWARE_SIR = """\
name = "aware-sir"
title = "SIR in which awareness lowers the risk of infection"

[parameters]
beta = 0.3
gamma = { value = 0.1, bounds = [0.01, 1], doc = "recovery rate, per day" }
protection = 0.6
talk = 0.2
media = 0.5
forgetting = { value = 0.05, steps = [[40, 0.09]] }

[layers.information]
U = 0.99
A = 0.01

[layers.disease]
S = 0.999
I = 0.001
R = 0

[variables]
phi = { value = 0.5, rate = "phi * (1 - phi) * (I - 0.01)" }

[definitions]
risk = "beta * (1 - protection * own(A))"

[flows]
infection = "S -> I : risk * S * contacts(I)"
recovery = "I -> R : gamma * I"
learning = "U -> A : U * (talk * contacts(A) + media * share(I))"
fading = "A -> U : forgetting * A"

[contagions]
disease = { infected = ["I"], new = ["infection"] }

[observables]
cases = "population * new(infection)"
awareness = "share(A)"

[events.lockdown]
when = "I > 0.005"
set = { beta = "0.9 * beta" }
"""


@pytest.fixture
def text():
    """A model file with one of everything."""
    return AWARE_SIR


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "m.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
