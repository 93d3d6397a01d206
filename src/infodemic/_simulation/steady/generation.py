"""The next-generation number of a contagion in a mean field."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import linalg

from infodemic._engine.integrator import Array
from infodemic._errors import ComputationError
from infodemic._model.expression import ZERO
from infodemic._simulation.steady.system import Linear, System

_DENSE = 60


def _rightmost(apply: Callable[[Array], Array], size: int) -> float:
    if size <= _DENSE:
        return float(np.linalg.eigvals(np.array([apply(row) for row in np.eye(size)])).real.max())
    # What a graph without cycles passes on dies out, and an eigensolver would see rounding instead.
    vector = np.ones(size)
    for _ in range(30):
        vector = apply(vector)
        if not vector.any():
            return 0.0
        vector /= np.abs(vector).max()
    operator = linalg.LinearOperator((size, size), apply, dtype=float)
    try:
        return float(linalg.eigs(operator, 1, which="LR", v0=np.ones(size), tol=1e-11, ncv=40, maxiter=500)[0][0].real)
    except linalg.ArpackError:
        raise ComputationError("the leading eigenvalue of this network could not be told from the next.") from None


def _linearised(system: System, contagion: str, point: Array) -> tuple[Linear, Linear]:
    """The whole Jacobian and its part from new cases, among the infected states."""
    declared = system.field.local.model.contagions[contagion]
    infected = system.mask(declared.infected)
    whole = system.jacobian(point)
    new = system.jacobian(
        point, system.in_counts([*system.field.changes(declared.new), *[ZERO] * len(system.variables)])
    )
    if system.field.joint:
        # A combination that new cases never reach may hold another contagion, whose growth is not this one's.
        reached = infected & _feeds(system, new, infected)
        reached = reached if reached.any() else infected & _alike(system, np.arange(system.size) == infected.argmax())
        for _ in system.field.states:
            reached |= infected & _feeds(system, whole, reached)
        infected = reached
    pick = sparse.eye_array(system.size, format="csr")[np.flatnonzero(infected)]
    return whole.between(pick, pick.T), new.between(pick, pick.T)


def _feeds(system: System, matrix: Linear, sources: np.ndarray) -> np.ndarray:
    return _alike(system, Linear(abs(matrix.near), abs(matrix.left), abs(matrix.right)) @ sources.astype(float) != 0)


def _alike(system: System, marked: np.ndarray) -> np.ndarray:
    """The marked states, in every class."""
    states = marked[: system.n_states].reshape(system.shape).any(axis=0)
    return np.append(np.tile(states, system.shape[0]), marked[system.n_states :])


def number(system: System, contagion: str, point: Array) -> float | None:
    """None if the infected never all leave, or if new cases are not proportional to a few old ones."""
    whole, new = _linearised(system, contagion, point)
    size = whole.near.shape[0]
    if not np.isfinite(whole @ np.ones(size)).all():
        return None
    try:
        stay = (new - whole).solver()
    except RuntimeError:
        return None
    if (stay(np.ones(size)) <= 0).any():
        return None
    return _rightmost(lambda cases: new @ stay(cases), size)


def growth_rate(system: System, contagion: str, point: Array) -> float:
    whole = _linearised(system, contagion, point)[0]
    size = whole.near.shape[0]
    if not np.isfinite(whole @ np.ones(size)).all():
        return np.nan
    shift = 2 * float(abs(whole.near).max())  # makes the matrix nonnegative
    return _rightmost(lambda cases: whole @ cases + shift * cases, size) - shift


def crossing(number_at: Callable[[float], float | None], start: float, bounds: tuple[float, float]) -> float | None:
    """The value nearest `start`, by ratio, at which the number is 1."""

    def excess(value: float) -> float:
        found = number_at(value) if bounds[0] <= value < bounds[1] else None
        return np.nan if found is None else found - 1

    first, scale = excess(start), start or 1e-6
    inner = {2.0: start, 0.5: start}
    for turn in range(1, 31):
        for factor, near in list(inner.items()):
            far = min(scale * factor**turn, (near + bounds[1]) / 2)
            there = excess(far)
            if first * there <= 0:
                return float(optimize.brentq(excess, near, far, xtol=1e-300, rtol=1e-10))
            inner[factor] = far
            if np.isnan(there):
                del inner[factor]
    return None
