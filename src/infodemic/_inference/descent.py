"""A Levenberg-Marquardt step that tries many lengths at once, since the engine runs them side by side.

Epidemic likelihoods have long curved valleys, in which one trial a step, as in SciPy, needs thousands of steps.
"""

from collections.abc import Callable

import numpy as np

from infodemic._inference.noise import Array

HOPELESS = 1e12  # the residual of a failed run

_DIFFERENCE = 1e-6
_LONGEST = 2.0
_DAMPINGS = np.append(0, np.geomspace(1e-3, 1e3, 7))

Residuals = Callable[[Array], Array]  # a row for each row of points


def linearise(residuals: Residuals, point: Array, high: Array) -> tuple[Array, Array]:
    """The residuals at a point, and their Jacobian."""
    steps = np.where(point + _DIFFERENCE > high, -_DIFFERENCE, _DIFFERENCE)
    rows = residuals(np.vstack([point, point + np.diag(steps)]))
    return rows[0], (np.where(np.abs(rows[1:]) < HOPELESS, rows[1:] - rows[0], 0) / steps[:, None]).T


def descend(
    residuals: Residuals, point: Array, here: Array, jacobian: Array, bounds: tuple[Array, Array], damping: float
) -> tuple[Array, float, float]:
    """A better point, by how much it lowers the sum of squares, and the damping to try next."""
    gradient = jacobian.T @ here
    free = ~((point <= bounds[0]) & (gradient > 0) | (point >= bounds[1]) & (gradient < 0))
    if not gradient[free].any():
        return point, 0.0, damping
    left, singular, right = np.linalg.svd(jacobian[:, free], full_matrices=False)
    least = 1e-15 * singular[0] ** 2

    def steps(targets: Array, dampings: Array) -> Array:
        moves = np.zeros((len(dampings), len(point)))
        moves[:, free] = -(targets @ left * singular / (singular**2 + dampings[:, None])) @ right
        return moves / np.maximum(1, np.abs(moves).max(axis=1, keepdims=True) / _LONGEST)

    while True:
        dampings = np.maximum(damping * _DAMPINGS, least)
        straight = np.clip(point + steps(here, dampings), *bounds)
        reached = residuals(straight)
        # What the linear model missed shows how the valley bends.
        bent = np.clip(straight + steps(reached - here - (straight - point) @ jacobian.T, dampings), *bounds)
        gains = here @ here - np.sum(np.vstack([reached, residuals(bent)]) ** 2, axis=1)
        best = int(gains.argmax())
        if gains[best] > 0:
            chosen = max(dampings[best % len(dampings)], dampings[1] / 10)
            return np.vstack([straight, bent])[best], float(gains[best]), float(chosen)
        if dampings[-1] > 1e6 * singular[0] ** 2:
            return point, 0.0, float(singular[-1] ** 2)
        damping = dampings[-1] * 1e3
