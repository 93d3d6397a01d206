"""Zeros that stand for no report, as where a country is silent at weekends and catches up on Monday."""

import numpy as np
from numpy.typing import NDArray

_NEIGHBOURS = 4  # reports on each side
_MANY = 20  # beside counts of this size, chance does not give a zero
_LEAST_CATCH_UP = 0.1  # of the neighbours' rate: a smaller report cannot hold the silent days
_LAST_DAYS, _MANY_AT_THE_END = 3, 100


def silences(amount: NDArray[np.float64]) -> list[tuple[int, int]]:
    """The start and the end, as of a slice, of each run of zeros that the counts around it show to be no report."""
    reports = np.flatnonzero(amount > 0)
    runs = np.flatnonzero(np.diff(amount == 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    covered = np.ones(len(amount) + 1)
    for start, end in runs:
        covered[end] += end - start
    rate = amount / covered[:-1]
    found, at_edges = [], []
    for start, end in runs:
        place = int(np.searchsorted(reports, start))
        near = reports[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
        # One slow day is forgiven. Where small counts are common, so are true zeros.
        if len(near) < 2 or np.sum(amount[near] < _MANY) > (len(near) > _NEIGHBOURS):
            continue
        followed = end < len(amount) and amount[end] > 0
        if followed and rate[end] < _LEAST_CATCH_UP * np.median(rate[near]):
            continue
        if place and followed:
            found.append((start, end))
        else:
            at_edges.append((start, end, bool(place) and amount[near].min() >= _MANY_AT_THE_END))
    # An outbreak may truly begin or end abruptly, so at an edge the silence must be brief or like the others.
    usual = max((end - start for start, end in found), default=0)
    return found + [(start, end) for start, end, large in at_edges if end - start <= max(usual, _LAST_DAYS * large)]
