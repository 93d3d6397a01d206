"""Carrying a stiff lane across a smooth stretch with SciPy's implicit solvers.

The stretch ends a few Taylor steps before anything happens, so switches, events and faults have one code path.
"""

import threading
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA, Radau
from scipy.optimize import brentq, minimize_scalar

from infodemic._engine import layout
from infodemic._engine.driver import write_output
from infodemic._engine.function import Function
from infodemic._engine.groups import LIFT_BELOW, LOWER_ABOVE
from infodemic._engine.lane import Work
from infodemic._engine.program import Program
from infodemic._model.calculus import jacobian
from infodemic._model.expression import ZERO, symbol

Array = NDArray[np.float64]

_NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
_GRID = np.linspace(0, 1, 33)
_NODES_TO_GRID = np.vander(_GRID, 5) @ np.linalg.inv(np.vander(_NODES))
_MOST_STEPS, _STEPS_TO_NOTICE = 30_000, 100
_NO_PROGRESS = 1e-12
_lock = threading.Lock()  # LSODA is not re-entrant


@lru_cache(maxsize=16)
def _functions(program: Program) -> tuple[Function, Function, Function]:
    """The field, its Jacobian, and what must be watched. Guards are integrated too, so steps resolve them."""
    system, names = program.system, list(program.slots)
    field = [*system.rates, *system.guards]
    padding = [ZERO] * len(system.guards)
    rows = jacobian(field, [symbol(state.slot) for state in system.states])
    limited = [argument for kind, argument in program.expansion.limits if kind != "base"]
    return (
        Function(names, field),
        Function(names, [entry for row in rows for entry in (*row, *padding)]),
        Function(names, [*system.guards, *limited]),
    )


class Stretch:
    def __init__(self, program: Program, batch: layout.Batch, work: Work, lane: int, rtol: float) -> None:
        self.plan, self.batch, self.work, self.lane, self.rtol = program.plan, batch, work, lane, rtol
        self.field, self.jacobian, self.watched = _functions(program)
        plan = self.plan
        self.slots = work[: plan.table, lane].copy()
        self.coordinates = slice(plan.states, plan.states + plan.n_states)
        self.frozen = self.slots[self.coordinates].copy()
        self.live = np.isfinite(self.frozen)  # an exact 0 or ceiling has an infinite coordinate
        self.sides = self.slots[plan.sides : plan.sides + plan.n_guards]
        self.lowest = np.where(plan.kinds == layout.PLAIN, self.slots[plan.lowest :][: plan.n_states], -np.inf)
        self.sliding = bool(program.system.modes)
        self.reported = np.zeros(plan.n_states)  # the part of each tally that is in earlier outputs
        self.lead = 3 * self.slots[layout.SIZE]
        self.t = self.slots[layout.T]
        self.y = np.concatenate([np.where(self.live, self.frozen, 0), np.zeros(plan.n_guards)])
        self.steps, self.stuck = 0, False

    def run(self, interrupted: Callable[[], bool]) -> None:
        """Go as far as is safe, and leave the lane there."""
        with _lock, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "lsoda")
            # LSODA is far quicker a step, but can miss that a problem is stiff.
            start = self.t
            if not self.follow(LSODA, interrupted) and not self.follow(Radau, interrupted):
                self.stuck = self.t - start < _NO_PROGRESS * self.t
        if self.work[layout.JOB, self.lane] >= 0:
            self.put(self.t, self.y)

    def follow(self, method: Any, interrupted: Callable[[], bool]) -> bool:
        end = self.slots[layout.REACH] - max(self.lead, 1e-14 * self.t)
        if end <= self.t:
            return True
        solver = method(
            self.rates,
            self.t,
            self.y,
            end,
            first_step=min(self.lead / 30, end - self.t) or None,
            rtol=max(self.rtol / 10, 1e-13),
            atol=self.tolerances(),
            jac=self.slopes,
        )
        mark = self.t
        for taken in range(_MOST_STEPS):
            if taken % _STEPS_TO_NOTICE == _STEPS_TO_NOTICE - 1:
                # Steps at the resolution of the clock mean a singularity, not stiffness.
                if self.t - mark < _NO_PROGRESS * self.t:
                    return False
                mark = self.t
            solver.step()
            self.steps += 1
            still_explicit = taken >= _STEPS_TO_NOTICE and not solver.njev
            if still_explicit or solver.status == "failed" or not np.isfinite(solver.y).all():
                return False
            if solver.t > self.t:
                path = solver.dense_output()
                safe = self.safe_until(path, solver.t)
                self.write_outputs(path, safe)
                self.t, self.y = safe, solver.y.copy() if safe == solver.t else path(safe)
            if self.t < solver.t or solver.status == "finished" or self.needs_rescaling() or interrupted():
                return True
        return False

    def tolerances(self) -> Array:
        plan, size = self.plan, np.abs(self.y[: self.plan.n_states])
        # What can rest at 0 between opposing terms has rounding there, which no step size would cure.
        signed = np.isinf(self.lowest) | self.sliding
        atol = np.maximum(self.slots[layout.NEGLIGIBLE], np.where(signed, 1e-6 * size, 0)) * self.rtol
        atol[plan.group_of >= 0] = 1e-200
        atol[plan.kinds != layout.PLAIN] = self.rtol / 10
        guards = np.nan_to_num(np.abs(self.watched(self.slots)[: plan.n_guards]))
        return np.concatenate([atol, 1e-8 * np.maximum(guards, 1e-6)])

    def at(self, t: Any, y: Array) -> Array:
        """The slots for one state, or a row of them for each column of `y`."""
        slots = self.slots.copy() if y.ndim == 1 else np.tile(self.slots, (y.shape[1], 1))
        slots[..., layout.T] = t
        slots[..., self.coordinates] = np.where(self.live, y[: self.plan.n_states].T, self.frozen)
        return slots

    def rates(self, t: float, y: Array) -> Array:
        rates, n = self.field(self.at(t, y)), self.plan.n_states
        rates[:n] *= self.live
        if not np.isfinite(rates.sum()):
            # A huge rate makes the solver retry with a shorter step, where NaN could be accepted.
            rates[n:] = np.where(np.isfinite(rates[n:]), rates[n:], 0)
            rates = np.nan_to_num(rates, nan=1e50, posinf=1e50, neginf=-1e50)
        return rates

    def slopes(self, t: float, y: Array) -> Array:
        return np.nan_to_num(self.jacobian(self.at(t, y)), posinf=0, neginf=0).reshape(len(y), len(y))

    def margins(self, path: Any, times: Any) -> tuple[Array, Array]:
        """What stays positive until something happens, and the arguments that limit a step."""
        y = path(times)
        watched = self.watched(self.at(times, y))
        guards = watched[..., : self.plan.n_guards]
        ahead = np.where(self.sides == 0, np.where(guards == 0, 1.0, -1.0), guards * self.sides)
        room = np.where(self.plan.kinds == layout.LOGARITHM, layout.LARGEST_LOGARITHM - y[: len(self.live)].T, 1.0)
        room = np.where(np.isinf(self.lowest), room, y[: len(self.live)].T - self.lowest)
        return np.concatenate([ahead, room], axis=-1), watched[..., self.plan.n_guards :]

    def safe_until(self, path: Any, end: float) -> float:
        start = self.t
        margins, limited = self.margins(path, start + (end - start) * _NODES)
        leaps = np.ptp(limited, axis=0) > np.maximum(10, np.abs(limited[0]) / 2)
        if leaps.any():
            return start
        curves = _NODES_TO_GRID @ margins
        safe = end
        for index in np.flatnonzero(curves[1:].min(axis=0) <= 0.01 * np.ptp(curves, axis=0)):
            root = self.first_root(lambda t, i=index: self.margins(path, t)[0][i], curves[:, index], start, end)
            safe = min(safe, max(start, root - self.lead))
        return safe

    @staticmethod
    def first_root(margin: Callable[..., Any], curve: Array, start: float, end: float) -> float:
        times = start + (end - start) * _GRID
        below = np.flatnonzero(curve[1:] <= 0) + 1
        worst = below[0] if below.size else 1 + int(np.argmin(curve[1:]))
        right = times[worst]
        if margin(right) > 0:
            around = times[worst - 1], times[min(worst + 1, len(times) - 1)]
            right = minimize_scalar(margin, bounds=around, options={"xatol": 1e-6 * (end - start)}).x
            if margin(right) > 0:
                return start if margin(end) <= 0 else np.inf
        return float(brentq(margin, start, right, xtol=1e-300)) if margin(start) > 0 else start

    def needs_rescaling(self) -> bool:
        plan = self.plan
        for group in range(plan.n_groups):
            peak = np.abs(self.y[: plan.n_states][plan.group_of == group]).max()
            if 0 < peak < LIFT_BELOW or (peak > LOWER_ABOVE and self.slots[plan.depths + group] > 0):
                return True
        return False

    def put(self, t: float, y: Array) -> None:
        self.work[layout.T, self.lane] = t
        self.work[self.coordinates, self.lane] = self.at(t, y)[self.coordinates] - self.reported

    def write_outputs(self, path: Any, until: float) -> None:
        plan, work, lane, times = self.plan, self.work, self.lane, self.batch.times
        while work[layout.JOB, lane] >= 0 and (due := times[int(work[layout.OUTPUT, lane])]) < until:
            y = path(due)
            self.put(due, y)
            write_output(plan, self.batch, work, lane)
            first_tally = plan.n_states - plan.n_tallies
            self.reported[first_tally:] = y[first_tally : plan.n_states]
            work[layout.STOP, lane] = min(times[int(work[layout.OUTPUT, lane])], work[layout.REACH, lane])
