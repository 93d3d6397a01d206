import numpy as np
import pandas as pd
import pytest

from infodemic import InputError, data

WAVE = np.random.default_rng(1).poisson(200 * np.exp(-(np.linspace(-2, 2, 40) ** 2)))
TOTAL = WAVE.cumsum()
GROWTH = np.round(5 * 1.2 ** np.arange(30))


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("cases", WAVE, False),
        ("cases", TOTAL, True),
        ("cases", np.where(np.arange(40) == 30, TOTAL[29] - 20, TOTAL), True),
        ("cases", np.where(np.arange(40) == 30, 0, TOTAL), True),
        ("cases", [0, 0, 1, 0, 0, 1, 0, 2, 0, 0, 2, 0, 3], False),
        ("cases", [*range(1, 40), 38, 36], False),
        ("cases", [1, 2, 4, 8], False),
        ("cases", 20 * [7], False),
        ("new_cases", GROWTH, False),
        ("total_cases", GROWTH, True),
        ("New Zealand", TOTAL, True),
        ("total", WAVE, False),
        ("cumulative", [3, 2], True),
        ("belief", TOTAL / TOTAL[-1], False),
        ("percent_vaccinated", range(40), False),
        ("active", TOTAL, False),
    ],
)
def test_judgement(name, values, expected):
    series = data(pd.Series(values, name=name))
    assert series.cumulative is expected
    assert series.value.tolist() == list(values)
    assert any("cumulative" in note for note in series.notes)


def test_pure_growth_could_be_either():
    with pytest.raises(InputError, match="--cumulative or --no-cumulative"):
        data(pd.Series(GROWTH, name="cases"))
    assert not data(pd.Series(GROWTH, name="cases"), cumulative=False).cumulative


def test_a_neighbouring_column_settles_it():
    assert not data(pd.DataFrame({"cases": GROWTH, "total_cases": GROWTH.cumsum()}), column="cases").cumulative
    assert data(pd.DataFrame({"cases": GROWTH.cumsum(), "new_cases": GROWTH}), column="cases").cumulative


def test_corrections_are_kept_and_noted():
    series = data(pd.Series([1, 5, 4, 9], name="cumulative"))
    assert "The total falls at 1 of the times, first at 2.0" in " ".join(series.notes)
