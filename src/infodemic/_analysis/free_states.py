"""The equilibria of a large model that are free of some contagion. Seeking every equilibrium would take minutes."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from infodemic._analysis.continua import Component
from infodemic._analysis.faces import invariant_part
from infodemic._analysis.field import Array, Field
from infodemic._analysis.newton import distinct, is_singular, search, solve
from infodemic._analysis.steady_states import Census

MANY_STATES = 20
_STARTS = 12
_FEW_CONTAGIONS = 4  # every combination of so many is tried


def free_census(system: Field, contagions: Sequence[Collection[str]]) -> Census:
    """`contagions` lists the infected states of each."""
    count = len(contagions)
    sizes = range(count, 0, -1) if count <= _FEW_CONTAGIONS else (count, count - 1, 1)
    found = []
    for absent in (chosen for size in sizes for chosen in combinations(contagions, size)):
        infected = np.isin(system.states, [name for names in absent for name in names])
        # Nobody having recovered is the corner of a continuum at which invasion is easiest.
        pins = np.where([infected, infected | ((system.start == 0) & system.is_bounded)], 0.0, np.nan)
        faces = invariant_part(system, pins)
        own, converged = solve(system, np.where(np.isnan(faces), system.start, faces), np.isnan(faces), steps=100)
        points = np.vstack([own[converged], search(system, faces, _STARTS)])
        found += _components(system, np.where(np.abs(points) < 1e-12 * system.size, 0.0, points))
    note = f"with over {MANY_STATES} states, equilibria are sought from a few starts, and some may be missing."
    return Census(found, exhaustive=False, notes=(note,))


def _components(system: Field, points: Array) -> list[Component]:
    if not len(points):
        return []
    points = distinct(system, points)
    singular = is_singular(system, points)
    isolated = [Component(point[None], singular=False) for point in points[~singular]]
    return [*isolated, Component(points[singular])] if singular.any() else isolated
