import json

import pytest

import infodemic

FILES = ("news-sirs", "rumour-models", "slow-fast", "vaccination-game")


class Case(dict):
    @property
    def model(self):
        return infodemic.load(self["model"]).with_values(**self["parameters"], **self.get("initial", {}))

    def near(self, expected):
        """Within the case's own tolerance."""
        return pytest.approx(expected, rel=self["rtol"], abs=self["atol"])


@pytest.fixture(scope="session")
def cases(reference):
    """`cases(key)` lists the reference cases of that kind or with that id."""
    every = [Case(case) for name in FILES for case in json.loads((reference / f"{name}.json").read_text())["cases"]]

    def select(key):
        chosen = [case for case in every if key in (case["kind"], case["id"])]
        assert chosen
        return chosen

    return select


@pytest.fixture(scope="session")
def system():
    """`system({"x": (start, rate)}, p=1)` is a model of variables alone."""

    def build(variables, **parameters):
        declared = {name: {"value": value, "rate": rate} for name, (value, rate) in variables.items()}
        return infodemic.Model(parameters=parameters, variables=declared)

    return build


@pytest.fixture(scope="session")
def closed_sis():
    return infodemic.Model(
        parameters={"beta": 0.3, "gamma": 0.1, "N": 1000},
        compartments={"S": "N - 1", "I": 1},
        flows={"infection": "S -> I : beta * S * I / N", "recovery": "I -> S : gamma * I"},
        contagions={"disease": {"infected": ["I"], "new": ["infection"]}},
    )
