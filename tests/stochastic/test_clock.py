"""Events, steps and switches fall at the same moments under every method."""

import math

import networkx as nx
import pytest
from numpy.testing import assert_allclose

from infodemic import ComputationError, Model, simulate

RING = nx.cycle_graph(1000)
METHODS = {
    "ode": {},
    "stochastic": {"method": "stochastic", "rng": 1},
    "tau-leap": {"method": "tau-leap", "rng": 1},
    "network": {"method": "network", "network": RING, "rng": 1},
    "discrete": {"method": "network", "network": RING, "rng": 1, "discrete": True},
    "mean-field": {"method": "mean-field", "network": RING},
}


def model(events, infection=0, **more):
    return Model(
        parameters={"at": -1, "count": 0, "beta": infection},
        compartments={"S": 900, "I": 100, "V": 0},
        flows={"infection": "S -> I : beta * S * contacts(I)"},
        events=events,
        **more,
    )


def stamp(when):
    return {"e": {"when": when, "set": {"at": "t", "count": "count + 1"}}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("when", ["t >= 5", "t > 5", "t == 5", "0.1 * t >= 0.5", "t * t > 25"])
def test_an_output_at_a_jump_shows_the_value_after_it(method, when):
    doses = {"doses": {"when": when, "set": {"S": "S - 100", "V": "V + 100"}}}
    run = simulate(model(doses), times=[4, 5, 6], **METHODS[method])
    assert_allclose([run["V"], run["S"]], [[0, 100, 100], [900, 800, 800]], rtol=1e-12)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "ode"])
@pytest.mark.parametrize(
    ("when", "last", "count"),
    [
        ("sin(t) > 0.99999999", 6 * math.pi + math.asin(0.99999999), 4),
        ("t > 7 and t < 7.000000001", 7, 1),
        ("(t - 13)^2 < 1e-10", 13 - 1e-5, 1),
        ("t == 3.3", 3.3, 1),
        ("t > 60", -1, 0),
        ("x >= 0.05", 0, 1),
        ("x < 0.01", 10 * math.log(5), 1),
        ("t >= 2 * (count + 1)", 24, 12),
    ],
)
def test_brief_exact_and_repeated_conditions(method, when, last, count):
    variables = {"x": {"value": 0.05, "rate": "-0.1 * x"}} if "x" in when else {}
    run = simulate(model(stamp(when), 0.01, variables=variables), times=[25], **METHODS[method])
    assert run["count"][-1] == count
    assert_allclose(run["at"][-1], last, rtol=1e-7)


@pytest.mark.parametrize("method", ["stochastic", "tau-leap", "network", "mean-field"])
@pytest.mark.parametrize("when", ["I >= 300", "share(I) >= 0.3"])
def test_an_event_fires_as_the_count_reaches_its_level(method, when):
    lockdown = {"lockdown": {"when": when, "set": {"beta": 0}}}
    assert_allclose(simulate(model(lockdown, 0.4), times=[50], **METHODS[method])["I"], 300, rtol=1e-9)


def test_leaps_shorten_before_a_level():
    lockdown = {"lockdown": {"when": "I >= 300", "set": {"beta": 0}}}
    runs = simulate(model(lockdown, 0.4), times=[50], method="tau-leap", population=1e9, runs=10, rng=1)
    assert_allclose(runs["I"], 300, rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_steps_in_a_parameter(method):
    stepped = model({}).with_values(beta={3: 0.2, 8: 0, 60: 9})
    run = simulate(stepped, times=[3, 8, 50], **METHODS[method])
    assert run["beta"].values.tolist() == [0.2, 0, 0]
    assert run["I"][0] == pytest.approx(100) and 120 < run["I"][1] == pytest.approx(run["I"][2].item())


@pytest.mark.parametrize("method", ["stochastic", "network"])
def test_part_of_a_person_is_moved_by_chance(assert_mean, method):
    doses = {"doses": {"when": "t >= 1", "set": {"S": "S - 0.3", "V": "V + 0.3"}}}
    runs = simulate(model(doses), times=[2], **METHODS[method], runs=2000)
    assert_mean(runs["V"], 0.3)
    assert (runs["S"] + runs["V"] == 900).all()


@pytest.mark.parametrize("method", [name for name in METHODS if name != "ode"])
def test_events_that_cannot_be_carried_out(method):
    with pytest.raises(ComputationError, match=r"at t = 2 event 'e' sets S to -100"):
        simulate(model({"e": {"when": "t >= 2", "set": {"S": "S - 1000", "V": 1000}}}), times=[3], **METHODS[method])
    if "network" in METHODS[method]:
        with pytest.raises(ComputationError, match="changes a layer's total"):
            simulate(model({"e": {"when": "t >= 2", "set": {"I": "I + 5"}}}), times=[3], **METHODS[method])


def test_a_switch_that_traps_a_variable_is_named():
    trapped = model({}, variables={"x": {"value": 0, "rate": "where(x > 1, -2, 1)"}})
    with pytest.raises(ComputationError, match=r"at t = 1 the condition on x flips"):
        simulate(trapped, times=[3], method="stochastic")
