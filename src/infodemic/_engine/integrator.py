"""The engine's one entrance for differential equations: many runs of one model."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infodemic._engine import layout
from infodemic._engine.failures import describe
from infodemic._engine.program import Program, compile_program, order_for
from infodemic._engine.supervise import MAX_STEPS, run_batch
from infodemic._engine.system import Recipe, joint_tally
from infodemic._errors import InputError
from infodemic._model.algebra import evaluate, substitute
from infodemic._model.entry import Entry
from infodemic._model.equations import tally
from infodemic._model.expression import Expr, symbol, walk
from infodemic._model.model import Model

RTOL = 1e-10
ATOL = 1e-100  # small states decide when a wave returns, so by default only relative error counts

Array = NDArray[np.float64]
Steps = Sequence[tuple[float, Any]]

_MOST_VARIANTS = 12


@dataclass(frozen=True)
class Runs:
    """`values[name]` is indexed [run, time]. A failed run is NaN throughout, and has its reason in `failures`."""

    values: Mapping[str, Array]
    failures: Mapping[int, str]


class Integrator:
    """Computes `wanted`, core expressions in the model's equations, at `times`.

    `many` asks for code that is slower to compile and faster to run.
    """

    def __init__(
        self,
        model: Model,
        wanted: Mapping[str, Expr],
        times: Array,
        *,
        population: float | None = None,
        rtol: float = RTOL,
        atol: float = ATOL,
        many: bool = False,
        stepped: Collection[str] = (),
        most_steps: int = MAX_STEPS,
    ) -> None:
        if not 1e-15 <= Entry(rtol, ("rtol",)).number() <= 1e-2:
            raise InputError(f"rtol is {rtol!r}. Choose a number from 1e-15 to 0.01.")
        if Entry(atol, ("atol",)).number() < 0:
            raise InputError(f"atol is {atol!r}. Choose a number that is 0 or more.")
        self.model, self.population = model, population
        self.times = np.ascontiguousarray(times, dtype=float)
        self.rtol, self.atol, self.many, self.most_steps = rtol, atol, many, most_steps
        self.steps = {name: p.steps for name, p in model.parameters.items() if p.steps}
        self.wanted, tallies = _with_pooled_tallies(model, wanted)
        self.recipe = Recipe(
            model._equations,
            tallies=tallies,
            scheduled=frozenset([*self.steps, *stepped]),
            zero_parameters=frozenset(name for name, p in model.parameters.items() if p.value == 0),
        )
        self.program(self.recipe)

    def program(self, recipe: Recipe) -> Program:
        return compile_program(recipe, order_for(self.rtol), self.many)

    def run(
        self,
        changed: Mapping[str, Any],
        steps: Mapping[str, Steps] | None = None,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> Runs:
        """One run for each element of the arrays in `changed` and `steps`, which override the model's own."""
        start = self.model._equations.values(self.model, changed, self.population)
        schedules = {**self.steps, **(steps or {})}
        changes = sorted(
            ((time, name, value) for name, pairs in schedules.items() for time, value in pairs),
            key=lambda change: change[0],
        )
        count = max(np.size(value) for value in [1, *changed.values(), *(change[2] for change in changes)])
        outputs = self.recipe.outputs
        results = np.empty((count, len(self.times), len(outputs)))
        failures: dict[int, str] = {}
        pending = {self.recipe: np.arange(count)}
        while pending and not interrupted():
            recipe, runs = pending.popitem()
            program = self.program(recipe)
            batch = self._batch(program, start, changes, runs, results if len(runs) == count else None)
            run_batch(program, batch, self.rtol, self.atol, self.most_steps, interrupted)
            if len(runs) < count:
                results[runs] = batch.results
            for row in np.flatnonzero(batch.endings[:, 0]):
                run, (how, index, time) = int(runs[row]), batch.endings[row]
                values = {
                    name: float(value[run] if np.size(value) > 1 else np.ravel(value)[0])
                    for name, value in start.items()
                }
                values |= {"t": time, **dict(zip(outputs, batch.results[row, -1], strict=True))}
                if variant := _variant(program, int(how), int(index), values):
                    pending[variant] = np.append(pending.get(variant, runs[:0]), run)
                else:
                    failures[run] = describe(program.system, int(how), int(index), values)
        return Runs(self._evaluate(start, results, list(failures)), failures)

    def _batch(
        self,
        program: Program,
        start: Mapping[str, Any],
        changes: Sequence[tuple[float, str, Any]],
        runs: NDArray[np.int_],
        results: Array | None,
    ) -> layout.Batch:
        columns = [*(start[name] for name in program.system.inputs), *(value for _, _, value in changes)]
        inputs = np.empty((len(runs), len(columns)))
        for i, column in enumerate(columns):
            inputs[:, i] = column[runs] if len(runs) < np.size(column) else column
        return layout.Batch(
            inputs=inputs,
            times=self.times,
            change_times=np.array([time for time, _, _ in changes], dtype=float),
            change_slots=np.array([program.slots[name] for _, name, _ in changes], dtype=np.int64),
            results=np.empty((len(runs), len(self.times), program.plan.n_results)) if results is None else results,
            endings=np.zeros((len(runs), 3)),
            started=layout.unshared(1, np.int64),
        )

    def _evaluate(self, start: Mapping[str, Any], results: Array, failed: list[int]) -> dict[str, Array]:
        known = {name: value[:, None] if getattr(value, "ndim", 0) else value for name, value in start.items()}
        known["t"] = self.times
        known |= {name: results[:, :, i] for i, name in enumerate(self.recipe.outputs)}
        values = {}
        for name, value in zip(self.wanted, evaluate(self.wanted.values(), known), strict=True):
            values[name] = np.empty(results.shape[:2])
            values[name][:] = value
            if failed:
                values[name][failed] = np.nan
        return values


def _with_pooled_tallies(
    model: Model, wanted: Mapping[str, Expr]
) -> tuple[Mapping[str, Expr], tuple[tuple[str, ...], ...]]:
    """Each tally costs as much as a state, so a sum of them is integrated as one."""
    flows: dict[Expr, tuple[str, ...]] = {symbol(tally(flow)): (flow,) for flow in model.flows}
    sums = {}
    for expr in walk(wanted.values()):
        if expr.op == "add" and all(term in flows for term in expr.args):
            pooled = tuple(flow for term in expr.args for flow in flows[term])
            sums[expr] = symbol(joint_tally(pooled))
            flows[sums[expr]] = pooled
    exprs = substitute(wanted.values(), sums)
    used = set(walk(exprs))
    return dict(zip(wanted, exprs, strict=True)), tuple(pooled for name, pooled in flows.items() if name in used)


def _variant(program: Program, how: int, index: int, values: Mapping[str, float]) -> Recipe | None:
    """A recipe that can finish a run which this one could not, if there is one."""
    system, recipe = program.system, program.system.recipe
    if len(recipe.unbounded) + len(recipe.sliding) >= _MOST_VARIANTS + len(system.logits):
        return None
    if how == layout.BAD_JUMP and (outside := [name for name in system.logits if math.isnan(values[name])]):
        return replace(recipe, unbounded=recipe.unbounded | set(outside))
    if how == layout.CHATTER and system.declared_guards[index] not in recipe.sliding:
        return replace(recipe, sliding=(*recipe.sliding, system.declared_guards[index]))
    return None
