"""The loop over steps. It is the same for every model, so it is compiled once and cached.

The emitted step moves all lanes at once. A lane with something ahead (an output, a root, a fault) is left
where it is, unless that is just the step's end, and is attended to here. All state is in the work array, so the
loop can pause and resume.
"""

import numpy as np

from infodemic._engine.lane import Run, Work, end, move, record, rescale, settle
from infodemic._engine.layout import (
    ARRIVED,
    BAD_JUMP,
    CHANGE,
    CHATTER,
    FINISHED,
    JOB,
    LARGEST_LOGARITHM,
    LOGARITHM,
    LOGIT,
    NEGATIVE,
    OUTPUT,
    OVERFLOW,
    REACH,
    SHORTEST,
    SIZE,
    STOP,
    TROUBLE,
    UNDEFINED,
    Batch,
    Plan,
    T,
)
from infodemic._engine.native import call, compiled, entrance, pointer_to
from infodemic._engine.roots import first_root

_SAME_MOMENT = 4e-15  # times closer than this, relatively, differ by rounding alone
_MOST_BOUNCES = 8
_NO_EVENT, _NO_JUMP = np.int64(-1), np.bool_(False)


@entrance
def advance(plan: Plan, batch: Batch, work: Work, scratch: Work, budget: int) -> bool:
    """Take up to `budget` steps. True once every run has ended."""
    run = pointer_to((plan, batch, work, scratch))
    busy = 0
    for lane in range(work.shape[1]):
        busy |= _fill(run, lane) << lane
    for _ in range(budget):
        if not busy:
            break
        alarms = call(plan.step, work, 0) & busy
        if alarms:
            for lane in range(work.shape[1]):
                if alarms >> lane & 1:
                    if work[TROUBLE, lane] == ARRIVED:
                        _arrive(run, lane, _NO_JUMP)
                    else:
                        _attend(run, lane)
                    busy ^= (1 - _fill(run, lane)) << lane
    return not busy


@entrance
def write_output(plan: Plan, batch: Batch, work: Work, lane: int) -> None:
    record(pointer_to((plan, batch, work, work[0])), lane)


@entrance
def abandon(plan: Plan, batch: Batch, work: Work, lane: int, how: int, index: int) -> None:
    end(pointer_to((plan, batch, work, work[0])), lane, how, index)


@compiled
def _fill(run: Run, lane: int) -> int:
    """Give an idle lane the next run. 1 if the lane is now busy."""
    plan, batch, work, _ = run[0]
    while work[JOB, lane] < 0:
        job = batch.started[0]
        if job == len(batch.inputs):
            return 0
        batch.started[0] = job + 1
        work[JOB, lane] = job
        work[T, lane] = work[OUTPUT, lane] = work[CHANGE, lane] = 0.0
        for i in range(plan.n_inputs):
            work[plan.inputs + i, lane] = batch.inputs[job, i]
        for j in range(plan.n_guards):
            work[plan.sides + j, lane] = work[plan.crossed_at + j, lane] = np.nan
            work[plan.far_sides + j, lane] = work[plan.bounces + j, lane] = 0.0
        for event in range(plan.n_events):
            work[plan.former_conditions + event, lane] = 0.0
        for group in range(plan.n_groups):
            work[plan.depths + group, lane] = 0.0
        call(plan.start, work, lane)
        valid = True
        for i in range(plan.n_states - plan.n_tallies):
            given = work[plan.inputs + i, lane]
            valid &= work[plan.lowest + i, lane] <= given < np.inf and not np.isnan(work[plan.states + i, lane])
        if valid:
            _arrive(run, lane, valid)
        else:
            end(run, lane, BAD_JUMP, _NO_EVENT)
    return 1


@compiled
def _arrive(run: Run, lane: int, jumped: bool) -> None:
    """Do all that is due now: scheduled changes, then events, then outputs."""
    plan, batch, work, _ = run[0]
    now = work[T, lane] * (1 + _SAME_MOMENT)
    job, change = int(work[JOB, lane]), int(work[CHANGE, lane])
    while change < len(batch.change_times) and batch.change_times[change] <= now:
        if not jumped:
            call(plan.probe, work, lane)
        work[batch.change_slots[change], lane] = batch.inputs[job, plan.n_inputs + change]
        change, jumped = change + 1, True
    work[CHANGE, lane] = change
    if jumped and not settle(run, lane):
        return
    # A guard that is crossed is first on side 0, where == and >= turn true, and then on its far side.
    crossing = False
    for j in range(plan.n_guards):
        if work[plan.far_sides + j, lane] != 0:
            work[plan.sides + j, lane], work[plan.far_sides + j, lane] = work[plan.far_sides + j, lane], 0.0
            crossing = True
    if crossing and not settle(run, lane):
        return
    while work[JOB, lane] >= 0:
        output = int(work[OUTPUT, lane])
        if output == len(batch.times):
            end(run, lane, FINISHED, output)
        elif batch.times[output] <= now:
            record(run, lane)
        else:
            next_change = batch.change_times[change] if change < len(batch.change_times) else np.inf
            work[REACH, lane] = min(next_change, batch.times[-1])
            work[STOP, lane] = min(next_change, batch.times[output])
            return


@compiled
def _attend(run: Run, lane: int) -> None:
    plan, batch, work, _ = run[0]
    start, size = work[T, lane], work[SIZE, lane]
    trouble = work[TROUBLE, lane] != 0
    culprit = _first_undefined(run, lane) if trouble else -1
    if culprit >= 0:
        end(run, lane, UNDEFINED, culprit)
        return
    blur = _SAME_MOMENT * (start + size)
    root = _find_roots(run, lane, size + blur)
    elapsed = min(root, size)
    elapsed, faulty = _first_out_of_range(run, lane, elapsed) if trouble else (elapsed, -1)
    while batch.times[int(work[OUTPUT, lane])] < (start + elapsed) * (1 - _SAME_MOMENT):
        move(run, lane, start, batch.times[int(work[OUTPUT, lane])] - start)
        record(run, lane)
        if work[JOB, lane] < 0:
            return
    move(run, lane, start, elapsed)
    if faulty >= 0:
        end(run, lane, OVERFLOW if plan.kinds[faulty] == LOGARITHM else NEGATIVE, faulty)
        return
    if root < np.inf and not _cross(run, lane, start, root):
        return
    if trouble:
        rescale(run, lane)
    _arrive(run, lane, root < np.inf)


@compiled
def _first_undefined(run: Run, lane: int) -> int:
    """The state whose series fails at the lowest order, which is the nearest to the cause; or -1."""
    plan, _, work, _ = run[0]
    for k in range(1, plan.order + 1):
        for i in range(plan.n_states):
            if not np.isfinite(work[plan.table + i * (plan.order + 1) + k, lane]):
                return i
    return -1


@compiled
def _find_roots(run: Run, lane: int, span: float) -> float:
    """Note when in the step each guard first changes side, and return the earliest; inf if none does."""
    plan, _, work, scratch = run[0]
    earliest = np.inf
    for j in range(plan.n_guards):
        row, side = plan.table + (plan.n_states + j) * (plan.order + 1), work[plan.sides + j, lane]
        root, far, size = np.inf, -side, 0.0
        for k in range(plan.order - 1, -1, -1):
            coefficient = work[row + k, lane]
            scratch[k] = side * coefficient
            size += abs(coefficient)
            if side == 0 and k and coefficient != 0:
                root, far = 0.0, np.sign(coefficient)
        if np.isnan(side) or not np.isfinite(size):
            root, far = (0.0 if np.isnan(side) != np.isnan(work[row, lane]) else np.inf), np.nan
        elif side != 0 and size > 0:
            root = first_root(scratch, plan.order - 1, span)
        elif side != 0:
            root, far = 0.0, 0.0
        work[plan.roots + j, lane], work[plan.far_sides + j, lane] = root, far
        earliest = min(earliest, root)
    for j in range(plan.n_guards):
        if earliest == np.inf or work[plan.roots + j, lane] > earliest + _SAME_MOMENT * (work[T, lane] + earliest):
            work[plan.roots + j, lane], work[plan.far_sides + j, lane] = np.inf, 0.0
    return earliest


@compiled
def _first_out_of_range(run: Run, lane: int, span: float) -> tuple[float, int]:
    """When in the step a compartment first turns negative or a logarithm overflows, and which; or span and -1."""
    plan, _, work, scratch = run[0]
    when, which = span, -1
    for i in range(plan.n_states):
        sign, bound = (-1.0, LARGEST_LOGARITHM) if plan.kinds[i] == LOGARITHM else (1.0, work[plan.lowest + i, lane])
        if plan.kinds[i] != LOGIT and np.isfinite(bound):
            row, swing = plan.table + i * (plan.order + 1), 0.0
            for k in range(plan.order, 0, -1):
                scratch[k] = sign * work[row + k, lane]
                swing = (swing + abs(scratch[k])) * span
            scratch[0] = sign * (work[row, lane] - bound)
            root = first_root(scratch, plan.order, span) if swing > scratch[0] else np.inf
            if root < when:
                when, which = root, i
    return when, which


@compiled
def _cross(run: Run, lane: int, start: float, root: float) -> bool:
    """Step just past a root, so that sqrt(max(0, x)) meets no rounded-down x. False if the guard chatters."""
    plan, batch, work, _ = run[0]
    nudge = max(1e-15 * (start + root), work[SHORTEST, lane])
    for j in range(plan.n_guards):
        # Where a slide ends the flow is tangent, and rounding would push it back over the guard until time moves on.
        if work[plan.roots + j, lane] < np.inf and work[plan.bounces + j, lane] >= 2:
            root = max(root, min(nudge * 4 ** work[plan.bounces + j, lane], work[SIZE, lane]))
    for attempt in range(7):
        move(run, lane, start, root)
        call(plan.probe, work, lane)
        past = True
        for j in range(plan.n_guards):
            if work[plan.far_sides + j, lane] != 0:
                margin = work[plan.far_sides + j, lane] * work[plan.guards + j, lane]
                past &= margin == 0 or (margin > 0 and attempt > 0)
        if past or root == 0:
            break
        root, nudge = root + nudge, 4 * nudge
    for j in range(plan.n_guards):
        if work[plan.roots + j, lane] < np.inf:
            undefined = np.isnan(work[plan.far_sides + j, lane])
            work[plan.sides + j, lane] = np.nan if undefined else 0.0
            hasty = work[T, lane] - work[plan.crossed_at + j, lane] <= 1e-10 * batch.times[-1]
            work[plan.bounces + j, lane] = work[plan.bounces + j, lane] + 1 if hasty else 0.0
            work[plan.crossed_at + j, lane] = work[T, lane]
            if work[plan.bounces + j, lane] > _MOST_BOUNCES:
                end(run, lane, CHATTER, j)
                return False
    return True
