"""Whether a run that looks still has come to rest. It may only be lingering by a state that repels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from infodemic._analysis.faces import face_of
from infodemic._analysis.field import Array, Field, Mask
from infodemic._analysis.frozen import Frozen
from infodemic._analysis.newton import solve
from infodemic._analysis.probe import Values
from infodemic._analysis.stability import growth_rates
from infodemic._model.algebra import TESTS, evaluate
from infodemic._model.expression import names_in, walk


def field_at_end(frozen: Frozen, values: Values, time: float) -> tuple[Field, Array]:
    """The equations as events and steps have left them, and the samples of the run as points."""
    last = {name: float(column[-1]) for name, column in values.items() if name in frozen.model.parameters}
    points = np.column_stack([values[name] for name in frozen.states])
    return replace(frozen, values={**frozen.values, **last, "t": time}).field(), points


def _present(frozen: Frozen, field: Field) -> Mask:
    """The states that are not absent for good. One that reads 0 may just be very deep."""
    set_by_events = [name for event in frozen.model.events.values() for name in event.set]
    start = np.where(np.isin(field.states, set_by_events), np.nan, field.start)
    return np.isnan(face_of(field, start))


def resting_state(frozen: Frozen, field: Field, points: Array) -> Array | None:
    """The state at which the run stays, given samples of its last half."""
    last = points[-1]
    reach = np.where(field.is_bounded, field.size, np.abs(last) + np.minimum(field.size, 1.0))
    if (np.ptp(points, axis=0) > 1e-9 * reach).any():
        return None
    snapped = np.where(np.abs(last) < 1e-8 * reach, 0.0, np.where(field.is_share & (last > 1 - 1e-8), 1.0, last))
    emptied = np.where(np.isnan(face := face_of(field, snapped)), last, face)
    for start in emptied, last:
        # Events may have changed the totals, and the run knows best where on a continuum it is.
        (polished,), (found,) = solve(field, start[None], ~field.on_edge(start))
        state = polished if found and (np.abs(polished - last) < 1e-7 * reach).all() else last
        present = _present(frozen, field)
        values = np.linalg.eigvals(np.nan_to_num(field.jacobian(state))[present][:, present])
        if (values.real <= 1e-9 * np.abs(values).max(initial=0.0)).all():
            return state
    return None


def is_invaded(frozen: Frozen, field: Field, points: Array) -> bool:
    """Whether a state too deep to show on this orbit is on its way back."""
    depth = np.where(field.is_share, np.minimum(points, 1 - points), np.abs(points)).max(axis=0)
    hidden = (depth < 1e-9 * field.size) & _present(frozen, field)
    mean = np.nan_to_num(field.jacobian(points).mean(axis=0))[hidden][:, hidden]
    return bool((growth_rates(np.linalg.eigvals(mean).astype(complex)) > 0).any())


def last_scheduled_change(frozen: Frozen) -> float:
    """The time of the last step, or switch on `t` alone. A switch that recurs for ever does not count."""
    model, equations = frozen.model, frozen.model._equations
    latest = [when for parameter in model.parameters.values() for when, _ in parameter.steps]
    roots = [*equations.rates.values(), *(when for when, _ in equations.events.values())]
    times = np.geomspace(1e-3, 1e9, 600)
    values: Mapping[str, float | Array] = {**frozen.values, "t": times}
    for expr in walk(roots):
        if expr.op in (*TESTS, "tanh", "exp") and {"t", *frozen.states} & {*names_in(expr)} == {"t"}:
            flips = np.flatnonzero(np.diff(evaluate(expr.args, values)[0] > 0))
            latest += [times[flips[-1] + 1]] if 0 < len(flips) < 20 else []
    return max(latest, default=0.0)
