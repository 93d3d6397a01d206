"""A mean field compiled: one loop over the classes, so that its cost is linear in their number."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from infodemic._engine.elementary import emit_values
from infodemic._engine.loops import layout
from infodemic._engine.loops.classes import advance
from infodemic._engine.loops.layout import Floats, Sums
from infodemic._engine.processes import failures
from infodemic._engine.processes.assembly import Assembly, returns
from infodemic._engine.processes.field import Field
from infodemic._engine.processes.local import contacts
from infodemic._engine.processes.process import count, speed
from infodemic._engine.processes.running import Machine
from infodemic._engine.processes.terms import hoist
from infodemic._model.equations import tally
from infodemic._model.expression import Expr, symbol

MAX_STEPS = 2_000_000
_SLICE = 2_000_000  # states times steps


class Failure(Exception):
    """A run could not be finished, for the reason given."""


class MeanField:
    def __init__(self, field: Field, times: Floats) -> None:
        self.field, local, size = field, field.local, len(field.classes)
        self.assembly = assembly = Assembly(local.process, fluid=True)
        self.fluxes = [field.flux(flow) for flow in local.process.tallies]
        exprs = assembly.prepare([*field.speeds, *self.fluxes])
        self.size = size * len(field.states)
        assembly.lay_out([], self.size)
        self.first_state = assembly.regions["states"] + len(assembly.states)
        self.first_speed = assembly.regions["speeds"] + len(assembly.states)
        self.first_flux = assembly.reserve(size * len(self.fluxes))
        self.contacts = {contacts(name): assembly.reserve(size) for name in local.contacted}
        self.gathered = {name: assembly.reserve(size) for name in self.contacts}
        for name in assembly.people:
            assembly.slot(speed(name))
        self._emit(exprs)
        self.machine = Machine(local.model, assembly, assembly.finish(), times)
        self._sums: dict[tuple[Any, ...], Sums] = {}

    def _emit(self, exprs: list[Expr]) -> None:
        assembly, states = self.assembly, self.field.states
        overall: dict[Expr, Expr] = {}
        exprs = hoist(exprs, lambda part: overall.setdefault(part, symbol(f"overall:{len(overall)}")))
        code, _ = assembly.function("classes", {})
        known = dict(zip((name.value for name in overall.values()), assembly.values(code, overall), strict=True))
        with code.loop(0, len(self.field.classes)) as index:
            own = code.address("%work", index)
            row = code.address("%work", code.emit(f"mul i64 {index}, {len(states)}"))
            known |= {name: code.load(row, self.first_state + i) for i, name in enumerate(states)}
            known |= {name: code.load(own, first) for name, first in self.contacts.items()}
            values = emit_values(code, exprs, known.__getitem__)
            for i, value in enumerate(values[: len(states)]):
                code.store(row, self.first_speed + i, value)
            for k, value in enumerate(values[len(states) :]):
                code.store(own, self.first_flux + k * len(self.field.classes), value)
        returns(code)

    def sums(self, values: Mapping[str, Any]) -> Sums:
        key = tuple(self.field.local.top_shares(values))
        if key not in self._sums:
            slots, classes = self.assembly.slots, self.field.classes
            before, after = [], []  # each is a first target, a matrix and a first source
            for name, coupling in self.field.couplings(values).items():
                if coupling.spread is None:
                    before.append((slots[name], coupling.gather, self.first_state))
                    after += [(slots[speed(name)], coupling.gather, self.first_speed)] * (len(self.assembly.guards) > 0)
                else:
                    before.append((self.gathered[name], coupling.gather, self.first_state))
                    before.append((self.contacts[name], sparse.csr_array(coupling.spread), self.gathered[name]))
            for k, flow in enumerate(self.field.local.process.tallies):
                total = sparse.csr_array(classes.shares[None])
                after.append((slots[speed(tally(flow))], total, self.first_flux + k * len(classes)))
            parts = [*before, *after]
            self._sums[key] = Sums(
                sum(matrix.shape[0] for _, matrix, _ in before),
                np.concatenate([target + np.arange(matrix.shape[0]) for target, matrix, _ in parts]),
                np.cumsum(np.concatenate([[0], *(np.diff(matrix.indptr) for _, matrix, _ in parts)]), dtype=np.int64),
                np.concatenate([source + matrix.indices.astype(np.int64) for _, matrix, source in parts]),
                np.concatenate([matrix.data for _, matrix, _ in parts]).astype(float),
            )
        return self._sums[key]

    def run(
        self,
        values: Mapping[str, Any],
        shares: Mapping[str, float],
        tolerances: tuple[float, float],
        keep: bool,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> tuple[Floats, Floats]:
        """The outputs by time and, if they are to be kept, the states by time and class. May raise Failure."""
        machine, sums = self.machine, self.sums(values)
        work = machine.image(values, *tolerances)
        work[machine.plan.states] = 1.0
        states = work[self.first_state : self.first_state + self.size].reshape(len(self.field.classes), -1)
        states[:] = self.field.start(shares)
        batch = machine.batch(work, 1, limit=MAX_STEPS)
        kept = np.zeros((len(machine.times), self.size * keep))
        status = layout.PAUSED
        while status == layout.PAUSED and not interrupted():
            status = advance(machine.plan, sums, batch, work, kept, _SLICE // self.size + 1)
            status = self._resettle(work, states) if status == layout.RESET else status
        self._check(status, work, batch.results[0, : int(work[layout.OUTPUT])])
        return batch.results[0], kept.reshape(len(kept), len(states), -1)

    def _resettle(self, work: Floats, states: Floats) -> int:
        """Meet the shares that an event asks for. A compartment that shrinks loses the same part in every class."""
        plan, names = self.machine.plan, self.field.local.process.compartments
        counts, wanted = (work[first : first + len(names)] for first in (plan.counts, plan.wanted))
        if (wanted < -1e-12).any():
            return layout.BAD_JUMP
        changes = np.nan_to_num(np.maximum(wanted, 0) - counts)
        for layer in self.field.local.model.layers.values():
            rows = [names.index(name) for name in layer]
            losses, gains = np.maximum(-changes[rows], 0), np.maximum(changes[rows], 0)
            if abs(losses.sum() - gains.sum()) > 1e-9:
                return layout.UNBALANCED
            if gains.any():
                leaving = states[:, rows] * np.minimum(losses / np.where(losses > 0, counts[rows], 1), 1)
                states[:, rows] += leaving.sum(axis=1, keepdims=True) * gains / gains.sum() - leaving
        return layout.PAUSED

    def _check(self, status: int, work: Floats, results: Floats) -> None:
        names = self.field.local.process.compartments
        for time, index in np.argwhere(results[:, : len(names)] < -1e-7)[:1]:
            drains = [k for k, flow in self.field.local.model.flows.items() if names[index] in flow.sources]
            raise Failure(
                f"by t = {self.machine.times[time]:.8g} {names[index]} is negative. Make sure that no rate is "
                f"negative, and that those which drain it vanish with it: {', '.join(drains) or 'none does'}."
            )
        if status == layout.LIMIT:
            least = min(names, key=lambda name: work[self.assembly.slots[count(name)]])
            raise Failure(
                f"{failures.moment(work)} the run passed its limit of {MAX_STEPS:,} steps. Some rate is very fast, "
                f"or flips back and forth, as one that drains {least} may. Slow it, or end the run earlier."
            )
        if status >= layout.FAILED:
            raise Failure(f"{failures.moment(work)} {failures.describe(self.machine, status, work, 0)}")
