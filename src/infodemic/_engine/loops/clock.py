"""What happens at one moment of any run: steps in parameters, switches, events and outputs."""

import numpy as np

from infodemic._engine.loops import layout as at
from infodemic._engine.loops.chance import exponential, seed, uniform
from infodemic._engine.loops.layout import Batch, Floats, Plan, Sums
from infodemic._engine.native import call, compiled
from infodemic._engine.native import unsigned as _u


@compiled
def add_up(sums: Sums, work: Floats, first: int, stop: int) -> None:
    for row in range(first, stop):
        total = 0.0
        for k in range(_u(sums.offsets[row]), _u(sums.offsets[row + 1])):
            total += sums.weights[k] * work[_u(sums.sources[k])]
        work[sums.targets[row]] = total


@compiled
def probe(classes: int, rest: int, sums: Sums, work: Floats) -> None:
    """Bring the speeds, the guards and the conditions up to date."""
    if classes:
        add_up(sums, work, 0, sums.n_before)
        call(classes, work, 0)
        add_up(sums, work, sums.n_before, len(sums.targets))
    call(rest, work, 0)


@compiled
def fail(work: Floats, how: int, culprit: int) -> int:
    work[at.CULPRIT] = culprit
    return how


@compiled
def begin(plan: Plan, batch: Batch, work: Floats) -> None:
    for i in range(len(work)):
        work[i] = batch.image[i]
    seed(batch.stream, batch.seeds, batch.progress[at.RUN])
    work[plan.states] = exponential(batch.stream)
    batch.progress[at.STARTED] = 1


@compiled
def finish(batch: Batch, work: Floats) -> None:
    batch.progress[at.ALL_EVENTS] += int(min(work[at.EVENTS], 1e15))
    batch.progress[at.RUN] += 1
    batch.progress[at.STARTED] = 0


@compiled
def reach_horizon(plan: Plan, sums: Sums, work: Floats) -> None:
    """Set the time to the horizon, and put each timed guard that is crossed there on its edge."""
    work[at.T] = work[at.HORIZON]
    probe(plan.classes, plan.probe, sums, work)
    for j in range(plan.n_timed):
        if work[plan.crossings + j] <= work[at.T] * (1 + 1e-15):
            work[plan.sides + j] = 0.0


@compiled
def _update_sides(plan: Plan, sums: Sums, work: Floats) -> None:
    """Only a guard whose value jumped takes its side from that value; near a root, rounding would decide."""
    for _ in range(plan.n_guards + 2):
        for j in range(plan.n_guards):
            work[plan.former_guards + j] = work[plan.guards + j]
        probe(plan.classes, plan.probe, sums, work)
        settled = True
        for j in range(plan.n_guards):
            value = work[plan.guards + j]
            if value != work[plan.former_guards + j]:
                settled &= np.sign(value) == work[plan.sides + j]
                work[plan.sides + j], work[plan.far_sides + j] = np.sign(value), 0.0
        if settled:
            return


@compiled
def _leave_edges(plan: Plan, work: Floats) -> bool:
    """Move each guard that is exactly 0 to the side it is heading for. False if none moves."""
    moved = False
    for j in range(plan.n_guards):
        heading = work[plan.far_sides + j] or np.sign(work[plan.speeds + 1 + j])
        if work[plan.sides + j] == 0 and abs(heading) == 1:
            work[plan.sides + j], work[plan.far_sides + j], moved = heading, 0.0, True
    return moved


@compiled
def _fire_events(plan: Plan, sums: Sums, work: Floats) -> int:
    """Fire, one at a time and in order, each event whose condition has turned true."""
    while True:
        _update_sides(plan, sums, work)
        due = -1
        for event in range(plan.n_events):
            now = work[plan.conditions + event]
            if np.isnan(now):
                return fail(work, at.BAD_CONDITION, event)
            if now == 0:
                work[plan.former_conditions + event] = 0.0
            elif due < 0 and work[plan.former_conditions + event] == 0:
                due = event
        if due < 0 and not _leave_edges(plan, work):
            work[at.FIRED] = 0
            return at.GO
        work[at.FIRED] += 1
        if work[at.FIRED] > 100 * (plan.n_events + plan.n_guards):
            return fail(work, at.EVENT_LOOP, due)
        if due >= 0:
            work[plan.former_conditions + due], work[at.CULPRIT] = 1.0, due
            if call(plan.jumps[due], work, 0):
                return at.BAD_JUMP
            if plan.resets[due]:
                return at.RESET


@compiled
def arrive(plan: Plan, sums: Sums, batch: Batch, work: Floats) -> int:
    """Do all that is due now. After RESET or RECORDED, the caller does its own part and calls again."""
    now, change, output = work[at.T], int(work[at.CHANGE]), int(work[at.OUTPUT])
    if output == len(batch.times):
        return at.DONE
    while change < len(batch.change_times) and batch.change_times[change] <= now:
        work[batch.change_slots[change]] = batch.change_values[change]
        change += 1
    work[at.CHANGE] = change
    status = _fire_events(plan, sums, work)
    if status != at.GO:
        return status
    if batch.times[output] <= now:
        call(plan.report, work, 0)
        for i in range(plan.n_results):
            batch.results[batch.progress[at.RUN], output, i] = work[plan.results + i]
        for i in range(plan.n_tallies):
            work[plan.tallies + i] = 0.0
        work[at.OUTPUT] = output + 1
        return at.RECORDED
    horizon = batch.times[output]
    if change < len(batch.change_times):
        horizon = min(horizon, batch.change_times[change])
    for j in range(plan.n_timed):
        slope, crossing = work[plan.speeds + 1 + j], np.inf
        if slope * work[plan.sides + j] < 0:
            crossing = max(now, now - work[plan.guards + j] / slope)
        work[plan.crossings + j] = crossing
        if crossing < horizon * (1 - 1e-15):
            horizon = crossing
    work[at.HORIZON] = horizon
    return at.GO


@compiled
def round_wanted(plan: Plan, batch: Batch, work: Floats) -> bool:
    """Make the counts that an event asks for whole, without bias and keeping a whole total. False if one is below 0."""
    carried = uniform(batch.stream)
    for i in range(plan.n_compartments):
        wanted = work[plan.wanted + i]
        if np.isnan(wanted):
            wanted = work[plan.counts + i]
        if abs(wanted - np.rint(wanted)) <= 1e-9 + 1e-14 * wanted:
            wanted = np.rint(wanted)
        if wanted < 0:
            return False
        carried += wanted - np.floor(wanted)
        work[plan.wanted + i] = np.floor(wanted) + np.floor(carried)
        carried -= np.floor(carried)
    return True
