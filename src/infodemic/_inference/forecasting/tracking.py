"""A bank of iterated sigma-point Kalman filters, one for each account, weighted by how well each has predicted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from infodemic._errors import ComputationError
from infodemic._inference.forecasting.motion import Motion
from infodemic._inference.forecasting.reports import WEEK
from infodemic._inference.forecasting.weeks import EARLY_DAYS, Week
from infodemic._inference.noise import Array

MEMORY = 0.9  # how much of an account's record counts a week later
OUTLIER = 2.0  # standard deviations, beyond which a surprise moves the state no further
TAILS = 5  # the degrees of freedom of Student's t

_PROBE, _LEVER_PROBE = 0.3, 0.05
_MOST_PASSES = 6
_SIGNAL_NOISE = 0.25  # the variance of a signal's passing error, beside that of its lasting change
_TILT_DRIFT, _NOISE_KEPT, _FIRST_NOISE, _LEAST_NOISE = 0.3, 0.85, 0.2, 0.02


@dataclass(frozen=True)
class Belief:
    """At the end of a week. The first axis of each array runs over the accounts."""

    elapsed: int  # days since time 0
    mean: Array
    covariance: Array
    spent: Array
    levers: Array
    record: Array  # the discounted log score
    variances: Array  # learnt for each signal and for the tilt; the account fixes the target's
    fitted: Array  # the target's week, on the scale of its link

    @property
    def weights(self) -> Array:
        return special.softmax(self.record)


def first_belief(motion: Motion) -> Belief:
    space, count = motion.space, len(motion.noise)
    return Belief(
        elapsed=0,
        mean=np.tile(space.mean, (count, 1)),
        covariance=np.tile(space.covariance, (count, 1, 1)),
        spent=np.zeros((count, len(motion.stepper.conditions))),
        levers=np.zeros((count, len(space.drifting))),
        record=np.zeros(count),
        variances=np.full((count, len(motion.series)), _FIRST_NOISE**2),
        fitted=np.zeros(count),
    )


def square_root(covariance: Array) -> Array:
    """The symmetric one, which is unique, so that rounding cannot turn the axes."""
    sizes, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(sizes, 0))[..., None, :] @ axes.mT


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


@np.errstate(all="ignore")
def _probe(
    motion: Motion, belief: Belief, centre: Array, root: Array, weeks: Sequence[Week], days: int
) -> tuple[Belief, Array, Array]:
    """Run a week from around `centre`: the belief after it, each measure, and its slopes along `root`'s columns."""
    space, (count, size) = motion.space, centre.shape
    levers = np.broadcast_to(_LEVER_PROBE * np.eye(size)[space.drifting], (count, len(space.drifting), size))
    nudges = np.concatenate([np.zeros((count, 1, size)), _PROBE * root.mT, -_PROBE * root.mT, levers], axis=1)
    points, accounts = (centre[:, None] + nudges).reshape(-1, size), np.repeat(np.arange(count), nudges.shape[1])
    moved = motion.move(points, belief.spent[accounts], belief.elapsed, days)
    growth = moved.growth.reshape(count, -1)
    pull = np.nan_to_num(growth[:, 2 * size + 1 :] - growth[:, :1]) / _LEVER_PROBE
    measures = [
        one.link(daily @ week.days) + (points[:, space.offsets[i]] if i in space.offsets else 0)
        for i, (one, daily, week) in enumerate(zip(motion.series, moved.daily, weeks, strict=True))
    ]
    early, late = (motion.series[0].link(part.sum(axis=1)) for part in np.hsplit(moved.daily[0], [EARLY_DAYS]))
    responded = motion.respond(moved, accounts, pull, weeks[0].usual)
    rows = np.column_stack([responded, *measures, late - early + points[:, space.tilt]])
    rows = rows.reshape(count, -1, rows.shape[1])
    slopes = np.nan_to_num(rows[:, 1 : size + 1] - rows[:, size + 1 : 2 * size + 1], posinf=0, neginf=0).mT / 2 / _PROBE
    after = replace(
        belief,
        elapsed=belief.elapsed + days,
        mean=rows[:, 0, :size],
        covariance=slopes[:, :size] @ slopes[:, :size].mT,
        spent=moved.spent[:: nudges.shape[1]],
        levers=pull,
        fitted=rows[:, 0, size],
    )
    return after, rows[:, 0, size:], slopes[:, size:]


def assimilate(motion: Motion, belief: Belief, weeks: Sequence[Week], days: int = WEEK) -> Belief:
    """Correct the state at the week's start by what the week showed, and run the week again from there."""
    size, tilt = motion.space.size, motion.space.tilt
    shocks = motion.shocks(belief.variances)
    covariance = belief.covariance + shocks.mT @ shocks
    covariance[:, tilt, tilt] += _TILT_DRIFT**2 * belief.variances[:, -1]
    root = square_root(covariance)
    seen = np.array([*(week.value for week in weeks), weeks[0].tilt])
    known = ~np.isnan(seen) & (days == WEEK)
    counting = [*(week.variance for week in weeks), weeks[0].tilt_variance]
    wanders = np.isin(np.arange(1, len(seen)), list(motion.space.wandering.values()))
    passing = belief.variances * np.where(wanders, _SIGNAL_NOISE, 1)
    noise = np.column_stack([motion.noise**2, passing + _LEAST_NOISE**2]) + counting
    after, measures, slopes = _probe(motion, belief, belief.mean, root, weeks, days)
    shift, spread = np.zeros_like(belief.mean), np.eye(size)
    for _ in range(_MOST_PASSES if known.any() else 0):
        jacobian = slopes * known[:, None] @ np.linalg.inv(spread)
        surprise = np.nan_to_num(seen - measures + _times(jacobian, shift), posinf=0, neginf=0) * known
        expected = np.sum(jacobian**2, axis=2) + noise
        doubted = noise + expected * np.maximum(np.abs(surprise) / np.sqrt(expected) / OUTLIER - 1, 0)
        gain = np.linalg.solve(jacobian @ jacobian.mT + doubted[:, None] * np.eye(len(seen)), jacobian).mT
        shift = _times(gain, surprise)
        spread = square_root(np.eye(size) * (1 + 1e-9) - gain @ jacobian)
        after, measures, slopes = _probe(motion, belief, belief.mean + _times(root, shift), root @ spread, weeks, days)
        left = surprise - _times(jacobian, shift)
        bent = (np.abs(seen - measures - left) > 0.3 * np.sqrt(doubted)) & known
        if not bent[belief.weights > 1e-3].any():
            break
    if known.any():
        score = np.log(expected[:, 0]) + (TAILS + 1) * np.log1p(surprise[:, 0] ** 2 / expected[:, 0] / TAILS)
        # The surprise times what is left of it has the variance of the noise (Desroziers' identity).
        shown = (surprise * left - counting)[:, 1:]
        shown = np.where(wanders, belief.variances * (surprise**2 / expected)[:, 1:], shown)
        shown = np.clip(shown, 1e-5, 9 * belief.variances + 0.01)
        variances = belief.variances + known[1:] * (1 - _NOISE_KEPT) * (shown - belief.variances)
        record = MEMORY * belief.record - score / 2 if known[0] else belief.record
        after = replace(after, record=record, variances=variances)
    return _without_failures(motion, after)


def _without_failures(motion: Motion, belief: Belief) -> Belief:
    """An account whose run failed starts again from the best one's state, with a poor record."""
    alive = np.isfinite(belief.mean).all(axis=1) & np.isfinite(belief.record + belief.fitted)
    if alive.all():
        return belief
    if not alive.any():
        raise ComputationError(
            f"the model cannot be run in the week before day {belief.elapsed}: counting from that week's start, "
            f"{motion.stepper.failure}"
        )
    source = np.where(alive, np.arange(len(alive)), np.where(alive, belief.record, -np.inf).argmax())
    copied = {name: value[source] for name, value in vars(belief).items() if name != "elapsed"}
    return Belief(belief.elapsed, **copied | {"record": copied["record"] - 20 * ~alive})
