"""Many random runs of one model: their streams, their threads and their result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from infodemic._engine.integrator import Array, in_threads, thread_count
from infodemic._engine.loops.layout import ALL_EVENTS, RUN, Batch
from infodemic._engine.processes.process import count, unit
from infodemic._engine.processes.running import Machine
from infodemic._errors import ComputationError, InputError
from infodemic._model.algebra import evaluate
from infodemic._model.expression import Expr
from infodemic._model.model import Model
from infodemic._simulation.options import check_size

MAX_EVENTS = 200_000_000
MAX_RUNS = 100_000_000
_VALUES_PER_CHUNK = 1_000_000


def whole(name: str, value: Any, most: float) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 <= float(value) <= most or value % 1:
        raise InputError(f"{name} is {value!r}. Choose a whole number from 1 to {most:,.0f}.")
    return int(float(value))


def seed_of(rng: Any) -> int:
    """One number that repeats the result when it is given as `rng`."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r}. Give a whole number from 0, or a numpy.random.Generator.") from None
    return int(rng) if isinstance(rng, int | np.integer) and rng < 2**63 else int(generator.integers(2**63))


@dataclass(frozen=True)
class Outcome:
    """What a method adds to the times: variables with their dimensions, coordinates and attributes."""

    variables: dict[str, Any]
    coords: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)


def observe(
    machine: Machine, wanted: Mapping[str, Expr], values: Mapping[str, Any], results: Array
) -> dict[str, Array]:
    """`wanted`, from results that are indexed [run, time, output]."""
    known = {**values, "t": machine.times} | {name: results[..., i] for i, name in enumerate(machine.process.outputs)}
    known |= {name: known[count(name)] * values[unit(name)] for name in machine.process.compartments}
    computed = zip(wanted, evaluate(wanted.values(), known), strict=True)
    return {name: np.broadcast_to(value, results.shape[:-1]) for name, value in computed}


def extinction(contagion: str) -> str:
    return f"{contagion}_extinct"


class Ensemble:
    def __init__(self, runs: int | None, rng: Any, workers: int | None, max_events: float | None) -> None:
        self.single = runs is None
        self.runs = 1 if runs is None else whole("runs", runs, MAX_RUNS)
        self.limit = MAX_EVENTS if max_events is None else whole("max_events", max_events, 1e15)
        self.seed, self.workers = seed_of(rng), thread_count(workers)

    def run(
        self,
        machine: Machine,
        image: Array,
        simulate: Callable[[Batch, Callable[[], bool]], str],
        wanted: Mapping[str, Expr],
        values: Mapping[str, Any],
    ) -> Outcome:
        """`simulate` fills a batch, or says why it could not. A run depends on the seed and its index alone."""
        model, shape = machine.model, (self.runs, len(machine.times))
        check_size([*shape, len(wanted)], "Ask for fewer runs or times.")
        key = np.random.SeedSequence(self.seed).generate_state(2, np.uint64).tolist()
        arrays = {name: np.empty(shape) for name in wanted}
        fitting = _VALUES_PER_CHUNK // (shape[1] * machine.plan.n_results)
        size = max(1, min(fitting, self.runs // (8 * self.workers)))

        def run_chunk(first: int, interrupted: Callable[[], bool]) -> int:
            batch = machine.batch(image, min(size, self.runs - first), key, first, self.limit)
            if reason := simulate(batch, interrupted):
                which = "" if self.single else f", run {first + batch.progress[RUN]}"
                raise ComputationError(f"model '{model.name}'{which}: {reason}")
            for name, value in observe(machine, wanted, values, batch.results).items():
                arrays[name][first : first + size] = value
            return int(batch.progress[ALL_EVENTS])

        events = sum(in_threads(run_chunk, range(0, self.runs, size), self.workers))
        arrays = {**arrays, **{k: v for k, v in _extinctions(model, arrays).items() if k not in arrays}}
        attrs = {"events": min(events, 2**63 - 1), "rng": self.seed}
        if self.single:
            return Outcome({name: ("time", value[0]) for name, value in arrays.items()}, attrs=attrs)
        variables = {name: (("run", "time"), value) for name, value in arrays.items()}
        if "run" in variables:
            raise InputError("the model has something called 'run', and so is an ensemble's dimension. Rename it.")
        return Outcome(variables, {"run": np.arange(self.runs)}, attrs)


def _extinctions(model: Model, arrays: Mapping[str, Array]) -> dict[str, Any]:
    return {
        extinction(name): np.logical_and.reduce([arrays[state] == 0 for state in contagion.infected])
        for name, contagion in model.contagions.items()
    }
