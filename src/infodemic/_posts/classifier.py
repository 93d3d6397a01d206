"""A trained classifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from infodemic._posts.encoder import Encoder
from infodemic._posts.features import count_features
from infodemic._posts.likeness import Profile, Reading
from infodemic._posts.linear import Linear
from infodemic._posts.rates import Errors
from infodemic._posts.text import tidy


@dataclass(frozen=True, eq=False, repr=False)
class Classifier:
    """Measures how much a post resembles labelled misinformation. `about` has its scores and its training data."""

    about: dict[str, Any]
    _links: bool
    _linear: Linear
    _encoder: Encoder | None
    _calibration: list[float]
    _profile: Profile
    _seen: np.ndarray  # fingerprints of the posts that it was trained on

    def __repr__(self) -> str:
        return f"<Classifier: {self.about['model']}, weighted F1 {self.about['scores']['weighted_f1']:.3f}>"

    @property
    def _errors(self) -> Errors:
        return Errors(**self.about["scores"]["counts"])

    def _read(self, texts: Sequence[str]) -> Reading:
        margins, familiarity = margins_of(texts, self._linear, self._encoder, links=self._links)
        return Reading(texts, calibrated(margins, self._calibration), familiarity)


def margins_of(
    texts: Sequence[str], linear: Linear, encoder: Encoder | None, *, links: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A column of margins for each model, and each post's familiarity."""
    tidied = [tidy(text, links=links) for text in texts]
    counts = count_features(tidied)
    columns = [linear.margins(counts)] + ([encoder.margins(tidied)] if encoder else [])
    return np.column_stack(columns), linear.familiarity(counts)


def calibrated(margins: np.ndarray, calibration: list[float]) -> np.ndarray:
    return expit(margins @ calibration[:-1] + calibration[-1])
