"""Where everything lives in the work array, which has a row for each slot and a column for each lane."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The first slots are the same for every model.
COMMON = (
    "t",
    "step:size",
    "step:stop",  # the next time at which the driver has something to do
    "step:reach",  # the next time that no step may pass
    "step:shortest",
    "step:log_ratio",  # log2 of a step's share of the radius of convergence
    "step:negligible",  # atol / rtol
    "slack:relative",
    "slack:absolute",
    "lane:job",  # -1 while idle
    "lane:output",
    "lane:change",
    "step:trouble",  # 1 for a root or a fault; 0 for outputs alone; or ARRIVED
)
T, SIZE, STOP, REACH, SHORTEST, LOG_RATIO, NEGLIGIBLE, RELATIVE, ABSOLUTE, JOB, OUTPUT, CHANGE, TROUBLE = range(
    len(COMMON)
)

# How a run ends. All but the first come with the index of a state, a guard or an event.
# As NumPy integers they are not literals, for each of which Numba would compile its callees anew.
FINISHED, UNDEFINED, OVERFLOW, NEGATIVE, CHATTER, BAD_JUMP, BAD_CONDITION, EVENT_LOOP, STALLED, EXHAUSTED = np.arange(
    10
)

ARRIVED = -1.0  # the step has moved the lane to its reach, with nothing on the way
LARGEST_LOGARITHM = 700.0


def integers(values: Iterable[int]) -> NDArray[np.int64]:
    return np.array(list(values), dtype=np.int64)


class Plan(NamedTuple):
    """One model's sizes, the first slot of each of its regions, and the addresses of its functions."""

    order: int
    n_inputs: int
    n_states: int  # tallies included
    n_tallies: int
    n_guards: int
    n_events: int
    n_groups: int
    n_results: int
    inputs: int
    states: int
    lowest: int  # how far below 0 rounding may take each compartment
    sides: int
    guards: int
    former_guards: int
    far_sides: int  # where each guard that is being crossed will end up
    roots: int
    crossed_at: int
    bounces: int  # crossings in a row with no time between them
    conditions: int
    former_conditions: int
    depths: int
    results: int
    table: int  # the coefficients of the states, then of the guards
    step: int
    start: int
    probe: int
    report: int
    jumps: NDArray[np.int64]
    kinds: NDArray[np.int64]  # PLAIN, LOGARITHM or LOGIT for each state
    group_of: NDArray[np.int64]  # -1 for a state in no group


PLAIN, LOGARITHM, LOGIT = range(3)


class Batch(NamedTuple):
    """Runs that share their times. A scheduled change copies one of a run's inputs to a slot."""

    inputs: NDArray[np.float64]  # [run, input]
    times: NDArray[np.float64]
    change_times: NDArray[np.float64]
    change_slots: NDArray[np.int64]
    results: NDArray[np.float64]  # [run, time, result]; after a failure, the last time holds the state then
    endings: NDArray[np.float64]  # [run, (how, index, time)]
    started: NDArray[np.int64]  # one number: how many runs have been given a lane


def unshared(count: int, dtype: Any = np.float64) -> NDArray[Any]:
    """Zeros of 8 bytes, on cache lines of their own, so that writing them slows no other thread."""
    spare = np.zeros(count + 32, dtype)
    first = -spare.ctypes.data % 128 // 8
    return spare[first : first + count]
