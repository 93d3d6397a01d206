import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp


def test_the_rumour_follows_the_logistic_curve(ours):
    decay = np.exp(-0.3 * 50)
    assert ours("nair", "2") == approx({"R0": 2.5, "spreaders at the end": 10 / (decay + 0.005 * (1 - decay) / 0.3)})


@pytest.mark.parametrize(("figure", "shown"), [("4", "SEIR"), ("5", "EI"), ("6", "E"), ("7", "I")])
def test_the_epidemic_matches_closed_forms_and_scipy(ours, figure, shown):
    def rates(_, state):
        e, i, r = state
        return 0.6 * (1 - e - i - r) * i - 0.202 * e, 0.2 * e - 0.102 * i, 0.1 * i - 0.012 * r

    e, i, _ = solve_ivp(rates, (0, 60), (0, 0.01, 0), t_eval=np.linspace(0, 60, 601), rtol=1e-10, atol=1e-12).y
    r0 = 0.6 * 0.2 / (0.202 * 0.102)
    ill = 1000 * (1 - 1 / r0) / (1 + 0.102 / 0.2 + 0.1 / 0.012)
    expected = {"peak of E": 1000 * e.max(), "peak of I": 1000 * i.max(), "endemic S": 1000 / r0}
    expected |= {"endemic E": 0.51 * ill, "endemic I": ill, "endemic R": ill / 0.12}
    assert ours("nair", figure) == approx({"R0": r0} | {k: v for k, v in expected.items() if k[-1] in shown})
