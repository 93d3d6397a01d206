"""The default model: TF-IDF and a linear support vector machine."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from infodemic._posts.features import COLUMNS

# For words, characters and shapes. Chosen on CONSTRAINT's validation file.
_VIEW_WEIGHTS = (1.0, 1.0, 0.6)
_LEAST_POSTS = (1, 2, 2)


@dataclass(frozen=True, eq=False)
class Linear:
    rarity: np.ndarray  # views by columns: the inverse document frequency, or 0 for a run that is not used
    weights: np.ndarray  # views by columns
    intercept: float

    @classmethod
    def fit(cls, counts: list[sparse.csr_array], labels: np.ndarray) -> "Linear":
        from sklearn.svm import LinearSVC

        posts_with = np.array([np.bincount(view.indices, minlength=COLUMNS) for view in counts], np.float32)
        used = posts_with >= np.array(_LEAST_POSTS)[:, None]
        rarity = used * (1 + np.log((1 + len(labels)) / (1 + posts_with)))
        views = [view[:, np.flatnonzero(own)] for view, own in zip(_weighted(counts, rarity), used, strict=True)]
        machine = LinearSVC(dual=True, max_iter=10_000, random_state=0).fit(sparse.hstack(views, "csr"), labels)
        weights = np.zeros_like(rarity)
        weights[used] = machine.coef_[0]
        return cls(rarity, weights, float(machine.intercept_[0]))

    def margins(self, counts: list[sparse.csr_array]) -> np.ndarray:
        views = _weighted(counts, self.rarity)
        return np.sum([view @ own for view, own in zip(views, self.weights, strict=True)], 0, float) + self.intercept

    def familiarity(self, counts: list[sparse.csr_array]) -> np.ndarray:
        """The share of each post's words and pairs of words that occur in the training posts."""
        words = counts[0]
        return (words @ (self.rarity[0] > 0).astype(np.float32)) / words.sum(axis=1)


def _weighted(counts: list[sparse.csr_array], rarity: np.ndarray) -> list[sparse.csr_array]:
    views = []
    for view, own, weight in zip(counts, rarity, _VIEW_WEIGHTS, strict=True):
        values = (1 + np.log(view.data)) * own[view.indices]
        lengths = np.sqrt(np.add.reduceat(values**2, view.indptr[:-1]))  # no row is empty: each has its frame
        values *= np.repeat(weight / np.maximum(lengths, 1e-9), np.diff(view.indptr))
        views.append(sparse.csr_array((values, view.indices, view.indptr), shape=view.shape))
    return views
