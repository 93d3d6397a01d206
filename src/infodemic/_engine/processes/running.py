"""Starting runs, driving a loop in slices so that Ctrl-C works, and reading what it leaves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from infodemic._engine import coordinates
from infodemic._engine.layout import integers
from infodemic._engine.loops import layout
from infodemic._engine.loops.drift import ROWS
from infodemic._engine.loops.layout import Batch, Floats, Plan, Sums
from infodemic._engine.processes.assembly import Assembly
from infodemic._engine.processes.process import Process
from infodemic._model.algebra import evaluate
from infodemic._model.equations import tally
from infodemic._model.expression import Expr, names_in, symbol
from infodemic._model.model import Model

NO_SUMS = Sums(0, integers([]), integers([0]), integers([]), np.empty(0))
# Of the variables and the hazard between jumps: far below the sampling error of any ensemble.
JUMP_TOLERANCE = 1e-8


def tallied_flows(model: Model, wanted: Mapping[str, Expr]) -> list[str]:
    used = set(names_in(*wanted.values()))
    return [flow for flow in model.flows if tally(flow) in used]


def outside_logit(variables: Mapping[str, Expr], values: Mapping[str, Any]) -> frozenset[str]:
    """The variables that start where a logit could not hold them."""
    outside = set()
    for name, rate in variables.items():
        choice = coordinates.choose(name, rate, set(names_in(rate)) - variables.keys() - {"t"}, logit=True)
        if isinstance(choice, coordinates.Logit):
            known = set(names_in(choice.ceiling)) <= values.keys()
            if not known or not np.all((values[name] >= 0) & (values[name] <= evaluate([choice.ceiling], values)[0])):
                outside.add(name)
    return frozenset(outside)


class Machine:
    """A compiled process, and the times at which to report it."""

    def __init__(self, model: Model, assembly: Assembly, plan: Plan, times: Floats, sums: Sums = NO_SUMS) -> None:
        self.model, self.assembly, self.plan, self.sums = model, assembly, plan, sums
        self.times = np.ascontiguousarray(times, dtype=float)
        slots = assembly.slots
        changes = sorted((time, slots[k], value) for k, p in model.parameters.items() for time, value in p.steps)
        self._changes = (
            np.array([time for time, _, _ in changes], dtype=float),
            integers(slot for _, slot, _ in changes),
            np.array([value for _, _, value in changes], dtype=float),
        )

    @property
    def process(self) -> Process:
        return self.assembly.process

    def image(self, values: Mapping[str, Any], rtol: float = JUMP_TOLERANCE, atol: float = 1e-100) -> Floats:
        """The work array at time 0, from the values of parameters, variables, counts and units."""
        assembly, plan = self.assembly, self.plan
        image = np.zeros(assembly.size)
        image[plan.floors : plan.floors + plan.n_states] = max(atol / rtol, 1e-290)
        image[plan.floors] = 1.0
        known = dict(values)
        for variable in assembly.variables:
            slots = variable.assign(symbol(variable.name))
            known |= dict(zip(slots, evaluate(slots.values(), values), strict=True))
            if type(variable) is not coordinates.Plain:
                known[f"floor:{variable.slot}"] = 1.0
        for name in known.keys() & assembly.slots.keys():
            image[assembly.slots[name]] = known[name]
        image[plan.guards : plan.guards + plan.n_guards] = np.nan
        span = self.times[-1] or 1.0
        image[[layout.SIZE, layout.LONGEST, layout.TOLERANCE, layout.SLACK]] = (
            1e-4 * span,
            span / 200,
            rtol,
            1e-7 / span,
        )
        return image

    def batch(self, image: Floats, runs: int, key: Sequence[int] = (0, 0), first: int = 0, limit: float = 0) -> Batch:
        return Batch(
            image,
            self.times,
            *self._changes,
            results=np.empty((runs, len(self.times), self.plan.n_results)),
            progress=np.zeros(3, dtype=np.int64),
            seeds=np.array([*key, first], dtype=np.uint64),
            stream=np.zeros(4, dtype=np.uint64),
            stages=np.zeros((ROWS, self.plan.n_states)),
            limit=float(limit),
        )

    def drive(
        self, advance: Callable[..., int], batch: Batch, own: Sequence[Any], interrupted: Callable[[], bool]
    ) -> tuple[int, Floats]:
        """Call a loop, with its `own` arguments, until it ends. Gives how it ended, and the work array."""
        work = batch.image.copy()
        status = layout.PAUSED
        while status == layout.PAUSED and not interrupted():
            status = advance(self.plan, self.sums, batch, work, *own)
        return status, work

    def read(self, work: Floats) -> dict[str, float]:
        """Every slot that has a name, and the variables."""
        values = {name: work[slot] for name, slot in self.assembly.slots.items()}
        variables = self.assembly.variables
        return values | {v.name: float(evaluate([v.smooth], values)[0]) for v in variables}
