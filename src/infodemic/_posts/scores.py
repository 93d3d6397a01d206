"""How well probabilities agree with labels, and making them agree."""

from dataclasses import asdict
from typing import Any

import numpy as np

from infodemic._posts.rates import Errors, wilson

THRESHOLD = 0.5
_CALIBRATION_BINS = 10


def calibrate(margins: np.ndarray, labels: np.ndarray) -> list[float]:
    """Platt scaling: a weight for each column of margins, then the intercept, that give the log-odds."""
    from sklearn.linear_model import LogisticRegression

    # Targets just inside 0 and 1 keep a few posts, all classified rightly, from giving certainty.
    false, true = labels.sum(), (~labels).sum()
    targets = np.where(labels, (false + 1) / (false + 2), 1 / (true + 2))
    regression = LogisticRegression(C=1e4, tol=1e-8, max_iter=1000)
    regression.fit(np.tile(margins, (2, 1)), np.repeat([1, 0], len(labels)), np.concatenate([targets, 1 - targets]))
    return [*regression.coef_[0].tolist(), float(regression.intercept_[0])]


def weighted_f1(flagged: np.ndarray, labels: np.ndarray) -> float:
    """The F1 of each kind of post, weighted by how many there are."""
    kinds = ((flagged, labels), (~flagged, ~labels))
    return float(sum(own.mean() * 2 * (said & own).sum() / max(said.sum() + own.sum(), 1) for said, own in kinds))


def measure(probabilities: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    from sklearn.metrics import roc_auc_score

    flagged = probabilities >= THRESHOLD
    errors, right = Errors.count(flagged, labels), int((flagged == labels).sum())
    bins = np.minimum(probabilities * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    return {
        "weighted_f1": weighted_f1(flagged, labels),
        "accuracy": right / len(labels),
        "accuracy_interval": [float(end) for end in wilson(right, len(labels))],
        "sensitivity": errors.caught / errors.misinformation,
        "specificity": 1 - errors.false_alarms / errors.reliable,
        "auc": float(roc_auc_score(labels, probabilities)),
        "brier": float(np.mean((probabilities - labels) ** 2)),
        "calibration_error": float(abs(np.bincount(bins, probabilities - labels)).sum() / len(labels)),
        "counts": asdict(errors),
    }
