"""The value of a parameter at which a contagion starts or ceases to invade."""

import numpy as np

from infodemic._analysis.field import Array
from infodemic._analysis.frozen import Frozen
from infodemic._analysis.newton import solve
from infodemic._analysis.next_generation import NextGeneration
from infodemic._errors import InputError
from infodemic._model.algebra import evaluate
from infodemic._model.model import Model, unknown_value

_OFFSETS = np.geomspace(1e-3, 1e9, 120)  # times the parameter's own size


def check_parameter(model: Model, name: str, place: str) -> None:
    if name in model.states:
        raise InputError(
            f"{place}: '{name}' is a state, not a parameter. To change a total, declare a parameter and start "
            f'the state from it, as in {name} = "N".'
        )
    if name not in model.parameters:
        raise InputError(f"{place}: {unknown_value(model, str(name))}")


def critical_value(frozen: Frozen, generation: NextGeneration, point: Array, name: str, fixed: bool) -> float | None:
    """The nearest zero of the growth rate. Unless it is `fixed`, the equilibrium moves with the parameter."""
    from scipy.optimize import brentq

    now = frozen.values[name]
    size = abs(now) or 1.0
    system, start = frozen.field({name: (now - size / 2, now + size / 2)}), frozen.start([name])
    here = np.append(point, now)

    def growth(value: float) -> float:
        nonlocal here
        here[-1] = value
        if not fixed:
            infected = np.isin(system.names, generation.infected)
            empty = system.on_edge(here) & system.is_bounded
            for pinned in empty | infected, infected:
                (moved,), (found,) = solve(system, here[None], system.is_state & ~pinned)
                if found:
                    break
            else:
                return np.nan
            here = moved
        values = {**frozen.values, **dict(zip(start, evaluate(start.values(), {name: value}), strict=True))}
        return float(generation.numbers(values | dict(zip(system.names, here, strict=True)))[1])

    low, high = frozen.model.parameters[name].bounds or (0.0 if now >= 0 else -np.inf, np.inf)
    # Bounds often describe what is plausible in a fit, so only a sign or a probability limits the search.
    below = np.append(now / (1 + _OFFSETS), 0.0) if low >= 0 <= now else now - size * _OFFSETS
    above = np.minimum(now + size * _OFFSETS, 1.0 if high == 1 and low == 0 and now <= 1 else np.inf)
    roots = []
    for values in below, above:
        here, before = np.append(point, now), now
        if (rate := growth(now)) == 0:
            return now
        for value in dict.fromkeys(values):
            beyond = growth(value)
            if beyond * rate < 0:
                roots.append(brentq(growth, before, value, xtol=1e-300, rtol=1e-14))
            if not beyond * rate > 0:
                roots += [value] * bool(beyond == 0 and value != 0)
                break
            before = value
    return float(min(roots, key=lambda root: abs(root - now))) if roots else None
