"""Synthetic posts whose kind is planted in their words."""

import numpy as np
import pandas as pd
import pytest

import infodemic.posts

FALSE = ["miracle", "cure", "hoax", "secret", "garlic", "microchip", "plot", "exposed"]
TRUE = ["reported", "hospital", "tests", "update", "ministry", "confirmed", "trial", "guidance"]
NEUTRAL = [first + second for first in ("ba", "ko", "mi", "tu", "le", "ro") for second in ("n", "st", "ld", "ve", "x")]


def synthetic(labels, seed, *, misleading=0.0):
    """With probability `misleading`, a post has the words of the other kind."""
    rng = np.random.default_rng(seed)
    looks_false = np.asarray(labels, bool) != (rng.random(len(labels)) < misleading)
    texts = [" ".join([*rng.choice(FALSE if own else TRUE, 3), *rng.choice(NEUTRAL, 5)]) for own in looks_false]
    return pd.DataFrame({"text": texts, "label": np.where(labels, "fake", "real")})


@pytest.fixture(scope="session")
def make_posts():
    return synthetic


@pytest.fixture(scope="session")
def vocabulary():
    return FALSE + TRUE + NEUTRAL


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The folder of a classifier that makes no mistakes on posts that are not misleading."""
    folder = tmp_path_factory.mktemp("classifier")
    kinds = np.arange(400) % 2
    infodemic.posts.train(synthetic(kinds, 1), validation=synthetic(kinds, 2), out=folder)
    return folder
