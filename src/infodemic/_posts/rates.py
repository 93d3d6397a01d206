"""Proportions with their intervals, and the correction of a count for a classifier's errors."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

Z = NormalDist().inv_cdf(0.975)


def wilson(hits: Any, trials: Any) -> tuple[Any, Any]:
    """The 95% score interval of a proportion."""
    centre, half = hits + Z**2 / 2, Z * np.sqrt(hits * (trials - hits) / trials + Z**2 / 4)
    return (centre - half) / (trials + Z**2), (centre + half) / (trials + Z**2)


@dataclass(frozen=True)
class Errors:
    """How a classifier did on posts that it was not trained on."""

    caught: int
    misinformation: int
    false_alarms: int
    reliable: int

    @classmethod
    def count(cls, flagged: np.ndarray, labels: np.ndarray) -> "Errors":
        return cls(*(int(rows.sum()) for rows in (flagged & labels, labels, flagged & ~labels, ~labels)))

    @property
    def beats_chance(self) -> bool:
        return wilson(self.caught, self.misinformation)[0] > wilson(self.false_alarms, self.reliable)[1]

    def can_explain(self, flagged: int, posts: int) -> bool:
        """Whether some share from 0 to 1 could get this many posts flagged."""
        low, high = wilson(flagged, posts)
        return (
            low <= wilson(self.caught, self.misinformation)[1] and high >= wilson(self.false_alarms, self.reliable)[0]
        )

    def corrected(self, flagged: Any, posts: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The share of misinformation and its 95% limits; NaN where there are no posts.

        A share s gets a fraction s * hit + (1 - s) * alarm of the posts flagged. The interval holds each s for which
        that is within reach of the fraction seen, adding the three Wilson margins in squares.
        """
        hit, alarm = self.caught / self.misinformation, self.false_alarms / self.reliable
        trials = np.maximum(posts, 1)
        seen = np.clip(flagged / trials, alarm, hit)
        share = (seen - alarm) / (hit - alarm)
        seen_limits = wilson(seen * trials, trials)
        hit_limits = wilson(self.caught, self.misinformation)
        alarm_limits = wilson(self.false_alarms, self.reliable)

        def limit(end: int) -> np.ndarray:
            def is_plausible(s: np.ndarray) -> np.ndarray:
                rate_margins = np.hypot(s * (hit_limits[1 - end] - hit), (1 - s) * (alarm_limits[1 - end] - alarm))
                return abs(seen - s * hit - (1 - s) * alarm) <= np.hypot(seen_limits[end] - seen, rate_margins)

            inside, outside = share, np.full_like(share, end)
            for _ in range(50):
                middle = (inside + outside) / 2
                plausible = is_plausible(middle)
                inside, outside = np.where(plausible, middle, inside), np.where(plausible, outside, middle)
            return outside

        estimate, low, high = (np.where(posts > 0, value, np.nan) for value in (share, limit(0), limit(1)))
        return estimate, low, high
