import numpy as np
import pytest
from pytest import approx

from infodemic._papers import qian


@pytest.fixture(autouse=True)
def coarse_grids(monkeypatch):
    """No number comes from the grids, which take most of the time."""
    monkeypatch.setattr(qian, "POINTS", 3)


def test_the_spreading_rate(ours):
    assert ours("qian", "3") == approx({"rate at p 0.99": -np.log(0.01) * 40.26}, rel=2e-4)


def test_the_thresholds(numbers):
    found = numbers("qian", "4")
    assert [number.ours for number in found] == approx([0.1 / 40.26, -np.expm1(-0.1 / 40.26), 0.1 / 53.05], rel=2e-4)
    assert found[1].erratum


def test_where_the_contours_end(numbers):
    found = numbers("qian", "5")
    assert [number.ours for number in found] == approx([0.0048, 0.0084, 0.0192], abs=5e-5)
    assert all(number.agrees is False and number.erratum for number in found)


def test_stronger_media_lower_the_level(numbers):
    assert [number.ours for number in numbers("qian", "6")[:5]] == approx([0.178, 0.170, 0.122, 0.035, 0.004], abs=5e-4)


def test_the_three_outcomes(numbers):
    assert [number.ours for number in numbers("qian", "7")] == approx([0, 0, 0, 0.4865, 0.217, 0.481], abs=5e-4)


def test_the_gain_grows_with_the_network(numbers):
    assert [number.ours for number in numbers("qian", "8")] == approx([1, 3.5, 10.5], abs=0.05)
