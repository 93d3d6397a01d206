import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import infodemic
from infodemic import InputError
from infodemic._inference.forecasting.scores import flat_baseline, score_ratio


def test_worked_examples():
    assert_allclose(infodemic.wis([0.1, 0.25, 0.5, 0.75, 0.9], [4, 8, 10, 12, 16], [15, 10]), [3.08, 0.88])
    assert_allclose(infodemic.wis([0, 0.25, 0.5, 0.75, 1], [1, 3, 5, 7, 9], 5), 0.4)


def test_a_level_with_rounding_error_finds_its_pair():
    assert infodemic.wis([0.35000000000000003, 0.5, 0.65], [1, 2, 3], 2) == pytest.approx(0.35 * 2 / 1.5)


@pytest.mark.parametrize(
    ("levels", "values", "message"),
    [([0.1, 0.5, 0.8], [1, 2, 3], "pairs"), ([0.1, 0.5, 0.9], [3, 2, 1], "fall"), ([0.5], [1, 2], "one a level")],
)
def test_what_cannot_be_scored(levels, values, message):
    with pytest.raises(InputError, match=message):
        infodemic.wis(levels, values, 2)


def test_the_european_hubs_published_means(public_data):
    folder = public_data / "forecasts/european_hub"
    truth = pd.read_csv(folder / "truth.csv").set_index(["location", "date", "target_variable"])["value"]
    published = pd.read_csv(folder / "published_scores.csv")
    assert len(published) == 7
    for row in published.itertuples():
        kind = {"Cases": "inc case", "Deaths": "inc death"}[row.target_type]
        rows = pd.read_csv(folder / f"{row.model}.csv").loc[lambda table, kind=kind: table["target"].str.endswith(kind)]
        wide = rows.pivot(index=["location", "target_end_date", "target"], columns="quantile", values="value")
        observed = [truth[place, day, kind] for place, day, _ in wide.index]
        assert float(f"{infodemic.wis(wide.columns, wide, observed).mean():.3g}") == row.wis


def test_the_baseline_of_a_normal_walk_widens_with_the_root_of_time():
    changes = np.random.default_rng(1).permutation(13 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    history, levels = 1e5 + np.cumsum(changes), [0.025, 0.25, 0.5, 0.9]
    expected = 13 * np.outer(np.sqrt([1, 2, 4]), stats.norm.ppf(levels))
    assert_allclose(flat_baseline(history, [1, 2, 4], levels) - history[-1], expected, rtol=0.03, atol=1e-6)


def test_the_baseline_stops_at_zero_and_counts_missing_weeks():
    assert flat_baseline(np.array([50.0, 1, 40, 2]), [1], [0.1, 0.5]).tolist() == [[0, 2]]
    history = np.array([100.0, 110, 95, 120])
    assert_allclose(flat_baseline(np.append(history, np.nan), [1], [0.9]), flat_baseline(history, [2], [0.9]))


@pytest.mark.parametrize("origins", [19, 73])
def test_equal_forecasters_with_overlapping_errors_are_seldom_told_apart(origins):
    rng = np.random.default_rng(2)

    def scores():
        return np.exp(0.15 * signal.convolve(rng.normal(size=(1, origins + 3)), np.ones((1, 4)), "valid"))

    intervals = np.array([score_ratio(scores(), scores())[1:] for _ in range(1000)])
    assert 0.92 < np.mean((intervals[:, 0] < 1) & (intervals[:, 1] > 1)) < 0.97


@pytest.mark.parametrize("observed", [[[2], [5]], [2, 5, 7]])
def test_each_forecast_needs_its_own_observation(observed):
    with pytest.raises(InputError, match="one value for each"):
        infodemic.wis([0.1, 0.5, 0.9], [[1, 2, 3], [4, 5, 6]], observed)
