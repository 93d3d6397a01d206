import pandas as pd
import pytest
from pytest import approx
from scipy.stats import pearsonr, spearmanr

from infodemic._papers.real_data import read


@pytest.mark.parametrize(
    ("figure", "expected", "precision"),
    [
        ("1", [0.099273], 1e-5),
        ("2", [2.59894, 10 / 13], 1e-5),
        ("3", [384.35, 0.4721, 388.45, 0.5255], 2e-4),
        ("6", [0], 0),
        ("7", [(1 - 0.1 / 0.5) / 6, 0, (1 - 0.1 / 1.5) / 6, 0], 1e-9),
    ],
)
def test_figures_of_models(numbers, figure, expected, precision):
    assert [number.ours for number in numbers("dhiman", figure)] == approx(expected, rel=precision)


def test_the_fit_follows_us_cases(ours, public_data):
    found = ours("dhiman", "4", read("cases", public_data))
    assert found["relative error, in sample"] < 0.005
    assert found["lowest w"] > -0.00017  # or else the total would fall


def test_the_correlation_matches_one_from_the_observatory_s_own_case_counts(ours, public_data):
    table = pd.read_csv(public_data / "infodemic/observatory/USA.csv", index_col="date", parse_dates=True)
    share, totals = table["info_fact_unreliable_fraction"], table["epi_cases"]
    daily = ((totals.shift(-3) - totals.shift(4)) / 7)["2020-09-01":].dropna()
    pair = share[daily.index], daily
    found = ours("dhiman", "5", read("unreliable", public_data), totals)
    assert list(found.values()) == approx([len(daily), pearsonr(*pair)[0], spearmanr(*pair)[0]])
