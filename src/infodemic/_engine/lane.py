"""What happens to one lane at one moment: moving within a step, events, and outputs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from infodemic._engine.groups import LIFT, LIFT_BELOW, LOWER_ABOVE, RESEEDED_ABOVE
from infodemic._engine.layout import (
    BAD_CONDITION,
    BAD_JUMP,
    EVENT_LOOP,
    FINISHED,
    JOB,
    OUTPUT,
    OVERFLOW,
    T,
)
from infodemic._engine.native import call, compiled

Work = NDArray[np.float64]
Run = Any  # a pointer to the plan, the batch, the work array and a scratch array


@compiled
def end(run: Run, lane: int, how: int, index: int) -> None:
    plan, batch, work, _ = run[0]
    job = int(work[JOB, lane])
    batch.endings[job, 0], batch.endings[job, 1], batch.endings[job, 2] = how, index, work[T, lane]
    if how != FINISHED:
        call(plan.report, work, lane)
        for i in range(plan.n_results):
            batch.results[job, -1, i] = work[plan.results + i, lane]
    work[JOB, lane] = -1


@compiled
def move(run: Run, lane: int, start: float, elapsed: float) -> None:
    """Put the lane at a time within the step that began at `start`."""
    plan, _, work, _ = run[0]
    work[T, lane] = start + elapsed
    for i in range(plan.n_states):
        row = plan.table + i * (plan.order + 1)
        total = 0.0
        for k in range(plan.order, 0, -1):
            total = (total + work[row + k, lane]) * elapsed
        work[plan.states + i, lane] = work[row, lane] + total


@compiled
def record(run: Run, lane: int) -> None:
    """Write the present state as the next output, and start the tallies again."""
    plan, batch, work, _ = run[0]
    job, output = int(work[JOB, lane]), int(work[OUTPUT, lane])
    call(plan.report, work, lane)
    for i in range(plan.n_results):
        value = work[plan.results + i, lane]
        if not np.isfinite(value):
            end(run, lane, OVERFLOW, i)
            return
        rounded_below_zero = i < plan.n_states and value < 0 and work[plan.lowest + i, lane] > -np.inf
        batch.results[job, output, i] = 0.0 if rounded_below_zero else value
    for i in range(plan.n_states - plan.n_tallies, plan.n_states):
        work[plan.table + i * (plan.order + 1), lane] -= work[plan.states + i, lane]
        work[plan.states + i, lane] = 0.0
    work[OUTPUT, lane] = output + 1


@compiled
def rescale(run: Run, lane: int) -> None:
    """Magnify each group that nears underflow, and undo that as it returns."""
    plan, _, work, _ = run[0]
    for group in range(plan.n_groups):
        peak = 0.0
        for i in range(plan.n_states):
            if plan.group_of[i] == group:
                peak = max(peak, abs(work[plan.states + i, lane]))
        depth, factor = work[plan.depths + group, lane], 1.0
        if peak > RESEEDED_ABOVE:
            depth = 0.0
        elif peak > LOWER_ABOVE and depth > 0:
            depth, factor = depth - 1, 1 / LIFT
        elif 0 < peak < LIFT_BELOW:
            depth, factor = depth + 1, LIFT
        work[plan.depths + group, lane] = depth
        for i in range(plan.n_states):
            if plan.group_of[i] == group:
                work[plan.states + i, lane] *= factor


@compiled
def _update_sides(run: Run, lane: int) -> None:
    """Only a guard whose value jumped takes its side from that value; near a root, rounding would decide."""
    plan, _, work, _ = run[0]
    for _ in range(plan.n_guards + 2):
        for j in range(plan.n_guards):
            work[plan.former_guards + j, lane] = work[plan.guards + j, lane]
        call(plan.probe, work, lane)
        settled = True
        for j in range(plan.n_guards):
            value, side = work[plan.guards + j, lane], work[plan.sides + j, lane]
            if value != work[plan.former_guards + j, lane] or np.isnan(side):
                settled &= np.sign(value) == side or (np.isnan(value) and np.isnan(side))
                work[plan.sides + j, lane] = np.sign(value)
                work[plan.far_sides + j, lane] = 0.0
        if settled:
            return


@compiled
def _check_jump(run: Run, lane: int, event: int) -> bool:
    plan, _, work, _ = run[0]
    call(plan.report, work, lane)
    for i in range(plan.n_results):
        value = work[plan.results + i, lane]
        if not np.isfinite(value) or (i < plan.n_states and value < work[plan.lowest + i, lane]):
            end(run, lane, BAD_JUMP, event)
            return False
    return True


@compiled
def settle(run: Run, lane: int) -> bool:
    """Fire, one at a time and in order, each event whose condition has turned true. False on failure."""
    plan, _, work, _ = run[0]
    event = 0
    for _ in range(100 * plan.n_events + 1):
        _update_sides(run, lane)
        due = -1
        for event in range(plan.n_events):
            now = work[plan.conditions + event, lane]
            if np.isnan(now):
                end(run, lane, BAD_CONDITION, event)
                return False
            if now == 0:
                work[plan.former_conditions + event, lane] = 0.0
            elif due < 0 and work[plan.former_conditions + event, lane] == 0:
                due = event
        if due < 0:
            return True
        event = due
        work[plan.former_conditions + event, lane] = 1.0
        call(plan.jumps[event], work, lane)
        rescale(run, lane)
        if not _check_jump(run, lane, event):
            return False
    end(run, lane, EVENT_LOOP, event)
    return False
