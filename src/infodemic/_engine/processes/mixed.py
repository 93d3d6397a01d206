"""A model as a jump process on the head counts of a well-mixed population."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from infodemic._engine.layout import integers
from infodemic._engine.loops import layout
from infodemic._engine.loops.jumps import Moves
from infodemic._engine.loops.layout import Batch, Floats
from infodemic._engine.loops.mixed import advance
from infodemic._engine.processes import failures
from infodemic._engine.processes.assembly import Assembly
from infodemic._engine.processes.burst import emit_burst
from infodemic._engine.processes.process import Process, count, unit
from infodemic._engine.processes.running import Machine, outside_logit
from infodemic._errors import InputError
from infodemic._model.algebra import evaluate, multiply
from infodemic._model.equations import Transition, tally
from infodemic._model.expression import names_in, number
from infodemic._model.model import Model

_SLICE = 1e6


class Mixed:
    """`values` holds the parameters, the variables, and each compartment's count and unit."""

    def __init__(
        self, model: Model, values: Mapping[str, Any], tallies: Sequence[str], times: Floats, leap: float
    ) -> None:
        equations = model._equations
        self.values, self.leap, self.transitions = values, leap, equations.transitions
        variables = {name: equations.rates[name] for name in model.variables}
        changing, plain = model._changing_parameters, outside_logit(variables, values)
        assembly = Assembly(
            Process(list(equations.compartments), variables, equations.events, changing, tallies, plain)
        )
        rates, moves = [], []
        for part in self.transitions:
            per_person, move = self._in_people(part, model.flows[part.flow].change)
            rates.append(multiply(number(1 / per_person), part.rate))
            moves.append(move | ({tally(part.flow): per_person} if part.flow in tallies else {}))
        assembly.lay_out(assembly.prepare_with(rates, values))
        self._draws = emit_burst(assembly, moves)
        self.machine = Machine(model, assembly, assembly.finish(), times)
        self.image = self.machine.image(values)
        self._slots = np.full((len(assembly.channels), max(map(len, moves), default=0)), layout.NOWHERE, dtype=np.int64)
        self._amounts = np.zeros(self._slots.shape)
        for row, move in enumerate(moves):
            self._slots[row, : len(move)] = [assembly.slots[name] for name in move]
            self._amounts[row, : len(move)] = list(move.values())
        used = set(names_in(*assembly.channels, *assembly.prepare(variables.values())))
        self._watched = integers(assembly.slots[name] for name in assembly.people if name in used)

    def _in_people(self, part: Transition, counts: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """How much of the flow one person is, and what one jump does to the counts."""
        amounts = zip(part.change, evaluate(part.change.values(), self.values), strict=True)
        people = {name: float(amount) / self.values[unit(name)] for name, amount in amounts if amount != 0}
        jump = {name: abs(counts.get(name, 1)) for name in people}  # more than 1 in a reaction such as 2 P -> D
        if any(size % 1 for size in jump.values()):
            raise InputError(f"flow '{part.flow}' moves a fraction, and a random run counts. Use whole counts.")
        sizes = np.abs([change / jump[name] for name, change in people.items()])
        if not np.allclose(sizes, sizes[0], rtol=1e-9, atol=0):
            raise InputError(
                f"flow '{part.flow}' moves a person in layers that hold different numbers of people. "
                "Give the layers the same total, or give population (--population N)."
            )
        return 1 / sizes[0], {count(name): float(np.sign(change) * jump[name]) for name, change in people.items()}

    def run(self, batch: Batch, interrupted: Callable[[], bool]) -> str:
        """Fill the batch's results, or say why that failed."""
        scratch = np.zeros(len(self.image)), np.zeros(len(self._slots))
        burst = self.machine.assembly.code.address("burst")
        moves = Moves(self._slots, self._amounts, burst, self._draws, self._watched, self.leap, *scratch)
        how, work = self.machine.drive(advance, batch, (moves, _SLICE), interrupted)
        return f"{failures.moment(work)} {self._describe(how, work, batch.limit)}" if how >= layout.FAILED else ""

    def _describe(self, how: int, work: Floats, limit: float) -> str:
        values, culprit = self.machine.read(work), int(work[layout.CULPRIT])
        if how == layout.BAD_RATE or (how == layout.UNDEFINED and culprit == 0):
            rates = np.array(evaluate(self.machine.assembly.channels, values))
            worst = int(np.argmin(np.where(np.isfinite(rates), rates, -np.inf)))
            return failures.bad_rate(self.transitions[worst].flow, rates[worst])
        if how == layout.EMPTY:
            part = self.transitions[culprit]
            name = min(part.change, key=lambda compartment: values[count(compartment)])
            if (taken := -self.machine.model.flows[part.flow].change.get(name, -1)) > 1:
                return (
                    f"flow '{part.flow}' takes {taken:g} from {name}, which has fewer. "
                    f"Make the rate vanish first, as {name} * max({name} - 1, 0) does for pairs."
                )
            return (
                f"{name} is empty, but flow '{part.flow}' goes on draining it. "
                f"Make the rate vanish with {name}: multiply it by {name}, or by ({name} > 0)."
            )
        advice = " The method 'tau-leap' takes many events at once." if how == layout.LIMIT and not self.leap else ""
        return failures.describe(self.machine, how, work, limit) + advice
