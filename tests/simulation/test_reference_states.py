import json

import numpy as np
import pytest

import infodemic

FILES = ("news-sirs", "rumour-models", "slow-fast", "vaccination-game")


def cases(reference, name):
    return json.loads((reference / f"{name}.json").read_text())["cases"]


def model_of(case):
    return infodemic.load(case["model"]).with_values(**case["parameters"], **case["initial"])


def check(run, case):
    for name, expected in case["expect"].items():
        np.testing.assert_allclose(run[name], expected, rtol=case["rtol"], atol=case["atol"], err_msg=case["id"])


@pytest.mark.parametrize("name", FILES)
def test_every_state_case_at_default_settings(reference, name):
    states = [case for case in cases(reference, name) if case["kind"] == "state"]
    assert states
    for case in states:
        check(infodemic.simulate(model_of(case), times=case["ask"]["times"]), case)


def test_stepwise_influence(reference):
    (case,) = (case for case in cases(reference, "news-sirs") if case["id"] == "i3n-piecewise-influence")
    breakpoints = case["ask"]["breakpoints"]
    model = model_of(case).with_values(w=dict(zip(breakpoints, case["ask"]["w_levels"], strict=False)))
    check(infodemic.simulate(model, times=breakpoints[1:]), case)


def test_spreading_news_item(reference):
    (case,) = (case for case in cases(reference, "news-sirs") if case["id"] == "news-cycle-spreading-solution")
    check(infodemic.simulate(model_of(case), times=case["ask"]["times"]), case)
