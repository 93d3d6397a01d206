"""Weighted sums of states that never change."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def conserved(velocities: Array) -> Array:
    """The weights, a row for each sum, that annul every sampled velocity."""
    n = velocities.shape[1]
    samples = velocities[np.isfinite(velocities).all(axis=1)]
    if len(samples) < n:
        return np.empty((0, n))
    # Without this a slow state would look constant beside a fast one, and one wild sample would hide the rest.
    moving = [np.abs(column[column != 0]) for column in samples.T]
    units = np.array([np.median(column) if column.size else 1.0 for column in moving])
    samples = samples / units
    samples /= np.abs(samples).max(axis=1, keepdims=True) + 1e-300
    _, strengths, directions = np.linalg.svd(samples, full_matrices=False)
    laws, _ = eliminate(directions[strengths <= 1e-13 * strengths[0]], np.ones(n))
    laws = np.where(np.abs(laws) < 1e-11, 0.0, laws) / units
    laws /= np.abs(laws).max(axis=1, keepdims=True)
    laws = np.where(np.abs(laws - laws.round(3)) < 1e-9 * np.abs(laws), laws.round(3), laws)
    return laws[np.argsort((laws != 0).argmax(axis=1))]


def eliminate(laws: Array, preference: Array) -> tuple[Array, list[int]]:
    """The laws recombined so that each is solved for one state, and those states. Dependent laws drop out."""
    laws = laws.copy()
    rows: list[int] = []
    pivots: list[int] = []
    for row, law in enumerate(laws):
        merit = np.abs(law) * preference * (np.abs(law) > 1e-12)
        if merit.any():
            pivot = int(merit.argmax())
            law /= law[pivot]
            others = np.arange(len(laws)) != row
            laws[others] -= np.outer(laws[others, pivot], law)
            rows.append(row)
            pivots.append(pivot)
    return laws[rows], pivots


def tangent_basis(laws: Array, state: Array) -> tuple[list[int], Array]:
    """The states that remain once each law fixes its largest, and how all states move with each of them."""
    solved, pivots = eliminate(laws, np.abs(state) + 1e-9)
    kept = [i for i in range(len(state)) if i not in pivots]
    basis = np.eye(len(state))[:, kept]
    basis[pivots] = -solved[:, kept]
    return kept, basis
