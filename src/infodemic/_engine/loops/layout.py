"""What the loops and a model's own code agree on: the slots of the work array, and how a step can end."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


COMMON = (
    "t",
    "clock:horizon",  # the next moment that is known in advance: an output, a step, a timed switch
    "clock:output",
    "clock:change",
    "clock:size",  # of the next Runge-Kutta step
    "clock:longest",
    "clock:tolerance",
    "clock:slack",  # a negative rate as small as this is rounding
    "clock:fired",  # events since time last moved
    "clock:stalls",  # switches since time last moved
    "clock:steps",  # what counts towards the limit of a run
    "clock:events",
    "clock:culprit",  # the index of what failed
    "clock:nowhere",  # absorbs the padding of tables
    "clock:step_end",  # of the synchronous step under way
    "clock:unsorted",  # whether nodes have changed without their bins
    "clock:drawn",  # the next unused pair among random numbers drawn in advance; 0 if there is none
    "clock:draws_end",
    "clock:credit",  # idle proposals that a network run may still make blindly; 0 while it counts contacts
)
T, HORIZON, OUTPUT, CHANGE, SIZE, LONGEST, TOLERANCE, SLACK, FIRED, STALLS, STEPS, EVENTS, CULPRIT = range(13)
NOWHERE, STEP_END, UNSORTED, DRAWN, DRAWS_END, CREDIT = range(13, 19)

# Bits of what the function `rates` returns.
DUE, INVALID, STALE = 1, 2, 4

# What happened. From FAILED on, the run is over and the slot CULPRIT says more.
GO, FIRE, STOP, RESET, RECORDED, DONE, PAUSED = range(7)
FAILED = 7
BAD_RATE, EMPTY, BAD_JUMP, BAD_CONDITION, EVENT_LOOP, CHATTER, UNDEFINED, LIMIT, EXPLODED = range(FAILED, FAILED + 9)
UNBALANCED, BAD_HAZARD, BAD_CHANCE = range(EXPLODED + 1, EXPLODED + 4)

# The entries of Batch.progress.
RUN, STARTED, ALL_EVENTS = range(3)


class Plan(NamedTuple):
    """Sizes, the first slot of each region, and the addresses of the model's functions."""

    n_compartments: int
    n_channels: int
    n_tallies: int
    n_events: int
    n_guards: int
    n_timed: int  # the first guards are linear in time and depend on nothing else that moves
    n_states: int
    n_results: int
    continuous: int  # whether anything changes between jumps
    counts: int
    wanted: int  # the counts that an event asks for; NaN where it leaves them alone
    tallies: int
    channels: int
    running_totals: int
    conditions: int
    former_conditions: int
    guards: int
    former_guards: int
    sides: int
    far_sides: int
    crossings: int
    states: int  # the hazard left until the next jump, a tracker for each guard, then all that is integrated
    speeds: int
    floors: int  # the size below which a state's error is absolute
    results: int
    rates: int
    probe: int
    report: int
    classes: int  # 0 unless this is a mean field
    jumps: Integers
    resets: Integers  # for each event, whether it sets a compartment


class Sums(NamedTuple):
    """Sparse sums of slots. The first `n_before` are inputs of the function `classes`, and the rest follow it."""

    n_before: int
    targets: Integers
    offsets: Integers
    sources: Integers
    weights: Floats


class Batch(NamedTuple):
    """Consecutive runs, which can be paused and resumed."""

    image: Floats  # the work array at time 0
    times: Floats
    change_times: Floats
    change_slots: Integers
    change_values: Floats
    results: Floats  # [run, time, result]
    progress: Integers
    seeds: NDArray[np.uint64]  # two words of key, and the number of the first run
    stream: NDArray[np.uint64]
    stages: Floats  # [row, state], scratch of the Runge-Kutta step
    limit: float
