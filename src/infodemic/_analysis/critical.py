"""The value of a parameter at which a contagion starts or ceases to invade."""

from collections.abc import Callable

import numpy as np

from infodemic._analysis.field import Array
from infodemic._analysis.frozen import Frozen
from infodemic._analysis.newton import solve
from infodemic._analysis.next_generation import NextGeneration
from infodemic._model.algebra import evaluate
from infodemic._model.parts import Parameter

_OFFSETS = np.geomspace(1e-3, 1e9, 80)  # times the parameter's own size


def highest_value(parameter: Parameter, now: float) -> float:
    """Bounds often describe what is plausible in a fit, so only those of a probability limit the search."""
    return 1.0 if parameter.bounds == (0, 1) and now <= 1 else np.inf


def critical_value(frozen: Frozen, generation: NextGeneration, point: Array, name: str, fixed: bool) -> float | None:
    """The nearest zero of the growth rate. Unless it is `fixed`, the equilibrium moves with the parameter."""
    now = frozen.values[name]
    size = abs(now) or 1.0
    system, start = frozen.field({name: (now - size / 2, now + size / 2)}), frozen.start([name])
    infected = np.isin(system.names, generation.infected)

    def moved(origin: Array, value: float) -> tuple[Array, float]:
        """The state at another value, and the growth rate there. That is NaN if the equilibrium is gone."""
        here = np.append(origin[:-1], value)
        if not fixed:
            empty = system.on_bound(here)
            for pinned in empty | infected, infected:
                (settled,), (found,) = solve(system, here[None], system.is_state & ~pinned)
                if found:
                    break
            merged = system.is_bounded & (settled < 1e-9 * here) & (value != 0)
            if not found or merged.any():
                return origin, np.nan
            here = settled
        values = {**frozen.values, **dict(zip(start, evaluate(start.values(), {name: value}), strict=True))}
        return here, float(generation.numbers(values | dict(zip(system.names, here, strict=True)))[1])

    parameter = frozen.model.parameters[name]
    keeps_sign = now >= 0 and (parameter.bounds is None or parameter.bounds[0] >= 0)
    below = np.append(now / (1 + _OFFSETS), 0.0) if keeps_sign else now - size * _OFFSETS
    above = np.minimum(now + size * _OFFSETS, highest_value(parameter, now))
    origin = np.append(point, now)
    roots = [root for values in (below, above) if (root := _first_zero(moved, origin, values)) is not None]
    return min(roots, key=lambda root: abs(root - now), default=None)


def _first_zero(moved: Callable[[Array, float], tuple[Array, float]], origin: Array, values: Array) -> float | None:
    """Bisects towards a change of sign, or towards the equilibrium's end in case one lies just before it."""
    here, first = moved(origin, origin[-1])
    if first == 0:
        return float(origin[-1])
    for far in dict.fromkeys(values):
        there, rate = moved(here, far)
        if rate * first > 0:
            here = there
            continue
        if far == rate == 0:  # with a rate at 0 nothing happens, which is no threshold
            return None
        for _ in range(52):
            middle = (here[-1] + far) / 2
            there, between = moved(here, middle)
            here, far, rate = (there, far, rate) if between * first > 0 else (here, middle, between)
        return float(far) if abs(rate) < 1e-6 * abs(first) else None
    return None
