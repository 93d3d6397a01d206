import numpy as np
import pandas as pd
import pytest

import infodemic
from infodemic import InfodemicWarning, InputError, posts

MINUTES = [90, 0, 30, 30, 61, 180]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"delay_minutes": MINUTES}, {}),
        ({"time": np.add(MINUTES, 30_000)}, {"unit": "minutes"}),
        ({"id": range(6), "created_utc": np.multiply(MINUTES, 60) + 1_600_000_000}, {}),
        ({"time": pd.Timestamp("2020-02-29 23:00+02:00") + pd.to_timedelta(MINUTES, "min"), "seconds": 0}, {}),
    ],
)
def test_every_spelling_of_time_gives_the_same_curve(table, options):
    curve = posts.cascade(pd.DataFrame(table), step="30min", **options)
    assert curve.time.tolist() == [0.5, 1, 1.5, 2, 2.5, 3]
    assert curve.value.tolist() == [3, 3, 5, 5, 5, 6] and curve.cumulative


def test_an_author_counts_once_at_their_earliest_post():
    table = pd.DataFrame({"minutes": MINUTES, "author": ["a", "b", "a", "c", "d", "b"]})
    assert posts.cascade(table, user="author", step=1).value.tolist() == [3, 4, 4]
    assert posts.cascade(table, user="author", step=1, until="2.5h").value.tolist() == [3, 4]


def test_intervals_count_at_their_ends():
    table = pd.DataFrame({"time": pd.date_range("2012-07-01", periods=12, freq="10min"), "posts": range(12)})
    assert posts.cascade(table, count="posts", step="1h").value.tolist() == [15, 66]
    assert posts.cascade(table, count="posts").value.tolist() == np.arange(12).cumsum().tolist()
    with pytest.warns(InfodemicWarning, match="--count 'posts'"):
        posts.cascade(table)
    with pytest.raises(InputError, match="multiple"):
        posts.cascade(table, count="posts", step="15min")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"time": MINUTES}, {}, "--unit"),
        ({"parent_minutes": MINUTES, "child_minutes": MINUTES}, {}, "--time: 'parent_minutes', 'child_minutes'"),
        ({"minutes": [5, 5]}, {}, "same time"),
        ({"minutes": [0, "x", 3]}, {}, "row 2"),
        ({"minutes": [0, 1], "n": [3, -1]}, {"count": "n"}, "row 2, column 'n'"),
        ({"minutes": MINUTES}, {"step": "3 fortnights"}, "such as 30s"),
        ({"minutes": MINUTES}, {"step": "10ms"}, "such as 30s"),
        ({"minutes": MINUTES}, {"step": "0.001s"}, "at most 100,000 points"),
        ({"minutes": MINUTES}, {"step": "2h", "until": "1h"}, "longer than --until"),
    ],
)
def test_unclear_input_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        posts.cascade(pd.DataFrame(table), **options)


def test_fit_recovers_an_unknown_audience_from_post_times(command, tmp_path):
    # Synthetic times, at which a logistic curve from 20 to 2,000 people, at 0.37 an hour, passes each half.
    later = np.arange(20, 2000) + 0.5
    hours = np.log(later / (2000 - later) * 99) / 0.37
    pd.DataFrame({"hours": [0] * 20 + hours.tolist()}).to_csv(tmp_path / "times.csv", index=False)
    assert command("posts", "cascade", tmp_path / "times.csv", "--out", tmp_path / "curve.csv")[0] == 0
    model, data = infodemic.load("rumour-sis").with_values(alpha=0), {"spreaders": tmp_path / "curve.csv"}
    found = infodemic.fit(model, data=data, estimate=["beta", "I", "population"], rng=1).estimates
    assert [found[name].value for name in ("beta", "I", "population")] == pytest.approx([0.37, 0.01, 2000], rel=0.005)


def test_real_cascades_end_at_their_published_sizes(public_data, command, tmp_path):
    folder = public_data / "cascades"
    assert posts.cascade(folder / "higgs_10min.csv", count="new_users").value[-1] == 279_379
    tree = folder / "twitter16" / "false_1.csv"
    for out in "curve.csv", "curve.png":
        assert (
            command("posts", "cascade", tree, "--time", "child_minutes", "--user", "child", "--out", tmp_path / out)[0]
            == 0
        )
    curve = infodemic.data(tmp_path / "curve.csv")
    assert curve.cumulative and curve.value[-1] == pd.read_csv(tree)["child"].nunique()


def test_posts_whose_author_is_missing_are_not_all_by_one_author():
    table = pd.DataFrame({"minutes": MINUTES, "author": ["NA", "NA", "null", "null", "a", "a"]})
    assert posts.cascade(table, user="author", step=1).value.tolist() == [3, 5, 5]
