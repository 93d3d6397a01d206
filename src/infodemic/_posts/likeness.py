"""Whether new posts are like those on which a classifier was measured.

Each trait has one rate among held-out misinformation and one among held-out reliable posts. A mixture of the
two, in any proportion, has a rate between them, so a rate outside shows a change other than of the share.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from infodemic._errors import warn
from infodemic._posts.rates import wilson
from infodemic._posts.text import has_link, tidy

_UNUSUAL = 0.1  # the part of the held-out posts that counts as unfamiliar, short or long
_TOLERATED_GAP = 0.05
_LEAST_POSTS = 20


@dataclass(frozen=True, eq=False)
class Reading:
    """What a classifier makes of some posts."""

    texts: Sequence[str]
    probabilities: np.ndarray
    familiarity: np.ndarray

    def lengths(self) -> np.ndarray:
        return np.array([len(tidy(text, links=False)) for text in self.texts])


@dataclass(frozen=True)
class Profile:
    limits: list[float]  # of familiarity, of shortness and of length
    usual: dict[str, list[float]]  # for each trait, the range of rates that a mixture may have

    @classmethod
    def of(cls, held_out: Reading, labels: np.ndarray, *, links: bool) -> "Profile":
        lengths = np.quantile(held_out.lengths(), [_UNUSUAL, 1 - _UNUSUAL]).tolist()
        limits = [float(np.quantile(held_out.familiarity, _UNUSUAL)), *lengths]
        usual = {}
        for trait, rows in _traits(held_out, limits).items():
            lows, highs = zip(*(wilson(rows[kind].sum(), kind.sum()) for kind in (labels, ~labels)), strict=True)
            usual[trait] = [float(min(lows)), float(max(highs))]
        if not links:
            del usual["have a link"]
        return cls(limits, usual)


class Likeness:
    """Tallies the traits of posts as they stream by."""

    def __init__(self, profile: Profile) -> None:
        self.profile, self.posts, self.counts = profile, 0, Counter[str]()

    def add(self, reading: Reading) -> None:
        self.posts += len(reading.texts)
        self.counts.update({trait: int(rows.sum()) for trait, rows in _traits(reading, self.profile.limits).items()})

    def differences(self) -> list[str]:
        if self.posts < _LEAST_POSTS:
            return []
        found = []
        for trait, (least, most) in self.profile.usual.items():
            low, high = wilson(self.counts[trait], self.posts)
            if low > most + _TOLERATED_GAP or high < least - _TOLERATED_GAP:
                found.append(f"{self.counts[trait] / self.posts:.0%} {trait} (usual: {least:.0%} to {most:.0%})")
        return found

    def warn_if_unlike(self, name: str) -> None:
        if found := self.differences():
            warn(
                f"{name}: these posts look unlike the training posts: {'; '.join(found)}. The classifier's error "
                "rates may not hold, and results may be far off. Label some of them, and check with `posts score`."
            )


def _traits(reading: Reading, limits: list[float]) -> dict[str, np.ndarray]:
    (familiar, short, long), lengths = limits, reading.lengths()
    return {
        "have many unknown words": reading.familiarity < familiar,
        "leave the classifier in doubt": abs(reading.probabilities - 0.5) < 0.4,
        "are very short": lengths < short,
        "are very long": lengths > long,
        "have a link": np.array([has_link(text) for text in reading.texts]),
    }
